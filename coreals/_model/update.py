"""Take new ratings into a model, solving again only the rows that they change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.blas import serial_blas
from .._base.types import Integers, Reals
from .._config import SAMPLED
from .._data.convert import as_ratings
from .._data.entries import Entries
from .._data.ids import IdIndex, factorize
from .._data.ratings import Ratings
from .._kernels import sparse
from .._objective import BIAS_PENALTY, implicit_terms
from ..backends import Rows, Side, Step, get_backend
from ..backends._base import row_totals
from .state import Parameters, Seen, State

_STALE = 0.02  # an item is solved again once this share of its ratings is newer than it is
_MOSTLY_NEW = 0.25  # such rows take more rounds, since they move each other
_ROUNDS = 3


def _as_new_ratings(state: State, source: Any, weights: Any) -> Ratings:
    if isinstance(source, Mapping):
        if not all(hasattr(history, "items") for history in source.values()):
            raise ValueError("new_ratings, as a mapping, must be {user: {item: rating}}")
        triples = [(u, i, r) for u, history in source.items() for i, r in history.items()]
        users, items, values = ([triple[j] for triple in triples] for j in range(3))
        source = Ratings._from_entries(
            Entries(factorize(users), factorize(items), np.asarray(values, dtype=np.float64)), None
        )
    ratings = as_ratings(source, "new_ratings", weights=weights, feedback=state.config.feedback)
    shape = tuple(ids.size for ids in state.ids)
    dense = ratings._users.positional and not (sp.issparse(source) or isinstance(source, Ratings))
    if dense and any(np.less(ratings.shape, shape)):  # it may well be a list of triples
        raise ValueError(
            f"new_ratings, as an array, must be users by items and at least {shape}; got "
            f"{ratings.shape}. For a few ratings pass {{user: {{item: rating}}}} or a table"
        )
    if ratings.feedback == "implicit" and not state.config.implicit:
        raise ValueError("new_ratings has no values, but the model is of explicit ratings")
    if ratings.weights is not None and state.config.implicit:
        raise ValueError("weights must be None with feedback='implicit'")
    return ratings


def _merge(
    old: Seen, n_users: int, rows: Integers, columns: Integers, new: Seen, add: bool
) -> Seen:
    """Insert cells, sorted by row and column. One that is there is replaced, or added to."""
    indptr = np.pad(old.indptr, (0, n_users + 1 - len(old.indptr)), mode="edge")
    places, found = sparse.locate(indptr, old.indices, rows, columns)
    # The places, once the earlier new cells are in.
    targets = places + np.cumsum(~found) - ~found

    def merged(before: NDArray[Any], now: NDArray[Any], summed: bool = False) -> NDArray[Any]:
        result = np.insert(before, places[~found], now[~found])
        result[targets[found]] = now[found] + (before[places[found]] if summed else 0)
        return result

    weights = None
    if old.weights is not None or new.weights is not None:
        before, now = (
            np.ones_like(s.values) if s.weights is None else s.weights for s in (old, new)
        )
        weights = merged(before, now)
    indptr[1:] += np.cumsum(np.bincount(rows[~found], minlength=n_users))
    return Seen(indptr, merged(old.indices, columns), merged(old.values, new.values, add), weights)


def _without_zeros(seen: Seen) -> Seen:
    """Counts that cancel are absent."""
    keep = np.flatnonzero(seen.values)
    if len(keep) == 0:
        raise ValueError("new_ratings cancels every count of the model")
    return Seen(np.searchsorted(keep, seen.indptr), seen.indices[keep], seen.values[keep])


def _pick(state: State, side: int, chosen: Integers) -> Seen:
    """The ratings of the chosen users (side 0) or items (side 1)."""
    seen, shape = state.seen, (state.ids[0].size, state.ids[1].size)
    indptr = seen.indptr.astype(np.int32 if seen.indptr[-1] < 2**31 else np.int64)

    def part(numbers: Reals) -> Any:
        matrix = sp.csr_array((numbers, seen.indices, indptr), shape)
        return matrix[chosen] if side == 0 else matrix[:, chosen].tocsc()

    values = part(seen.values)
    weights = None if seen.weights is None else part(seen.weights).data
    indices = values.indices.astype(np.int32, copy=False)
    return Seen(values.indptr.astype(np.int64), indices, values.data, weights)


def _solve(state: State, side: int, chosen: Integers, extra_steps: int) -> None:
    """Solve the chosen rows of one side again, in place."""
    if len(chosen) == 0:
        return
    config = replace(state.config, n_threads=state.n_threads)
    solved, fixed = (state.users, state.items)[:: 1 - 2 * side]
    indptr, indices, values, weights = _pick(state, side, chosen)
    if len(values) == 0:
        solved.factors[chosen] = 0
        return
    if state.alpha is not None:
        values, weights = implicit_terms(config, state.alpha, values)
    # These only shape the preconditioner, so every so many ratings will do.
    every = max(1, len(indices) // 500_000)
    totals = np.bincount(
        indices[::every], None if weights is None else weights[::every], len(fixed.bias)
    )
    rows = Rows(indptr, indices, values, totals, weights)

    # As in a fit, a power of 4 keeps the squares of extreme ratings within float32.
    scale = (
        1.0 if config.implicit else 4.0 ** np.round(np.log2(np.abs(values[::every]).max() or 1) / 2)
    )
    scale = 1.0 if 1e-3 < scale < 1e3 else float(scale)
    root = scale**0.5

    def in_units(factors: Reals, bias: Reals) -> Side:
        if scale != 1:
            factors, bias = factors / root, bias / scale
        return Side(factors, bias if config.biases else None)

    part = in_units(solved.factors[chosen], solved.bias[chosen])
    step = Step(
        fixed=in_units(*fixed),
        solved=part,
        penalty=np.minimum(
            state.penalty(rows.counts, row_totals(indptr, weights), len(fixed.bias)) / scale, 1e24
        ),
        bias_penalty=BIAS_PENALTY,
        extra_steps=extra_steps,
    )
    if config.method in SAMPLED:  # a draw of a few ratings could miss the new ones
        config = replace(config, method="full", rate=None, sample_size=None)
    rows = rows if scale == 1 else replace(rows, values=values / scale)
    if not np.isfinite(get_backend("cython").prepare(rows, config)(step).squared_error):
        raise FloatingPointError(
            "the factors overflowed: new_ratings is far from the model's scale"
        )
    solved.factors[chosen] = part.factors * root
    if part.bias is not None:
        solved.bias[chosen] = part.bias * scale


def _grown(side: Parameters, size: int) -> Parameters:
    more = size - len(side.bias)
    return Parameters(np.pad(side.factors, ((0, more), (0, 0))), np.pad(side.bias, (0, more)))


def update(state: State, source: Any, weights: Any) -> State:
    ratings, config = _as_new_ratings(state, source, weights), state.config
    (users, user_of), (items, item_of) = map(
        IdIndex.extended, state.ids, (ratings._users, ratings._items)
    )
    matrix = ratings.matrix
    rows, columns = np.repeat(user_of, np.diff(matrix.indptr)), item_of[matrix.indices]
    order = np.argsort(rows * items.size + columns)
    rows, columns = rows[order], columns[order]
    with np.errstate(over="ignore"):  # solving reports it
        values = (matrix.data[order].astype(np.float64) - state.global_mean).astype(config.dtype)
    new_weights = None if ratings.weights is None else ratings.weights[order].astype(config.dtype)
    new = Seen(matrix.indptr, matrix.indices, values, new_weights)
    seen = _merge(state.seen, users.size, rows, columns, new, add=config.implicit)
    if config.implicit and not seen.values.all():
        seen = _without_zeros(seen)

    arrived = [np.bincount(rows, minlength=users.size), np.bincount(columns, minlength=items.size)]
    pending = arrived[1].copy()
    if state.pending is not None:
        pending[: len(state.pending)] += state.pending
    result = replace(
        state,
        config=replace(config, weights=seen.weights is not None),
        ids=(users, items),
        users=_grown(state.users, users.size),
        items=_grown(state.items, items.size),
        ratings=seen,
        pending=pending,
    )
    counts = result.counts[:2]
    young = [np.flatnonzero(a > _MOSTLY_NEW * n) for a, n in zip(arrived, counts, strict=True)]
    stale = np.flatnonzero(pending > _STALE * counts[1])
    with serial_blas():
        for _ in range(_ROUNDS - 1):
            _solve(result, 0, young[0], 2)
            _solve(result, 1, young[1], 2)
        _solve(result, 1, stale, 0)
        _solve(result, 0, np.flatnonzero(arrived[0]), 0)
    pending[stale] = 0
    return replace(result)  # without what was cached while the factors moved
