"""From the mean of the draws to what a model keeps."""

from dataclasses import replace

import numpy as np

from ..._backends.base import Side
from ..._base.types import Pair, Reals
from ..._model.features import FeatureModel
from ..._model.prior import CountRange, LearntPrior
from ..._problem.config import Config
from ..._problem.rows import Sizes
from ..features import FeatureRegression, choose_ridges
from ..outcome import as_parameters, feature_model
from ..start import with_map
from ..trainer import FitInputs
from .average import Average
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


def mapped_features(inputs: FitInputs, rows: Side, side: int) -> tuple[FeatureModel | None, Reals]:
    """Return the given features of one side with their map, and the joined rows less its means.

    The map is fitted before the rest of the prior, since a row without ratings has nothing else.
    """
    matrix, config = inputs.feature_matrices()[side], inputs.config
    if matrix is None:
        return None, joined(rows)
    mapped, weights = with_map(rows, matrix, config), np.sqrt(inputs.problem.sizes[side].counts)
    prior = FeatureRegression(matrix, weights, choose_ridges(matrix, weights, rows, config), config)
    residuals = joined(rows) - joined(prior.improve(mapped))
    return feature_model(inputs.features[side], mapped), residuals


def learnt_prior(
    inputs: FitInputs, rows: Side, side: int, sampler: Sampler, average: Average
) -> LearntPrior:
    """Return the prior under which the rows of one side are solved when new ratings come."""
    config, variances = inputs.config, average.variances(side)
    features, residuals = mapped_features(inputs, rows, side)
    map_ = sampler.hierarchies[side].best_map(residuals, variances, _SWEEPS_FOR_THE_MAP)
    penalties = average.noise_variance / variances[RESIDUAL]
    return LearntPrior(
        features=features,
        map=as_parameters(as_side(map_, config)),
        counts=CountRange.of(sampler.sizes[side].counts),
        factor_penalties=penalties[: config.rank],
        bias_penalty=float(penalties[-1]),
    )
