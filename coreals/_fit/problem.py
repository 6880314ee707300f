"""The ratings as the backends see them: centred, of size near 1, by user and by item."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._config import Config
from .._data.ratings import Ratings
from .._kernels import sparse
from .._model.state import Seen
from .._types import Integers, Reals
from ..backends._base import Rows, row_totals

# Ratings beyond these, or all within their reciprocals, overflow a bias or a squared error.
LARGEST = {"float32": 1e30, "float64": 1e140}


@dataclass(frozen=True)
class Units:
    """A rating is ``mean + scale * value``.

    The scale is a power of 4, so factors scale by a power of 2 and no rounding changes. It keeps
    the squares of very large or small ratings within float32.
    """

    mean: float
    scale: float
    spread: float  # root mean square of the values, from 1/2 to 2

    @property
    def root(self) -> float:
        return math.sqrt(self.scale)


def _units(values: Reals, weights: Reals | None, config: Config) -> Units:
    mean, variance = sparse.mean_and_variance(values, config.n_threads)
    size, limit = math.hypot(mean, math.sqrt(variance)), LARGEST[config.dtype]
    if not (1 / limit <= size <= limit) and values.any():
        remedy = "rescale them" + (", or pass dtype='float64'" if config.dtype == "float32" else "")
        raise ValueError(
            f"ratings must be of a size from {1 / limit:g} to {limit:g} in {config.dtype}; "
            f"got {max(values.max(), -values.min()):g}: {remedy}"
        )
    if weights is not None:
        mean, variance = sparse.weighted_mean_and_variance(values, weights, mean)
        size = math.hypot(mean, math.sqrt(variance))
    mean, spread = (mean, math.sqrt(variance)) if config.biases else (0.0, size)
    spread = spread or size or 1.0  # all ratings are equal
    scale = 4.0 ** round(math.log(spread, 4))
    return Units(mean, scale, spread / scale)


def standardize(ratings: Ratings, config: Config, private: bool) -> tuple[Units, Seen]:
    """The ratings by user, in new units if they are explicit. A private copy is overwritten."""
    matrix = ratings.matrix
    weights = None if ratings.weights is None else ratings.weights.astype(config.dtype)
    units = _units(matrix.data, weights, config)  # which checks their size
    if config.implicit:
        units = Units(0.0, 1.0, 1.0)
    reuse = private and matrix.dtype == config.dtype
    values = matrix.data if reuse else np.empty(matrix.nnz, config.dtype)
    sparse.standardize(matrix.data, units.mean, units.scale, values, config.n_threads)
    indices = matrix.indices.astype(np.int32, copy=False)
    return units, Seen(matrix.indptr.astype(np.int64), indices, values, weights)


def both_ways(by_user: Seen, n_items: int, n_threads: int) -> tuple[Rows, Rows]:
    """Return the ratings by user and by item."""
    indptr, indices, values, weights = by_user

    def transpose(numbers: Reals) -> tuple[Integers, NDArray[np.int32], Reals]:
        return sparse.transpose(indptr, indices, numbers, n_items, n_threads)

    if weights is not None and values.min() == values.max():  # implicit preferences, as a rule
        starts, users, moved = transpose(weights)
        by_item = Seen(starts, users, values, moved)
    else:
        moved_weights = None if weights is None else transpose(weights)[2]
        by_item = Seen(*transpose(values), moved_weights)
    totals = [row_totals(each.indptr, each.weights) for each in (by_item, by_user)]
    return as_rows(by_user, totals[0]), as_rows(by_item, totals[1])


def as_rows(ratings: Seen, column_totals: NDArray[Any]) -> Rows:
    """Read-only views, for a backend."""
    views: list[Any] = [None if array is None else array.view() for array in ratings]
    for view in views[: 3 + (ratings.weights is not None)]:
        view.flags.writeable = False
    return Rows(views[0], views[1], views[2], column_totals, views[3])
