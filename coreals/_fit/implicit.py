"""Defaults for implicit feedback. docs/implicit.md gives the reasoning."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Doubles, Reals
from .._config import Config
from .._objective import strength

if TYPE_CHECKING:
    from .problem import Sizes

_SAMPLE = 100_000
_SCALED_SHARE = 0.5  # of the penalty, where reg_scaling is not given


def sample_step(n: int) -> int:
    """Every so many of the n counts, by user, set alpha."""
    return max(1, n // _SAMPLE)


def resolve_alpha(config: Config, sample: Reals, n: int, shape: tuple[int, int]) -> float:
    """The sparser the data, the more an observed cell must outweigh an absent one."""
    if not isinstance(config.alpha, str):
        return config.alpha
    mean_weight = float(np.clip(0.3 * math.sqrt(math.prod(shape) / n), 2, 7))
    return mean_weight / float(strength(config, sample).mean(dtype=np.float64))


def default_penalty(
    config: Config, rows: Sequence["Sizes"], sizes: Sequence[Doubles]
) -> tuple[float, float]:
    """The penalty for each unit of a row's size, and for each row.

    On a typical entry's rows it is near the largest singular value that chance alone would give.
    """
    n = int(rows[0].counts.sum())
    roots = [math.sqrt(np.square(side.counts, dtype=np.float64).sum() / n) for side in rows]
    confidence = 1 + float(rows[0].totals.sum()) / n
    # The second bound is below the leading singular value, so that one always survives.
    penalty = min(0.7 * sum(roots) * math.sqrt(confidence), 0.8 * max(roots) * confidence)
    typical = [float(side.counts @ size) / n for side, size in zip(rows, sizes, strict=True)]
    scaled = {None: _SCALED_SHARE, "none": 0}.get(config.reg_scaling, 1)
    return scaled * penalty / math.sqrt(math.prod(typical)), (1 - scaled) * penalty
