"""One user's regression against a model's items, in float64."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.cython.flags import flag_core_elements
from .._base import checks as check
from .._base.types import ITEMS, USERS, Doubles, Integers
from .._data.features.raw import read_visitor
from .._problem.config import method_of
from .._problem.methods import Solver
from .._problem.rows import Interactions, Sizes
from .features import cold_share
from .parameters import Parameters
from .query import Query
from .state import State
from .user_history import History


def _sketch(state: State, x: Doubles, columns: Integers) -> Doubles:
    """Return the rated items' factors, with only the elements that the model's method keeps."""
    config = replace(state.config, n_threads=1)
    method = method_of(config)
    if method.solver is not Solver.SKETCH:
        return x
    if method.sketches_once:
        rows = state.sketched_rows(ITEMS, columns)
        flags = flag_core_elements(state.items.factors[rows], config)[
            np.searchsorted(rows, columns)
        ]
    else:
        flags = flag_core_elements(x, config)
    return np.where(flags[:, : config.rank], x, 0)


def _support(a: Doubles, b: Doubles, rank: int) -> Integers:
    """Return the entries that are free at the least u'a u - 2 b'u with u[:rank] >= 0."""
    from scipy.optimize import lsq_linear  # slow to import

    root = np.linalg.cholesky(a + 1e-12 * (np.abs(a).max() or 1) * np.eye(len(a)))
    low = np.where(np.arange(len(a)) < rank, 0, -np.inf)
    found = lsq_linear(root.T, np.linalg.solve(root, b), (low, np.inf), "bvls", tol=1e-14)
    return np.flatnonzero(found.active_mask == 0)


def as_columns(state: State, parameters: Parameters) -> Doubles:
    """Return a column for each row, with its factors and then its bias if the model has biases."""
    factors, bias = parameters
    return np.asarray(np.c_[factors, bias].T if state.config.biases else factors.T, np.float64)


def no_columns(state: State) -> Doubles:
    return np.zeros((state.config.rank + bool(state.config.biases), 0))


def solve_by_rating(
    state: State, history: Interactions, means: Doubles, share: float = 0.0
) -> Doubles:
    """Return a user's parameters as a sum of columns, of shape (parameters, ratings + means).

    There is a column for each rating, and then for each column of ``means``, whose sum is the
    prior mean. The user solves ``(S'W X + D) u = S'W y + D m``, as in docs/method.md. That is
    linear in the ratings and the mean, and with ``nonnegative`` it is so on its support.

    A learnt prior, which follows the ratings, counts for less by ``share``, the user's cold share.
    """
    config, columns = state.config, history.indices.astype(np.int64)
    n = len(columns)
    if n == 0:
        return means
    item_counts = state.data.counts.items if state.loss.discount else None
    terms = state.loss.terms(history, item_counts)
    w = np.ones(n) if terms.weights is None else terms.weights
    y = terms.values - state.items.bias[columns]
    x = state.items.factors[columns].astype(np.float64)
    s = _sketch(state, x, columns)
    penalties = state.penalties(Sizes(np.array([n]), np.array([w.sum()])))
    d = np.repeat(penalties.penalty, config.rank) * penalties.by_factor
    if config.biases:
        x, s = np.c_[x, np.ones(n)], np.c_[s, np.ones(n)]
        d = np.append(d, penalties.bias_penalty)

    system = (s.T * w) @ x + np.diag(d)
    pulls = s.T * (w * y)
    if state.loss.covers_all_cells:
        system += state.item_gram
        pulls += x.T * y
    if (shifts := state.priors.users.means_by_rating(columns)) is not None:
        pulls += (1 - share) * d[:, None] * as_columns(state, shifts)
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


def _prior_mean(state: State, described: Any, n_ratings: int) -> tuple[Doubles, float]:
    """Return that of a new user as one column, or none without features; and their cold share."""
    if described is None:
        return no_columns(state), 0.0
    features = state.features.users
    if features is None:
        check.refuse_unused("features", described, "for a model without features of users")
    row = features.encoding.encode(read_visitor(described, features.encoding.id_column))
    mean = as_columns(state, features.means_of(row))
    share = float(cold_share(n_ratings)) if row.nnz else 0.0
    if share:
        mean += share * (as_columns(state, state.cold_parameters(USERS, row)) - mean)
    return mean, share


def fold_in(state: State, history: Interactions, described: Any) -> Parameters:
    """Return a new user's parameters. ``described`` are their features, as the caller gave them."""
    means, share = _prior_mean(state, described, len(history.indices))
    solution = solve_by_rating(state, history, means, share).sum(axis=1)
    factors, bias = np.split(solution, [state.config.rank])
    return Parameters(factors.clip(0) if state.config.nonnegative else factors, float(bias.sum()))


def new_users_query(state: State, history: History, described: Any) -> Query:
    """Return the query of one user who is not in the model. It is cold if they tell nothing."""
    rated = history.interactions
    user = fold_in(state, rated, described)
    if not (user.factors.any() or user.bias or state.data.counts.items[rated.indices].any()):
        return state.scorer.query(np.array([-1]))
    return state.scorer.new_query(user, *history)
