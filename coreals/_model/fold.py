"""One user's regression against a model's items, in float64: to fold in, and to explain."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.cython.flags import flag_core_elements
from .._base.public import public
from .._base.types import Doubles, Integers, Reals
from .._problem.config import method_of
from .._problem.methods import Solver
from .._problem.rows import Seen, Sizes
from .parameters import Parameters
from .state import State


@public()
@dataclass(frozen=True, eq=False)
class Explanation:
    """A score taken apart: ``score == baseline + contributions.sum() + remainder``.

    Attributes
    ----------
    score : float
        As ``predict`` gives it.
    baseline : float
        The global mean and the item's bias; or the whole score, for a user without ratings.
    items, contributions : ndarray
        The items that the user rated and each one's share, largest first.
    remainder : float
        What is left because the stored user is not quite the solution for the final items.
    """

    score: float
    baseline: float
    items: NDArray[Any]
    contributions: Doubles
    remainder: float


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


def shares(state: State, columns: Integers, values: Doubles, weights: Reals | None) -> Doubles:
    """A column for each rating; their sum is the user's factors, and then the bias if any.

    The user solves ``(S'W X + D) u = S'W y``, as in docs/method.md. That is linear in the ratings,
    and with ``nonnegative`` it is so on its support.
    """
    config = state.config
    n = len(columns)
    if n == 0:
        return np.zeros((config.rank + 1 if config.biases else config.rank, 0))
    item_counts = state.data.counts.items if state.loss.discount else None
    terms = state.loss.terms(Seen.of_one_row(columns, values, weights), item_counts)
    w = np.ones(n) if terms.weights is None else terms.weights
    y = terms.values - state.items.bias[columns]
    x = state.items.factors[columns].astype(np.float64)
    s = _sketch(state, x, columns)
    prior = state.prior(Sizes(np.array([n]), np.array([w.sum()])), state.ids.items.size)
    d = np.repeat(prior.penalty, config.rank)
    if config.biases:
        x, s = np.c_[x, np.ones(n)], np.c_[s, np.ones(n)]
        d = np.append(d, prior.bias_penalty)

    system = (s.T * w) @ x + np.diag(d)
    pulls = s.T * (w * y)
    if state.loss.covers_all_cells:
        system += state.item_gram
        pulls += x.T * y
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


def fold_in(state: State, columns: Integers, values: Doubles) -> Parameters:
    solution = shares(state, columns, values, None).sum(axis=1)
    factors, bias = np.split(solution, [state.config.rank])
    return Parameters(factors.clip(0) if state.config.nonnegative else factors, float(bias.sum()))


def scores_for(state: State, rated: Integers, values: Doubles, columns: Integers) -> Doubles:
    """A new user's scores. If nothing can be learnt from the history, it is a cold start."""
    user = fold_in(state, rated, values)
    nothing_was_learnt = not (user.factors.any() or user.bias)
    if nothing_was_learnt and not state.data.counts.items[rated].any():
        return state.scorer.pairs(np.full(len(columns), -1), columns)
    return state.scorer.of_new_user(user, Seen.of_one_row(rated, values), columns)


def explain(state: State, row: int, column: int) -> Explanation:
    seen, scorer = state.seen, state.scorer
    span = seen.span(row)
    rated = seen.indices[span].astype(np.int64)
    weights = None if seen.weights is None else seen.weights[span].astype(np.float64)
    parts = shares(state, rated, seen.values[span].astype(np.float64), weights)
    item, _ = scorer.items.rows(np.array([column]))
    contributions = np.append(item.factors[0], 1.0)[: len(parts)] @ parts
    if scorer.blend is not None:
        of_neighbours = scorer.blend.neighbours.contributions(seen.take(np.array([row])), column)
        contributions += scorer.blend.share * (of_neighbours - contributions)
    score = float(scorer.pairs(np.array([row]), np.array([column]))[0])
    baseline = state.global_mean + float(item.bias[0]) if len(rated) else score
    remainder = score - baseline - float(contributions.sum())
    order = np.argsort(-contributions, kind="stable")
    items = state.ids.items.ids[rated[order]]
    return Explanation(score, baseline, items, contributions[order], remainder)
