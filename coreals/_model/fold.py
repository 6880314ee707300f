"""One user's regression against a model's items, in float64: to fold in, and to explain."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.types import Doubles, Integers, Reals
from .._config import SKETCHED
from .._data.id_types import id_array
from .._objective import BIAS_PENALTY, implicit_terms
from ..backends._cython.flags import flag_core_elements
from .state import Parameters, State


@dataclass(frozen=True, eq=False)
class Explanation:
    """A score taken apart: ``score == baseline + contributions.sum() + remainder``.

    Attributes
    ----------
    score : float
        As ``predict`` gives it.
    baseline : float
        The global mean and the item's bias.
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


def read_history(state: State, history: Any, unknown: str) -> tuple[Integers, Doubles]:
    """The sorted positions of a history's items, and its values as ``Seen`` holds them."""
    config, items = state.config, state.ids[1]
    if hasattr(history, "items"):
        pairs = list(history.items())
        ids, given = id_array([item for item, _ in pairs]), np.asarray([r for _, r in pairs])
    elif config.implicit and id_array(history).ndim == 1:
        ids = id_array(history)
        given = np.ones(len(ids))
    else:
        check.refuse("history", history, "{item: rating}" + " or a list of items" * config.implicit)
    if (
        given.dtype.kind not in "biuf"
        or given.shape != ids.shape
        or not (abs(1.0 * given) < 1e140).all()
    ):
        check.refuse("history", history, "made of finite numbers, one an item")
    if check.choice("unknown", unknown, ("error", "skip")) == "error":
        items.require(ids)
    else:
        items.find_known(ids, "history")
    positions = items.find(ids)
    columns, groups = np.unique(positions[positions >= 0], return_inverse=True)
    if len(columns) < len(groups) and not config.implicit:
        check.refuse("history", history, "without a repeated item")
    values = np.bincount(groups, given[positions >= 0], len(columns)).astype(np.float64)
    if config.implicit:
        return columns[values != 0], values[values != 0]
    return columns, values - state.global_mean


def _sketch(state: State, x: Doubles, columns: Integers) -> Doubles:
    config = replace(state.config, n_threads=1)
    if config.method not in SKETCHED:
        return x
    if config.method == "core":
        return x * flag_core_elements(x, config)[:, : config.rank]
    return x * flag_core_elements(state.items.factors, config)[columns, : config.rank]


def shares(state: State, columns: Integers, values: Doubles, weights: Reals | None) -> Doubles:
    """A column for each rating; their sum is the user's factors, and then the bias if any.

    The solution is linear in the ratings, and with ``nonnegative`` it is so on its support.
    """
    config, n = state.config, len(columns)
    x = state.items.factors[columns].astype(np.float64)
    if n == 0:
        return np.zeros((config.rank + bool(config.biases), 0))
    s, w = _sketch(state, x, columns), weights
    y: Reals = values - state.items.bias[columns]
    if state.alpha is not None:
        y, w = implicit_terms(config, state.alpha, values)
    w = np.ones(n) if w is None else w
    d = np.full(config.rank, state.penalty(n, w.sum(), state.ids[1].size))
    if config.biases:
        x, s, d = np.c_[x, np.ones(n)], np.c_[s, np.ones(n)], np.append(d, BIAS_PENALTY)
    a, pulls = (s.T * w) @ x + np.diag(d), s.T * (w * y)
    if config.implicit:
        a, pulls = a + state.item_gram, pulls + x.T * y
    free = _support(a, pulls.sum(axis=1), config.rank) if config.nonnegative else np.arange(len(a))
    result, system = np.zeros_like(pulls), a[np.ix_(free, free)]
    # Without a penalty the system may be singular.
    regular = d[0] > 1e-10 * np.abs(a).max()
    solve: Any = np.linalg.solve if regular else lambda a, b: np.linalg.pinv(a, 1e-12) @ b
    result[free] = solve(system, pulls[free])
    return result


def _support(a: Doubles, b: Doubles, rank: int) -> Integers:
    """The entries that are free at the least u'a u - 2 b'u with u[:rank] >= 0."""
    from scipy.optimize import lsq_linear  # slow to import

    root = np.linalg.cholesky(a + 1e-12 * (np.abs(a).max() or 1) * np.eye(len(a)))
    low = np.where(np.arange(len(a)) < rank, 0, -np.inf)
    found = lsq_linear(root.T, np.linalg.solve(root, b), (low, np.inf), "bvls", tol=1e-14)
    return np.flatnonzero(found.active_mask == 0)


def fold_in(state: State, columns: Integers, values: Doubles) -> Parameters:
    solution, rank = shares(state, columns, values, None).sum(axis=1), state.config.rank
    if state.config.nonnegative:
        solution[:rank] = solution[:rank].clip(0)
    return Parameters(solution[:rank], float(solution[rank:].sum()))


def explain(state: State, row: int, column: int) -> Explanation:
    seen, span = state.seen, state.seen.of(row)
    rated = seen.indices[span].astype(np.int64)
    weights = None if seen.weights is None else seen.weights[span].astype(np.float64)
    parts = shares(state, rated, seen.values[span].astype(np.float64), weights)
    contributions = np.append(state.items.factors[column], 1.0)[: len(parts)] @ parts
    score = float(state.scores(np.array([row]), np.array([column]))[0])
    baseline = state.global_mean + float(state.items.bias[column])
    order = np.argsort(-contributions, kind="stable")
    remainder = score - baseline - float(contributions.sum())
    return Explanation(
        score, baseline, state.ids[1].ids[rated[order]], contributions[order], remainder
    )
