"""From the mean of the draws to what a model keeps."""

from dataclasses import replace

import numpy as np

from ..._backends.base import Side
from ..._base.types import Pair, Reals
from ..._model.learnt_prior import CountRange, LearntPrior
from ..._problem.config import Config
from ..._problem.rows import Sizes
from ..outcome import SampledSide, as_parameters
from .average import Average
from .beginning import joined
from .hierarchy import RESIDUAL
from .sampler import Sampler

_SWEEPS_FOR_THE_MAP = 12


def as_side(rows: Reals, config: Config) -> Side:
    """A copy of joined rows."""
    return Side(rows[:, : config.rank].copy(), rows[:, -1].copy() if config.biases else None)


def centred(sides: Pair[Side], sizes: Pair[Sizes]) -> tuple[Pair[Side], float]:
    """The sides with biases of mean zero, which an unknown id gets; and what the mean must gain."""
    results, shift = [], 0.0
    for side, (counts, _) in zip(sides, sizes, strict=True):
        if side.bias is not None:
            mean = float(side.bias[counts > 0].mean(dtype=np.float64))
            side = replace(side, bias=np.where(counts > 0, side.bias - mean, side.bias))
            shift += mean
        results.append(side)
    return Pair(*results), shift


def with_learnt_prior(
    sides: Pair[Side], side: int, sampler: Sampler, average: Average
) -> SampledSide:
    """One side, with the prior under which its rows are solved when new ratings come."""
    config, variances = sampler.config, average.variances(side)
    common, pattern, given = sampler.hierarchies[side].best_map(
        joined(sides[side]), variances, _SWEEPS_FOR_THE_MAP
    )
    penalties = average.noise_variance / variances[RESIDUAL]
    prior = LearntPrior(
        map=as_parameters(as_side(np.concatenate([common, pattern]), config)),
        counts=CountRange.of(sampler.sizes[side].counts),
        penalties=penalties[: config.rank],
        bias_penalty=float(penalties[-1]),
    )
    return SampledSide(sides[side].factors, sides[side].bias, as_side(given, config), prior)
