"""Bring ratings together by row, keeping their order, in tasks whose results can be spilled."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import getitem
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.memory import HoldsArrays
from ..._base.types import Integers
from ..._data.repeats import Columns
from .cluster import Future

FAN_OUT = 32  # more blocks take several rounds, so that the tasks do not grow as their square


@dataclass(frozen=True, eq=False)
class CooEntries(HoldsArrays):
    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: NDArray[Any]
    times: NDArray[Any] | None = None
    weights: NDArray[Any] | None = None

    @property
    def data(self) -> Columns:
        return Columns(self.values, self.times, self.weights)

    def take(self, chosen: Any) -> "CooEntries":
        return CooEntries(self.rows[chosen], self.columns[chosen], *self.data.take(chosen))


def join(parts: Sequence[CooEntries | None]) -> CooEntries | None:
    found = [vars(part).values() for part in parts if part is not None]
    if not found:
        return None
    joined: list[Any] = [
        None if arrays[0] is None else np.concatenate(arrays) for arrays in zip(*found, strict=True)
    ]
    return CooEntries(*joined)


def split(entries: CooEntries | None, cuts: Integers) -> list[CooEntries | None]:
    if entries is None:
        return [None] * (len(cuts) - 1)
    owners = np.repeat(np.arange(len(cuts) - 1, dtype=np.uint8), np.diff(cuts))
    owners = owners[entries.rows - np.int32(cuts[0])]
    ends = np.cumsum(np.bincount(owners, minlength=len(cuts) - 1))
    groups = np.split(np.argsort(owners, kind="stable"), ends[:-1])
    return [entries.take(group) if len(group) else None for group in groups]


def shuffle(client: Any, pieces: Sequence[Future], cuts: Integers) -> list[list[Future]]:
    """Return, for each block of rows, futures of its entries: each a CooEntries, or None."""
    n_blocks = len(cuts) - 1
    if n_blocks == 1:
        return [list(pieces)]
    width = n_blocks if n_blocks <= FAN_OUT else min(FAN_OUT, -(-n_blocks // (FAN_OUT // 2)))
    bounds = np.linspace(0, n_blocks, width + 1).astype(int)
    split_pieces = client.map(split, pieces, cuts=cuts[bounds], pure=False)
    flat = client.map(
        getitem,
        [piece for piece in split_pieces for _ in range(width)],
        [*range(width)] * len(split_pieces),
        pure=False,
    )
    blocks = []
    for at in range(width):
        routed = flat[at::width]
        group_cuts = cuts[bounds[at] : bounds[at + 1] + 1]
        if len(group_cuts) > 2:
            runs = [routed[first : first + width] for first in range(0, len(routed), width)]
            routed = [client.submit(join, run, pure=False) for run in runs]
        blocks += shuffle(client, routed, group_cuts)
    return blocks
