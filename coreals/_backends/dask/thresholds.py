"""fast-core's exact thresholds, over factors that are in parts.

Each part reports its sorted magnitudes a gap apart, which are its quantiles. These bracket the s-th
largest of all, and then the parts send only what lies in the bracket. Each message is about the
square root of a part's size.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Integers, Reals
from ..._problem.config import Config
from ..._problem.sketch import n_kept
from ..cython.flags import Thresholds
from .blocks import Part

Between = tuple[Integers, Integers, Reals, Integers]  # counts above; column, magnitude, position


def _magnitudes(part: Part, pooled: bool) -> Reals:
    """Return the magnitudes, of shape (rank, rows), or if pooled of shape (1, rows * rank)."""
    return np.abs(part.factors).reshape(1, -1) if pooled else np.abs(part.factors.T, order="C")


def quantiles_of(part: Part, pooled: bool, gap: int) -> Reals:
    return np.sort(_magnitudes(part, pooled))[:, ::-1][:, gap - 1 :: gap].copy()


def bracket(part_quantiles: Sequence[Reals], s: int, gap: int) -> tuple[Reals, Reals]:
    """Return the quantiles just below and above each line's s-th largest, of shape (lines, 1).

    At least (q + 1) gap magnitudes reach quantile q, and at most q gap + parts (gap - 1) exceed it.
    """
    quantiles = np.sort(np.concatenate(part_quantiles, axis=1))[:, ::-1]
    quantiles = np.pad(quantiles, ((0, 0), (1, 1)), constant_values=((0, 0), (np.inf, -1)))
    low = -(-s // gap) - 1
    high = (s - 1 - len(part_quantiles) * (gap - 1)) // gap
    at = np.clip([low + 1, high + 1], 0, quantiles.shape[1] - 1)
    return quantiles[:, at[0], None], quantiles[:, at[1], None]


def between(part: Part, pooled: bool, bounds: tuple[Reals, Reals]) -> Between:
    lines = _magnitudes(part, pooled)
    first = part.first * (part.factors.shape[1] if pooled else 1)
    columns, places = np.nonzero((lines >= bounds[0]) & (lines <= bounds[1]))
    return (lines > bounds[1]).sum(axis=1), columns, lines[columns, places], places + first


def choose(parts: Sequence[Between], s: int, rank: int, pooled: bool) -> Thresholds:
    above: NDArray[Any] = np.sum([part[0] for part in parts], axis=0)
    columns, sizes, places = (np.concatenate([part[j] for part in parts]) for j in (1, 2, 3))
    order = np.lexsort((places, -sizes, columns))
    last = order[np.searchsorted(columns[order], np.arange(len(above))) + s - above - 1]
    if not pooled:
        return Thresholds(sizes[last], places[last].astype(np.int32))
    row, column = divmod(int(places[last[0]]), rank)
    return Thresholds(sizes[last].repeat(rank), (row - (np.arange(rank) > column)).astype(np.int32))


def thresholds_of(parts: Sequence[Any], n: int, config: Config, run: Callable[..., Any]) -> Any:
    """Return the thresholds of the core elements, over n rows that are in parts.

    ``run`` calls a function, or submits it; in that case the parts and the result are futures.
    """
    pooled = config.selection == "block"
    columns = config.rank if pooled else 1
    s = int(n_kept(config, n, columns))
    gap = math.isqrt(n * columns // len(parts)) + 1
    bounds = run(bracket, [run(quantiles_of, part, pooled, gap) for part in parts], s, gap)
    return run(choose, [run(between, p, pooled, bounds) for p in parts], s, config.rank, pooled)
