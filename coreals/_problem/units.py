"""The units in which the backends see ratings: centred, and of a size near 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.advice import offer, with_remedies
from .._base.errors import InputError
from .._base.types import Reals
from .._kernels import sparse

# Ratings beyond these, or all within their reciprocals, overflow a bias or a squared error.
_LARGEST = {"float32": 1e30, "float64": 1e140}


@dataclass(frozen=True)
class Units:
    """A rating is ``mean + scale * value``.

    The scale is a power of 4, so factors scale by a power of 2 and no rounding changes. It keeps
    the squares of very large or small ratings within float32.
    """

    mean: float = 0.0
    scale: float = 1.0
    spread: float = 1.0  # root mean square of the values, from 1/2 to 2

    @classmethod
    def around(cls, mean: float, spread: float) -> "Units":
        scale = 4.0 ** round(math.log(spread, 4))
        return cls(mean, scale, spread / scale)

    @property
    def root(self) -> float:
        """The scale of the factors."""
        return math.sqrt(self.scale)

    def standardize(
        self, values: Reals, dtype: str, n_threads: int, overwrite: bool = False
    ) -> Reals:
        reuse = overwrite and values.dtype == dtype
        out = values if reuse else np.empty(len(values), dtype)
        sparse.standardize(values, self.mean, self.scale, out, n_threads)
        return out


class Moments(NamedTuple):
    """Of some ratings."""

    weight: float
    mean: float = 0.0
    variance: float = 0.0
    out_of_range: float = 0.0  # their largest magnitude, if the precision cannot hold them


def moments_of(values: Reals, weights: Reals | None, dtype: str, n_threads: int) -> Moments:
    total = len(values) if weights is None else float(weights.sum(dtype=np.float64))
    if total == 0:
        return Moments(0)
    mean, variance = sparse.mean_and_variance(values, n_threads)
    size = math.hypot(mean, math.sqrt(variance))
    if not 1 / _LARGEST[dtype] <= size <= _LARGEST[dtype] and values.any():
        return Moments(total, out_of_range=float(max(values.max(), -values.min())))
    if weights is not None:
        mean, variance = sparse.weighted_mean_and_variance(values, weights, mean)
    return Moments(total, mean, variance)


def pooled(parts: Sequence[Moments], dtype: str) -> Moments:
    """Return the moments of the ratings in these parts, refusing any that are out of range."""
    weights, means, variances, out_of_range = np.array(parts, np.float64).T
    largest = out_of_range.max()
    all_are_tiny = largest > 0 and not (means.any() or variances.any())
    if largest > 1 or all_are_tiny:
        limit = _LARGEST[dtype]
        problem = (
            f"ratings must be of a size from {1 / limit:g} to {limit:g} in {dtype}; got {largest:g}"
        )
        wider = offer("pass {}", dtype="float64") if dtype == "float32" else ""
        raise InputError(with_remedies(problem, "rescale them", wider))
    shares = weights / weights.sum()
    origin = means[weights.argmax()]
    mean = float(origin + shares @ (means - origin))
    return Moments(float(weights.sum()), mean, float(shares @ (variances + (means - mean) ** 2)))


def typical_weight(weights: Reals) -> float:
    """Return the weight of a typical rating: the geometric mean in which each counts by its weight.

    So ratings of almost no weight do not lower it. The heaviest hundredth is capped, so that a few
    do not raise it.
    """
    capped = np.minimum(weights, np.quantile(weights, 0.99, method="lower"), dtype=np.float64)
    largest = capped.max()
    capped /= largest
    return float(largest * np.exp(np.average(np.log(capped), weights=capped)))
