"""Top-N lists in the form that the implicit library returns them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import integer
from .._base.types import Reals
from .._kernels.ranking import best_of_segments

_BLOCK_SCORES = 1 << 22


def positions(name: str, ids: Any, size: int) -> NDArray[np.int64]:
    array = np.atleast_1d(np.asarray(list(ids) if isinstance(ids, set) else ids))
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= size):
        raise IndexError(f"{name} must be integers from 0 to {size - 1}")
    return array.astype(np.int64)


def top(
    queries: Reals, candidates: Reals, n: int, only: Any, never: Any, liked: Any = None
) -> tuple[NDArray[np.int32], Reals]:
    """As in implicit, what is filtered out is not dropped, but scored lowest."""
    if only is not None and never is not None:
        raise ValueError("a list of candidates and a list to filter out cannot both be given")
    size, lowest = len(candidates), np.finfo(candidates.dtype).min
    columns = np.arange(size) if only is None else np.sort(positions("the candidates", only, size))
    banned: Any = [] if never is None else positions("the filter", never, size)
    n, chosen = (
        min(integer("N", n, 0), len(columns)),
        candidates if only is None else candidates[columns],
    )
    ids, scores = np.empty((len(queries), n), np.int32), np.empty((len(queries), n), chosen.dtype)
    height = max(1, _BLOCK_SCORES // max(1, len(columns)))
    for first in range(0, len(queries) * (n > 0), height):
        rows = slice(first, first + height)
        block = queries[rows].astype(chosen.dtype) @ chosen.T
        block[:, banned] = lowest
        if liked is not None:
            cells = liked[rows].tocoo()
            places = np.searchsorted(columns, cells.col).clip(max=len(columns) - 1)
            listed = columns[places] == cells.col
            block[cells.row[listed], places[listed]] = lowest
        best = best_of_segments(block.ravel(), np.arange(len(block) + 1) * len(columns), n, 1)
        ids[rows], scores[rows] = columns[best], np.take_along_axis(block, best, 1)
    return ids, scores
