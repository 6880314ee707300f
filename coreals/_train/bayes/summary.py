"""From the mean of the draws to what a model keeps."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._backends.base import Side
from ..._base.types import Integers, Pair, Reals
from ..._model.learnt_prior import CountRange, LearntPrior
from ..._problem.config import Config
from ..._problem.rows import Sizes
from ..features import FeaturePrior, MappedSide, choose_ridges
from ..outcome import SampledSide, as_parameters
from ..start import with_map
from .average import Average
from .hierarchy import RESIDUAL
from .initialization import joined
from .sampler import Sampler

_SWEEPS_FOR_THE_MAP = 12


def as_side(rows: Reals, config: Config) -> Side:
    """A copy of joined rows."""
    return Side(rows[:, : config.rank].copy(), rows[:, -1].copy() if config.biases else None)


def centred(sides: Pair[Side], sizes: Pair[Sizes]) -> tuple[Pair[Side], float]:
    """The sides with biases of mean zero, which an unknown id gets; and what the mean must gain.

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


def _by_features(own: Side, features: Any, counts: Integers, config: Config) -> tuple[Side, Reals]:
    """The map of the user's features, and the joined rows less what it predicts.

    It is fitted before the rest of the prior, since a row without ratings has nothing else.
    """
    if features is None:
        return Side(own.factors[:0], None), joined(own)
    mapped, weights = with_map(own, features, config), np.sqrt(counts)
    assert isinstance(mapped, MappedSide)
    prior = FeaturePrior(features, weights, choose_ridges(features, weights, own, config), config)
    return mapped.map, joined(own) - joined(prior.improve(mapped))


def with_learnt_prior(
    own: Side, side: int, features: Any, sampler: Sampler, average: Average
) -> SampledSide:
    """One side, with the prior under which its rows are solved when new ratings come."""
    config, variances, counts = sampler.config, average.variances(side), sampler.sizes[side].counts
    of_features, rest = _by_features(own, features, counts, config)
    map_ = sampler.hierarchies[side].best_map(rest, variances, _SWEEPS_FOR_THE_MAP)
    penalties = average.noise_variance / variances[RESIDUAL]
    prior = LearntPrior(
        map=as_parameters(as_side(map_, config)),
        counts=CountRange.of(counts),
        penalties=penalties[: config.rank],
        bias_penalty=float(penalties[-1]),
    )
    return SampledSide(own.factors, own.bias, of_features, prior)
