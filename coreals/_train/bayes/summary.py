"""From the mean of the draws to what a model keeps."""

from dataclasses import replace

import numpy as np

from ..._backends.base import Side
from ..._base.types import ITEMS, Pair, Reals
from ..._model.features import FeatureModel
from ..._model.prior import CountRange, LearntPrior
from ..._problem.config import Config
from ..._problem.rows import Interactions, Sizes
from ..outcome import as_parameters, feature_model
from ..start import with_map
from ..trainer import FitInputs
from .average import Average
from .cold_map import cold_map
from .hierarchy import RESIDUAL
from .initialization import joined
from .sampler import Sampler

_SWEEPS_FOR_THE_MAP = 12


def as_side(rows: Reals, config: Config) -> Side:
    """Return a copy of joined rows."""
    return Side(rows[:, : config.rank].copy(), rows[:, -1].copy() if config.biases else None)


def centred(sides: Pair[Side], sizes: Pair[Sizes]) -> tuple[Pair[Side], float]:
    """Return the sides with biases of mean zero, as an unknown id has; and the mean's gain.

    Such an id may be a rare one, or a new one that will be popular. The weights are a compromise.
    """
    results, shift = [], 0.0
    for side, (counts, _) in zip(sides, sizes, strict=True):
        if side.bias is not None:
            mean = float(np.average(side.bias, weights=np.sqrt(counts)))
            side = replace(side, bias=np.where(counts > 0, side.bias - mean, side.bias))
            shift += mean
        results.append(side)
    return Pair(*results), shift


def _mapped_features(
    inputs: FitInputs, sides: Pair[Side], side: int, shift: float = 0.0
) -> FeatureModel | None:
    """Return them with the map that best predicts the ratings less ``shift``."""
    features, config, ratings = inputs.features[side], inputs.config, inputs.problem.ratings
    if features is None:
        return None
    assert isinstance(ratings, Interactions)
    if shift:
        ratings = ratings._replace(values=ratings.values - shift)
    if side == ITEMS:
        ratings = ratings.transposed(len(sides.items.factors), config.n_threads)
    matrix = inputs.feature_matrices()[side]
    map_, intercept = cold_map(
        ratings, matrix, joined(sides[side]), joined(sides[1 - side]), config
    )
    mapped, constant = (as_parameters(as_side(each, config)) for each in (map_, intercept[None]))
    return FeatureModel(features.encoding, features.matrix, mapped, intercept=constant)


def features_for_validation(
    inputs: FitInputs, sides: Pair[Side], side: int, shift: float
) -> FeatureModel | None:
    """Return one side's features. Their map is slow to find, so it is zeros unless it is read."""
    if inputs.validates_cold_rows[side]:
        return _mapped_features(inputs, sides, side, shift)
    mapped = with_map(sides[side], inputs.feature_matrices()[side], inputs.config)
    return feature_model(inputs.features[side], mapped)


def learnt_prior(
    inputs: FitInputs, sides: Pair[Side], side: int, sampler: Sampler, average: Average
) -> LearntPrior:
    """Return the prior under which the rows of one side are solved when new ratings come."""
    config, variances = inputs.config, average.variances(side)
    # The given features come first, since a row without ratings has nothing else.
    features, residuals = _mapped_features(inputs, sides, side), joined(sides[side])
    if features is not None:
        factors, bias = features.means(np.arange(len(residuals)))
        residuals = residuals - joined(Side(factors, bias if config.biases else None))
    map_ = sampler.hierarchies[side].best_map(residuals, variances, _SWEEPS_FOR_THE_MAP)
    penalties = average.noise_variance / variances[RESIDUAL]
    return LearntPrior(
        features=features,
        map=as_parameters(as_side(map_, config)),
        counts=CountRange.of(sampler.sizes[side].counts),
        factor_penalties=penalties[: config.rank],
        bias_penalty=float(penalties[-1]),
    )
