"""Rows grouped by length and padded, so that few shapes are compiled and little is padding."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Integers, Reals
from ..base import Rows

_ELEMENTS = 1 << 21  # in the design matrices and systems of one batch
_SHORTEST = 16


@dataclass(frozen=True)
class Batch:
    """Copies of the first row fill the batch; only the first ``size`` rows count."""

    size: int
    rows: Integers
    counts: Integers
    present: NDArray[np.bool_]  # rows by length: False in the padding
    columns: NDArray[np.int32]
    values: Reals
    weights: Reals  # zero in the padding


def _power_above(base: int, values: Integers | int) -> Integers:
    powers = base ** np.arange(int(62 / np.log2(base)), dtype=np.int64)
    return np.asarray(powers[np.searchsorted(powers, values)])


def batches(ratings: Rows, chosen: Integers, rank: int, least_height: int = 64) -> Iterator[Batch]:
    """Yield the chosen rows, none of them empty. Lengths are powers of 2, and heights of 8."""
    lengths = _power_above(2, np.maximum(ratings.counts[chosen], _SHORTEST))
    for length in np.unique(lengths).tolist():
        same_length = chosen[lengths == length]
        max_height = max(1, _ELEMENTS // ((length + rank) * (rank + 8)))
        height = min(max_height, int(_power_above(8, max(len(same_length), least_height))))
        for first in range(0, len(same_length), height):
            taken = same_length[first : first + height]
            rows = np.r_[taken, np.full(height - len(taken), taken[0])]
            counts = ratings.counts[rows]
            present = np.arange(length) < counts[:, None]
            at = ratings.indptr[rows, None] + np.where(present, np.arange(length), 0)
            values = ratings.values[at]
            weights = np.ones_like(values) if ratings.weights is None else ratings.weights[at]
            weights[~present] = 0
            yield Batch(len(taken), rows, counts, present, ratings.indices[at], values, weights)
