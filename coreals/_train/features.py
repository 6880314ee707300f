"""The prior that pulls each row toward a linear map of its features, and how hard.

The penalty on a side is ``level`` times ::

    strength * (sum of weight[i] |z[i] - W'f[i]|^2 + ridge |W|^2)
        + (1 - strength) * sum of weight[i] |z[i]|^2

and the same with its own constants for the biases. So a row's prior mean is ``strength * W'f``, and
W is the rows' ridge regression at any strength. docs/method.md explains how they are chosen.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._backends.base import Side
from .._base.types import Doubles, Pair, Reals
from .._kernels.products import Product
from .._problem.config import Config
from .._problem.prior import BIAS_PENALTY, RowPenalties
from .regression import regression_for

_SWEEPS = 1
_FIRST_SWEEPS = 3  # from a map of zeros
_RIDGES = 4.0 ** np.arange(5, -2, -1)  # to choose from, as multiples of a row's mean weight
_CLEARLY_LESS = 0.95  # as a multiple of an error
_FAINT = 200.0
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


class Pull(NamedTuple):
    """How one side's rows are pulled toward their features."""

    factor_ridge: float
    bias_ridge: float
    strength: float = 1.0  # from 0 to 1; below 1 only without biases


def _best_ridge(
    features: Any, weights: Doubles, targets: Reals, config: Config, present: float | None
) -> float:
    """Return the ridge that best predicts a held-out quarter of the rows.

    A ``present`` one is kept unless that is clearly better, since the rows have already been
    drawn toward the map, which flatters a weak ridge.
    """
    rows = np.flatnonzero((weights > 0) & (np.diff(features.indptr) > 0))
    unit = float(weights[weights > 0].mean())
    if len(rows) < _FEWEST_ROWS:
        return unit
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
    errors: dict[float, float] = {}
    for ridge in (unit * _RIDGES).tolist():
        regression.improve(train_targets, fitted, map_, ridge, _SWEEPS_FOR_EACH_RIDGE)
        misses = targets[test_rows] - test_features @ map_
        error = float(weights[test_rows] @ np.square(misses).sum(axis=1))
        if errors and error >= min(errors.values()):
            break
        errors[ridge] = error
    best = min(errors, key=errors.__getitem__)
    is_as_good = present in errors and errors[best] > _CLEARLY_LESS * errors[present]
    return present if present is not None and is_as_good else best


def choose_ridges(
    features: Any, weights: Doubles, side: Side, config: Config, present: Pull | None = None
) -> Pull:
    """Return the ridges that best predict parameters which were solved without the features."""
    rng = np.random.default_rng(config.random_state)
    sketch = side.factors @ rng.normal(size=(config.rank, _SKETCH)).astype(config.dtype)
    for_factors, for_bias = (None, None) if present is None else present[:2]
    factor_ridge = _best_ridge(features, weights, sketch, config, for_factors)
    if side.bias is None:
        return Pull(factor_ridge, 1.0)
    biases = side.bias[:, None]
    return Pull(factor_ridge, _best_ridge(features, np.sign(weights), biases, config, for_bias))


class FeatureRegression:
    """``weights`` are those of the rows' penalties: zero for a row without ratings."""

    def __init__(self, features: Any, weights: Doubles, pull: Pull, config: Config) -> None:
        self.features = features
        self.pull = pull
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

    @property
    def is_faint(self) -> bool:
        """Whether the features predicted so little that their ridge leaves hardly any pull."""
        return bool(self.pull.factor_ridge >= _FAINT * self._weights[self._weights > 0].mean())

    def improve(self, side: Side) -> Side:
        """Move the side's map toward the best for its rows, and return each row's prior mean."""
        assert isinstance(side, MappedSide)
        map_, pull = side.map, self.pull
        n_sweeps = _SWEEPS if map_.factors.any() else _FIRST_SWEEPS
        factors = self._predict(map_.factors)
        self._factor_regression.improve(
            side.factors, factors, map_.factors, pull.factor_ridge, n_sweeps
        )
        if self._bias_regression is None or side.bias is None or map_.bias is None:
            factors *= pull.strength
            return Side(factors, None)
        bias = self._predict(map_.bias[:, None])
        self._bias_regression.improve(
            side.bias[:, None], bias, map_.bias[:, None], pull.bias_ridge, n_sweeps
        )
        return Side(factors, bias[:, 0])

    def cost(self, side: Side, penalties: RowPenalties, level: float) -> float:
        """Return what the side and its map add to the objective."""
        assert isinstance(side, MappedSide)
        map_ = side.map
        own_factors = side.factors - self._predict(map_.factors)
        map_cost = level * self.pull.factor_ridge * np.square(map_.factors).sum(dtype=np.float64)
        own_bias = None
        if side.bias is not None and map_.bias is not None:
            own_bias = side.bias - self._predict(map_.bias[:, None])[:, 0]
            map_cost += (
                BIAS_PENALTY * self.pull.bias_ridge * np.square(map_.bias).sum(dtype=np.float64)
            )
        cost = float(sum(penalties.costs(own_factors, own_bias, self._n_threads)) + map_cost)
        if (strength := self.pull.strength) == 1:
            return cost
        plain_cost, _ = penalties.costs(side.factors, None, self._n_threads)
        return strength * cost + (1 - strength) * plain_cost

    @contextmanager
    def penalized(self, side: Side) -> Iterator[tuple[Reals, Doubles]]:
        """Yield the rows whose lengths are penalized, and their weights. Edits are kept."""
        assert isinstance(side, MappedSide)
        predict, map_ = self._predict, side.map.factors
        n_rows, strength = len(side.factors), self.pull.strength
        parts = [side.factors - predict(map_), map_]
        weights = strength * np.r_[self._weights, np.full(len(map_), self.pull.factor_ridge)]
        if strength < 1:
            parts.append(side.factors)
            weights = np.r_[weights, (1 - strength) * self._weights]
        rows = np.concatenate(parts)
        yield rows, weights
        map_[:] = rows[n_rows : n_rows + len(map_)]
        np.add(rows[:n_rows], predict(map_), out=side.factors)


Regressions: TypeAlias = Pair[FeatureRegression | None]
