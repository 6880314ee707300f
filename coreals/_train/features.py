"""The prior that pulls each row toward a linear map of its features, and how hard.

The penalty on a side is ``level * (sum of weight[i] |z[i] - W'f[i]|^2 + ridge |W|^2)``, and the
same with its own constants for the biases. docs/method.md explains how the ridges are chosen.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._backends.base import Side
from .._base.types import Doubles, Reals
from .._kernels.products import Product
from .._problem.config import Config
from .._problem.prior import BIAS_PENALTY, RowPenalties
from .regression import regression_for

_SWEEPS = 1
_FIRST_SWEEPS = 3  # from a map of zeros
_RIDGES = 4.0 ** np.arange(5, -2, -1)  # to choose from, as multiples of a row's mean weight
_FEWEST_ROWS = 50  # with fewer, held-out rows tell nothing
_MOST_ROWS = 50_000
_SKETCH = 8  # random directions of the factors stand in for all
_SWEEPS_FOR_EACH_RIDGE = 2


@dataclass(frozen=True, eq=False)
class MappedSide(Side):
    """``map`` has the factors and the bias of each feature: it is W."""

    map: Side


def maps_of(side: Side) -> list[Reals]:
    """What must follow the side's factors in any change of basis."""
    return [side.map.factors] if isinstance(side, MappedSide) else []


class Ridges(NamedTuple):
    factors: float
    bias: float
    explained: float  # the share of the factors' variance that the features predict


def _best_ridge(
    features: Any, weights: Doubles, targets: Reals, config: Config
) -> tuple[float, float]:
    """The ridge that best predicts a held-out quarter of the rows, and the share explained."""
    rows = np.flatnonzero((weights > 0) & (np.diff(features.indptr) > 0))
    unit = float(weights[weights > 0].mean())
    if len(rows) < _FEWEST_ROWS:
        return unit, 0.0
    rows = np.random.default_rng(config.random_state).permutation(rows)[:_MOST_ROWS]
    held, kept = np.split(rows, [len(rows) // 4])
    targets = targets - np.average(targets[kept], 0, weights[kept]).astype(targets.dtype)
    regression = regression_for(features[kept], weights[kept], targets.dtype, config.n_threads)
    of_held, of_kept = features[held], targets[kept]
    map_ = np.zeros((features.shape[1], targets.shape[1]), targets.dtype)
    fitted = np.zeros_like(of_kept)
    total = float(weights[held] @ np.square(targets[held]).sum(axis=1))
    best, least = _RIDGES[0], np.inf
    for ridge in _RIDGES:
        regression.improve(of_kept, fitted, map_, float(ridge * unit), _SWEEPS_FOR_EACH_RIDGE)
        error = float(weights[held] @ np.square(targets[held] - of_held @ map_).sum(axis=1))
        if error >= least:
            break
        best, least = ridge, error
    return float(best * unit), max(0.0, 1 - least / total) if total > 0 else 0.0


def choose_ridges(features: Any, weights: Doubles, side: Side, config: Config) -> Ridges:
    """From parameters that were fitted without the features."""
    rng = np.random.default_rng(config.random_state)
    sketch = side.factors @ rng.normal(size=(config.rank, _SKETCH)).astype(config.dtype)
    of_factors, explained = _best_ridge(features, weights, sketch, config)
    if side.bias is None:
        return Ridges(of_factors, 1.0, explained)
    of_bias, _ = _best_ridge(features, np.sign(weights), side.bias[:, None], config)
    return Ridges(of_factors, of_bias, explained)


class FeatureRegression:
    """``weights`` are those of the rows' penalties: zero for a row without ratings."""

    def __init__(self, features: Any, weights: Doubles, ridges: Ridges, config: Config) -> None:
        self.ridges = ridges
        self._weights = weights
        self._n_threads = config.n_threads
        of_rated = sp.csr_array(sp.diags_array(np.sign(weights)) @ features, dtype=config.dtype)
        self._predict = Product(of_rated, config.n_threads)
        self._of_factors = regression_for(of_rated, weights, config.dtype, config.n_threads)
        self._of_bias = None
        if config.biases:
            self._of_bias = regression_for(
                of_rated, np.sign(weights), config.dtype, config.n_threads
            )

    def improve(self, side: Side) -> Side:
        """Move the side's map toward the best for its rows, and return each row's prior mean."""
        assert isinstance(side, MappedSide)
        map_, ridges = side.map, self.ridges
        n_sweeps = _SWEEPS if map_.factors.any() else _FIRST_SWEEPS
        factors = self._predict(map_.factors)
        self._of_factors.improve(side.factors, factors, map_.factors, ridges.factors, n_sweeps)
        if self._of_bias is None or side.bias is None or map_.bias is None:
            return Side(factors, None)
        bias = self._predict(map_.bias[:, None])
        self._of_bias.improve(side.bias[:, None], bias, map_.bias[:, None], ridges.bias, n_sweeps)
        return Side(factors, bias[:, 0])

    def cost(self, side: Side, penalties: RowPenalties, level: float) -> float:
        """What the side and its map add to the objective."""
        assert isinstance(side, MappedSide)
        map_ = side.map
        own_factors = side.factors - self._predict(map_.factors)
        of_map = level * self.ridges.factors * np.square(map_.factors).sum(dtype=np.float64)
        own_bias = None
        if side.bias is not None and map_.bias is not None:
            own_bias = side.bias - self._predict(map_.bias[:, None])[:, 0]
            of_map += BIAS_PENALTY * self.ridges.bias * np.square(map_.bias).sum(dtype=np.float64)
        return float(sum(penalties.costs(own_factors, own_bias, self._n_threads)) + of_map)

    @contextmanager
    def penalized(self, side: Side) -> Iterator[tuple[Reals, Doubles]]:
        """The rows whose lengths are penalized, and their weights. A change is written back."""
        assert isinstance(side, MappedSide)
        predict, map_ = self._predict, side.map.factors
        rows = np.concatenate([side.factors - predict(map_), map_])
        yield rows, np.r_[self._weights, np.full(len(map_), self.ridges.factors)]
        map_[:] = rows[len(side.factors) :]
        np.add(rows[: len(side.factors)], predict(map_), out=side.factors)
