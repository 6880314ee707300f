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
    """Return what must follow the side's factors in any change of basis."""
    return [side.map.factors] if isinstance(side, MappedSide) else []


class Ridges(NamedTuple):
    factors: float
    bias: float
    explained: float  # the share of the factors' variance that the features predict


def _best_ridge(
    features: Any, weights: Doubles, targets: Reals, config: Config
) -> tuple[float, float]:
    """Return the ridge that best predicts a held-out quarter of the rows, and the R squared."""
    rows = np.flatnonzero((weights > 0) & (np.diff(features.indptr) > 0))
    unit = float(weights[weights > 0].mean())
    if len(rows) < _FEWEST_ROWS:
        return unit, 0.0
    rows = np.random.default_rng(config.random_state).permutation(rows)[:_MOST_ROWS]
    test_rows, train_rows = np.split(rows, [len(rows) // 4])
    targets = targets - np.average(targets[train_rows], 0, weights[train_rows]).astype(
        targets.dtype
    )
    regression = regression_for(
        features[train_rows], weights[train_rows], targets.dtype, config.n_threads
    )
    test_features, train_targets = features[test_rows], targets[train_rows]
    map_ = np.zeros((features.shape[1], targets.shape[1]), targets.dtype)
    fitted = np.zeros_like(train_targets)
    total = float(weights[test_rows] @ np.square(targets[test_rows]).sum(axis=1))
    best, least = _RIDGES[0], np.inf
    for ridge in _RIDGES:
        regression.improve(train_targets, fitted, map_, float(ridge * unit), _SWEEPS_FOR_EACH_RIDGE)
        error = float(
            weights[test_rows] @ np.square(targets[test_rows] - test_features @ map_).sum(axis=1)
        )
        if error >= least:
            break
        best, least = ridge, error
    return float(best * unit), max(0.0, 1 - least / total) if total > 0 else 0.0


def choose_ridges(features: Any, weights: Doubles, side: Side, config: Config) -> Ridges:
    """Return the ridges that best predict parameters which were fitted without the features."""
    rng = np.random.default_rng(config.random_state)
    sketch = side.factors @ rng.normal(size=(config.rank, _SKETCH)).astype(config.dtype)
    factor_ridge, explained = _best_ridge(features, weights, sketch, config)
    if side.bias is None:
        return Ridges(factor_ridge, 1.0, explained)
    bias_ridge, _ = _best_ridge(features, np.sign(weights), side.bias[:, None], config)
    return Ridges(factor_ridge, bias_ridge, explained)


class FeatureRegression:
    """``weights`` are those of the rows' penalties: zero for a row without ratings."""

    def __init__(self, features: Any, weights: Doubles, ridges: Ridges, config: Config) -> None:
        self.ridges = ridges
        self._weights = weights
        self._n_threads = config.n_threads
        rated_features = sp.csr_array(
            sp.diags_array(np.sign(weights)) @ features, dtype=config.dtype
        )
        self._predict = Product(rated_features, config.n_threads)
        self._factor_regression = regression_for(
            rated_features, weights, config.dtype, config.n_threads
        )
        self._bias_regression = None
        if config.biases:
            self._bias_regression = regression_for(
                rated_features, np.sign(weights), config.dtype, config.n_threads
            )

    def improve(self, side: Side) -> Side:
        """Move the side's map toward the best for its rows, and return each row's prior mean."""
        assert isinstance(side, MappedSide)
        map_, ridges = side.map, self.ridges
        n_sweeps = _SWEEPS if map_.factors.any() else _FIRST_SWEEPS
        factors = self._predict(map_.factors)
        self._factor_regression.improve(
            side.factors, factors, map_.factors, ridges.factors, n_sweeps
        )
        if self._bias_regression is None or side.bias is None or map_.bias is None:
            return Side(factors, None)
        bias = self._predict(map_.bias[:, None])
        self._bias_regression.improve(
            side.bias[:, None], bias, map_.bias[:, None], ridges.bias, n_sweeps
        )
        return Side(factors, bias[:, 0])

    def cost(self, side: Side, penalties: RowPenalties, level: float) -> float:
        """Return what the side and its map add to the objective."""
        assert isinstance(side, MappedSide)
        map_ = side.map
        own_factors = side.factors - self._predict(map_.factors)
        map_cost = level * self.ridges.factors * np.square(map_.factors).sum(dtype=np.float64)
        own_bias = None
        if side.bias is not None and map_.bias is not None:
            own_bias = side.bias - self._predict(map_.bias[:, None])[:, 0]
            map_cost += BIAS_PENALTY * self.ridges.bias * np.square(map_.bias).sum(dtype=np.float64)
        return float(sum(penalties.costs(own_factors, own_bias, self._n_threads)) + map_cost)

    @contextmanager
    def penalized(self, side: Side) -> Iterator[tuple[Reals, Doubles]]:
        """Yield the rows whose lengths are penalized, and their weights. Edits are kept."""
        assert isinstance(side, MappedSide)
        predict, map_ = self._predict, side.map.factors
        rows = np.concatenate([side.factors - predict(map_), map_])
        yield rows, np.r_[self._weights, np.full(len(map_), self.ridges.factors)]
        map_[:] = rows[len(side.factors) :]
        np.add(rows[: len(side.factors)], predict(map_), out=side.factors)
