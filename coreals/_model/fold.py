"""One user's regression against a model's items, in float64: to fold in, and to explain."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.cython.flags import flag_core_elements
from .._base import checks as check
from .._base.public import public
from .._base.types import USERS, Doubles, Integers, Reals
from .._data.features.encoding import read_one
from .._problem.config import method_of
from .._problem.methods import Solver
from .._problem.rows import Interactions, Sizes
from . import resemblance
from .features import FeatureModel
from .parameters import Parameters
from .state import State


@public()
@dataclass(frozen=True, eq=False)
class Explanation:
    """A score taken apart: ``score == baseline + contributions.sum() + remainder``.

    In a model with features, the values of ``user_features`` and ``item_features`` add to that.

    Attributes
    ----------
    score : float
        As ``predict`` gives it.
    baseline : float
        The global mean and the item's bias; or the whole score, for a user without ratings.
    items, contributions : ndarray
        The items that the user rated and each one's share, largest first.
    remainder : float
        What is left because the stored user is not quite the solution for the final items. It is
        larger with "bayes", whose user is a mean of many solutions.
    user_features, item_features : dict or None
        The share of each feature of the user and of the item, largest first, by names such as
        "genres=Comedy". None for a side that has no features.
    """

    score: float
    baseline: float
    items: NDArray[Any]
    contributions: Doubles
    remainder: float
    user_features: dict[str, float] | None = None
    item_features: dict[str, float] | None = None


def _sketch(state: State, x: Doubles, columns: Integers) -> Doubles:
    """The rated items' factors, with only the elements that the model's method keeps."""
    config = replace(state.config, n_threads=1)
    method = method_of(config)
    if method.solver is not Solver.SKETCH:
        return x
    if method.sketches_once:
        flags = flag_core_elements(state.items.factors, config)[columns]
    else:
        flags = flag_core_elements(x, config)
    return np.where(flags[:, : config.rank], x, 0)


def _support(a: Doubles, b: Doubles, rank: int) -> Integers:
    """The entries that are free at the least u'a u - 2 b'u with u[:rank] >= 0."""
    from scipy.optimize import lsq_linear  # slow to import

    root = np.linalg.cholesky(a + 1e-12 * (np.abs(a).max() or 1) * np.eye(len(a)))
    low = np.where(np.arange(len(a)) < rank, 0, -np.inf)
    found = lsq_linear(root.T, np.linalg.solve(root, b), (low, np.inf), "bvls", tol=1e-14)
    return np.flatnonzero(found.active_mask == 0)


def _as_columns(state: State, parameters: Parameters) -> Doubles:
    """A column for each row, with its factors and then its bias if the model has biases."""
    factors, bias = parameters
    return np.asarray(np.c_[factors, bias].T if state.config.biases else factors.T, np.float64)


def shares(
    state: State, columns: Integers, values: Doubles, weights: Reals | None, means: Doubles
) -> Doubles:
    """A column for each rating, and then for each column of ``means``, whose sum is the prior mean.

    Their sum is the user's factors, and then the bias if any. The user solves
    ``(S'W X + D) u = S'W y + D m``, as in docs/method.md. That is linear in the ratings and the
    mean, and with ``nonnegative`` it is so on its support.
    """
    config = state.config
    n = len(columns)
    if n == 0:
        return means
    item_counts = state.data.counts.items if state.loss.discount else None
    terms = state.loss.terms(Interactions.from_row(columns, values, weights), item_counts)
    w = np.ones(n) if terms.weights is None else terms.weights
    y = terms.values - state.items.bias[columns]
    x = state.items.factors[columns].astype(np.float64)
    s = _sketch(state, x, columns)
    prior = state.prior(Sizes(np.array([n]), np.array([w.sum()])), state.ids.items.size)
    d = np.repeat(prior.penalty, config.rank) * prior.by_factor
    if config.biases:
        x, s = np.c_[x, np.ones(n)], np.c_[s, np.ones(n)]
        d = np.append(d, prior.bias_penalty)

    system = (s.T * w) @ x + np.diag(d)
    pulls = s.T * (w * y)
    if state.loss.covers_all_cells:
        system += state.item_gram
        pulls += x.T * y
    if (learnt := state.learnt_priors.users) is not None:
        pulls += d[:, None] * _as_columns(state, learnt.means_by_rating(columns))
    pulls = np.hstack([pulls, d[:, None] * means])
    free = np.arange(len(system))
    if config.nonnegative:
        free = _support(system, pulls.sum(axis=1), config.rank)
    may_be_singular = d[0] <= 1e-10 * np.abs(system).max()
    on_support = system[np.ix_(free, free)]
    result = np.zeros_like(pulls)
    if may_be_singular:
        result[free] = np.linalg.pinv(on_support, 1e-12) @ pulls[free]
    else:
        result[free] = np.linalg.solve(on_support, pulls[free])
    return result


def _no_means(state: State) -> Doubles:
    return np.zeros((state.config.rank + bool(state.config.biases), 0))


def _prior_mean(state: State, described: Any, has_ratings: bool) -> Doubles:
    """Of a new user with these features, as one column; or as none."""
    if described is None:
        return _no_means(state)
    features = state.features.users
    if features is None:
        check.refuse_unused("features", described, "for a model without features of users")
    row = features.encoding.encode_new(read_one(described))
    if has_ratings or not row.nnz:
        return _as_columns(state, features.means_of(row))
    offset = state.memo.get("user_offset", state.users.factors, lambda: state.feature_offset(USERS))
    return _as_columns(state, features.without_ratings(row, offset))


def fold_in(state: State, columns: Integers, values: Doubles, described: Any = None) -> Parameters:
    """``described`` are the user's features, as the caller gave them."""
    means = _prior_mean(state, described, has_ratings=len(columns) > 0)
    solution = shares(state, columns, values, None, means).sum(axis=1)
    factors, bias = np.split(solution, [state.config.rank])
    return Parameters(factors.clip(0) if state.config.nonnegative else factors, float(bias.sum()))


def _by_name(
    features: FeatureModel | None, position: int, parts: Doubles
) -> dict[str, float] | None:
    """The parts of a row's features, largest first."""
    if features is None:
        return None
    places = features.matrix[[position]].indices.tolist()
    order = np.argsort(-parts, kind="stable").tolist()
    return {features.encoding.label(places[at]): float(parts[at]) for at in order}


def _means_by_feature(state: State, features: FeatureModel | None, position: int) -> Doubles:
    """A row's prior mean, as a column for each of its features."""
    if features is None:
        return _no_means(state)
    row = features.matrix[[position]]
    parameters = Parameters(features.map.factors[row.indices], features.map.bias[row.indices])
    return np.asarray(_as_columns(state, parameters) * row.data)


def explain(state: State, row: int, column: int) -> Explanation:
    """The item's features explain its prior mean, and the user's ratings and features the rest."""
    scorer, rank = state.scorer, state.config.rank
    history = state.seen.take(np.array([row]))
    rated = history.indices.astype(np.int64)
    weights = None if history.weights is None else history.weights.astype(np.float64)
    user_means = _means_by_feature(state, state.features.users, row)
    item_means = _means_by_feature(state, state.features.items, column)
    parts = shares(state, rated, history.values.astype(np.float64), weights, user_means)
    item, _ = scorer.items.rows(np.array([column]))
    own_factors = item.factors[0] - item_means[:rank].sum(axis=1)
    of_user = np.append(own_factors, 1.0)[: len(parts)] @ parts
    of_item = np.append(state.users.factors[row], 1.0)[: len(parts)] @ item_means
    contributions = of_user[: len(rated)]  # a view

    def mix_in(share: float, of_history: Doubles) -> None:
        of_user[:] *= 1 - share
        of_item[:] *= 1 - share
        contributions[:] += share * of_history

    if scorer.resemblance is not None and scorer.resemblance.is_new[column] and len(rated):
        mix_in(resemblance.SHARE, scorer.resemblance.contributions(history, column))
    if scorer.blend is not None:
        mix_in(scorer.blend.share, scorer.blend.neighbours.contributions(history, column))
    score = float(scorer.pairs(np.array([row]), np.array([column]))[0])
    explained = float(of_user.sum() + of_item.sum())
    baseline = state.global_mean + float(item.bias[0] - item_means[rank:].sum())
    if len(rated) == 0:
        baseline = score - explained
    order = np.argsort(-contributions, kind="stable")
    return Explanation(
        score=score,
        baseline=baseline,
        items=state.ids.items.ids[rated[order]],
        contributions=contributions[order],
        remainder=score - baseline - explained,
        user_features=_by_name(state.features.users, row, of_user[len(rated) :]),
        item_features=_by_name(state.features.items, column, of_item),
    )
