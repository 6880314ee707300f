"""What the workers hold: blocks of ratings, and parts of the factors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.memory import HoldsArrays
from ..._base.types import Doubles, Integers, Reals
from ..._problem.config import Config
from ..base import Outcome
from .cluster import Future, memory_per_thread, near

_LEAST_RATINGS = 100_000  # in a block
_MOST_RATINGS = 16_000_000
_BYTES_TO_BUILD = 400  # of a thread's memory for each rating; building peaks at about a sixth
# A block that refers to this fraction of the fixed rows up to its last one is given them all.
# Picking out so many would cost more than taking the rest too.
_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Block(HoldsArrays):
    """As ``Rows``, but an index is a place in ``needs``, the fixed rows that it is given."""

    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    weights: Reals | None
    needs: NDArray[np.int32]

    def among_all_rows(self) -> "Block":
        """Return the block with indices into all the fixed rows, for a task that has them all."""
        if self.needs[-1] == len(self.needs) - 1:  # none is left out
            return self
        return replace(self, indices=self.needs.take(self.indices))


@dataclass(frozen=True, eq=False)
class Part(HoldsArrays):
    """Some rows of one side's parameters, with what a task needs to know of them."""

    first: int
    factors: Reals
    bias: Reals | None
    normalized_totals: Any = None  # the rows' weights in the moments
    penalties: Doubles | None = None  # at a level of 1
    means: Reals | None = None  # of their priors
    mean_biases: Reals | None = None
    core: Doubles | None = None  # their term of the core moments, once they are rotated
    outcome: Outcome | None = None  # of the half-sweep that gave them


@dataclass(frozen=True, eq=False)
class Message(HoldsArrays):
    """The rows of a fixed part that one block refers to."""

    span: slice  # of the block's needs
    factors: Reals
    bias: Reals | None
    core: Doubles | None


def make_block(
    indptr: Integers, indices: NDArray[np.int32], values: Reals, weights: Reals | None
) -> Block:
    wanted = np.zeros(int(indices.max(initial=0)) + 1, bool)
    wanted[indices] = True
    if wanted.mean() > _NEARLY_ALL:
        return Block(indptr, indices, values, weights, np.arange(len(wanted), dtype=np.int32))
    places = np.cumsum(wanted, dtype=np.int32) - 1
    return Block(indptr, places[indices], values, weights, np.flatnonzero(wanted).astype(np.int32))


def needs_at_most(n_referred: int, n_fixed: int) -> int:
    """Return the most fixed rows that a block is given if it refers to up to ``n_referred``."""
    return min(int(n_referred / _NEARLY_ALL), n_fixed)


def needs_of(block: Block) -> NDArray[np.int32]:
    return block.needs


def count_blocks(client: Any, n_ratings: int, n_slots: int, config: Config) -> int:
    """Return the fewest blocks that fit the workers and keep all threads busy while being built."""
    if config.n_partitions is not None:
        return config.n_partitions
    if n_ratings < _LEAST_RATINGS * n_slots:
        return math.ceil(n_ratings / _LEAST_RATINGS)
    most_ratings = min(_MOST_RATINGS, memory_per_thread(client) / _BYTES_TO_BUILD)
    return n_slots * math.ceil(n_ratings / most_ratings / n_slots)


def cut(counts: Integers, n_blocks: int, rank: int) -> Integers:
    """Return the first row of each block, and then the end. Each row costs a few extra ratings."""
    cum_cost = np.r_[0, np.cumsum(counts + rank // 4)]
    marks = np.linspace(0, cum_cost[-1], min(n_blocks, len(counts)) + 1)[1:-1]
    return np.unique(np.r_[0, np.searchsorted(cum_cost, marks), len(counts)])


@dataclass(eq=False)
class Partitioning:
    """One side's blocks. Dask computes a lost one again; one that was uploaded has a ``reload``."""

    cuts: Integers
    blocks: list[Future]
    n_ratings: int
    longest: int
    most_needs: int  # the fixed rows that a block is given, at most
    column_totals: NDArray[Any]
    reload: Callable[[int, str], Future] | None = None

    def __post_init__(self) -> None:
        self._needs: dict[int, Future] = {}

    def restore(self, owners: list[str]) -> None:
        """Upload the blocks that are missing, each to its owner."""
        for at, block in enumerate(self.blocks):
            if self.reload is not None and (block is None or block.status != "finished"):
                self.blocks[at] = self.reload(at, owners[at])
                self._needs.pop(at, None)

    def needs(self, client: Any, at: int) -> Future:
        if at not in self._needs:
            self._needs[at] = client.submit(needs_of, self.blocks[at], **near(None))
        return self._needs[at]
