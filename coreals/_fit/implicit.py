"""Defaults for implicit feedback. docs/implicit.md gives the reasoning."""

import math
from collections.abc import Sequence

import numpy as np

from .._config import Config
from .._objective import strength
from .._types import Doubles, Reals
from ..backends import Rows

_SAMPLE = 100_000
START = 1.0
C = 0.7


def resolve_alpha(config: Config, counts: Reals, shape: tuple[int, int]) -> float:
    """The sparser the data, the more an observed cell must outweigh an absent one."""
    if not isinstance(config.alpha, str):
        return config.alpha
    mean_weight = float(np.clip(0.3 * math.sqrt(math.prod(shape) / len(counts)), 2, 7))
    sample = strength(config, counts[:: max(1, len(counts) // _SAMPLE)])
    return mean_weight / float(sample.mean(dtype=np.float64))


def default_reg(config: Config, rows: Sequence[Rows], sizes: Sequence[Doubles]) -> float:
    """A penalty near the largest singular value that chance alone would give the matrix."""
    n = len(rows[0].values)
    roots = [math.sqrt(np.square(side.counts, dtype=np.float64).sum() / n) for side in rows]
    confidence = 1 + float(rows[0].totals.sum()) / n
    # The second bound is at most half the leading singular value, so that it always survives.
    penalty = min(C * sum(roots) * math.sqrt(confidence), 0.8 * max(roots) * confidence)
    if config.reg_scaling == "none":
        return penalty
    typical = [float(side.counts @ size) / n for side, size in zip(rows, sizes, strict=True)]
    return penalty / math.sqrt(math.prod(typical))


def first_size(config: Config, n_items: int) -> float:
    return START / math.sqrt(config.rank)
