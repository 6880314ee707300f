"""The ratings as the backends see them: centred, of size near 1, by user and by item."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._config import Config
from .._kernels import sparse
from .._types import Reals
from ..backends import Rows

# Ratings beyond these, or all within their reciprocals, overflow a bias or a squared error.
_LARGEST = {"float32": 1e30, "float64": 1e140}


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


def _units(values: Reals, config: Config) -> Units:
    mean, variance = sparse.mean_and_variance(values, config.n_threads)
    size, limit = math.hypot(mean, math.sqrt(variance)), _LARGEST[config.dtype]
    if not (1 / limit <= size <= limit) and values.any():
        remedy = "rescale them" + (", or pass dtype='float64'" if config.dtype == "float32" else "")
        raise ValueError(
            f"ratings must be of a size from {1 / limit:g} to {limit:g} in {config.dtype}; "
            f"got {max(values.max(), -values.min()):g}: {remedy}"
        )
    mean, spread = (mean, math.sqrt(variance)) if config.biases else (0.0, size)
    spread = spread or size or 1.0  # all ratings are equal
    scale = 4.0 ** round(math.log(spread, 4))
    return Units(mean, scale, spread / scale)


def standardize(data: Reals, config: Config, overwrite: bool) -> tuple[Units, Reals]:
    """Return the units, and the ratings' values in them."""
    units = _units(data, config)
    values = data if overwrite and data.dtype == config.dtype else np.empty_like(data, config.dtype)
    sparse.standardize(data, units.mean, units.scale, values, config.n_threads)
    return units, values


def both_ways(
    indptr: NDArray[Any], indices: NDArray[Any], values: Reals, n_items: int, n_threads: int
) -> tuple[Rows, Rows]:
    """Return the ratings by user and by item."""
    by_user = (indptr.astype(np.int64), indices.astype(np.int32, copy=False).view(), values)
    by_item = sparse.transpose(*by_user, n_items, n_threads)
    for array in (*by_user, *by_item):
        array.flags.writeable = False
    return Rows(*by_user, np.diff(by_item[0])), Rows(*by_item, np.diff(by_user[0]))
