"""Top-N lists in the form that the implicit library returns them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import integer
from .._base.errors import InputError
from .._base.types import Integers, Reals
from .._kernels.ranking import best_of_segments
from .._model.scorer import Scorer

_BLOCK_SCORES = 1 << 22


class PositionError(InputError, IndexError):
    """An id that is not a row. implicit raises IndexError for that."""


def positions(name: str, ids: Any, size: int) -> Integers:
    array = np.atleast_1d(np.asarray(list(ids) if isinstance(ids, set) else ids))
    are_rows = array.size == 0 or (
        array.dtype.kind in "iu" and 0 <= array.min() <= array.max() < size
    )
    if array.ndim != 1 or not are_rows:
        raise PositionError(f"{name} must be integers from 0 to {size - 1}")
    return array.astype(np.int64)


def _all_scores(scorer: Scorer, rows: Integers) -> Reals:
    """Return them by BLAS, of shape (rows, items), since the caller may have changed any factor."""
    factors, _, *others = scorer.inner_products(scorer.query(rows))
    scores = (factors.weights[:, None] * factors.users).astype(
        factors.items.dtype
    ) @ factors.items.T
    for items, _, weights, _ in others:  # the popularity, for users without entries
        scores[np.flatnonzero(weights)] += items[:, 0]
    return scores


def top(
    scorer: Scorer, rows: Integers, n: int, only: Any, never: Any, liked: Any = None
) -> tuple[NDArray[np.int32], Reals]:
    """Return the ids and scores of the n best. As in implicit, what is filtered scores lowest."""
    if only is not None and never is not None:
        raise InputError("a list of candidates and a list to filter out cannot both be given")
    size = scorer.n_items
    every_item = np.arange(size)
    columns = every_item if only is None else np.sort(positions("the candidates", only, size))
    banned = positions("the filter", [] if never is None else never, size)
    n = min(integer("N", n, 0), len(columns))
    dtype = scorer.items.factors.dtype
    ids = np.empty((len(rows), n), np.int32)
    scores = np.empty((len(rows), n), dtype)
    if n == 0:
        return ids, scores

    lowest = float(np.finfo(dtype).min)
    height = max(1, _BLOCK_SCORES // size)
    for first in range(0, len(rows), height):
        span = slice(first, first + height)
        block = _all_scores(scorer, rows[span])
        np.nan_to_num(block, copy=False, nan=lowest)
        block[:, banned] = lowest
        if liked is not None:
            cells = liked[span].tocoo()
            block[cells.row, cells.col] = lowest
        if only is not None:
            block = block.take(columns, axis=1)
        best = best_of_segments(block.ravel(), np.arange(len(block) + 1) * len(columns), n, 1)
        ids[span] = columns[best]
        scores[span] = np.take_along_axis(block, best, axis=1)
    return ids, scores
