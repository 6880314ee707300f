"""The units in which the backends see ratings: centred, and of size near 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.types import Reals
from .._config import Config
from .._kernels import sparse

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


class Moments(NamedTuple):
    """Of some ratings."""

    weight: float
    mean: float
    variance: float
    misfit: float  # the largest size among them if they are out of range, and otherwise 0


def moments(values: Reals, weights: Reals | None, config: Config) -> Moments:
    total = len(values) if weights is None else float(weights.sum(dtype=np.float64))
    if total == 0:
        return Moments(0, 0, 0, 0)
    mean, variance = sparse.mean_and_variance(values, config.n_threads)
    size, limit = math.hypot(mean, math.sqrt(variance)), LARGEST[config.dtype]
    if not 1 / limit <= size <= limit and values.any():
        return Moments(total, 0, 0, float(max(values.max(), -values.min())))
    if weights is not None:
        mean, variance = sparse.weighted_mean_and_variance(values, weights, mean)
    return Moments(total, mean, variance, 0)


def units_of(parts: Sequence[Moments], config: Config) -> Units:
    """The units for ratings that are in these parts."""
    weights, means, variances, misfits = np.array(parts, np.float64).T
    limit, misfit = LARGEST[config.dtype], misfits.max()
    if misfit > 1 or (misfit and not (means.any() or variances.any())):
        remedy = "rescale them" + (", or pass dtype='float64'" if config.dtype == "float32" else "")
        raise ValueError(
            f"ratings must be of a size from {1 / limit:g} to {limit:g} in {config.dtype}; "
            f"got {misfit:g}: {remedy}"
        )
    if config.implicit:
        return Units(0.0, 1.0, 1.0)
    shares, origin = weights / weights.sum(), means[weights.argmax()]
    mean = float(origin + shares @ (means - origin))
    deviation = math.sqrt(shares @ (variances + (means - mean) ** 2))
    size = math.hypot(mean, deviation)
    mean, spread = (mean, deviation) if config.biases else (0.0, size)
    spread = spread or size or 1.0  # all ratings are equal
    scale = 4.0 ** round(math.log(spread, 4))
    return Units(mean, scale, spread / scale)


def standardized(values: Reals, units: Units, config: Config, overwrite: bool = False) -> Reals:
    reuse = overwrite and values.dtype == config.dtype
    out = values if reuse else np.empty(len(values), config.dtype)
    sparse.standardize(values, units.mean, units.scale, out, config.n_threads)
    return out
