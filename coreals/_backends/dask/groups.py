"""Which worker solves which blocks, and whether it has room for that."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base.advice import adjust, with_remedies
from ..._problem.config import Config
from .blocks import Partitioning
from .cluster import memory_per_thread, owners_in_runs

_MOST_OF_MEMORY = 0.5  # the rest is for Python, the block, and the worker's own parts
_MEMORY_FRACTION = 0.25  # of a worker's memory, for its blocks; and again for all the fixed factors


class Group(NamedTuple):
    """A run of blocks that one task solves. Its rows are a part of the factors."""

    blocks: slice
    rows: slice
    worker: str
    n_threads: int


class Layout(NamedTuple):
    groups: list[Group]
    #: Whether every worker is sent all the fixed factors. If they would not fit, each block is sent
    #: the rows that it refers to, which takes a task for every block and every part.
    broadcasts: bool


def require_worker_memory(client: Any, partitioning: Partitioning, config: Config) -> None:
    memory = memory_per_thread(client)
    # A block's fixed rows are held twice: as they arrive, and as the kernels read them.
    peak = 2 * partitioning.most_needs * config.rank * np.dtype(config.dtype).itemsize
    if peak > _MOST_OF_MEMORY * memory:
        problem = (
            f"a block refers to {partitioning.most_needs:,} rows of factors, which takes "
            f"{peak / _MOST_OF_MEMORY / 1e9:.2g} GB for each thread of a worker, and they have "
            f"{memory / 1e9:.2g} GB"
        )
        remedies = adjust("raise {}", "n_partitions"), adjust("lower {}", "rank"), "give them more"
        raise MemoryError(with_remedies(problem, *remedies))


def lay_out(client: Any, partitioning: Partitioning, config: Config, places: list[str]) -> Layout:
    """Return a group for each worker, with all its threads; or for each block if memory is short.

    ``places`` has a worker for each thread. Blocks that were uploaded and are lost are put back.
    """
    owners = owners_in_runs(places, len(partitioning.blocks))
    partitioning.restore(owners)
    itemsize = np.dtype(config.dtype).itemsize
    memory = _MEMORY_FRACTION * memory_per_thread(client) * min(map(places.count, set(places)))
    broadcasts = len(partitioning.column_totals) * config.rank * itemsize <= memory
    n_ratings = partitioning.n_ratings * max(map(owners.count, set(owners))) / len(owners)
    is_one_task = broadcasts and n_ratings * (4 + 2 * itemsize) <= memory
    starts = [at for at in range(len(owners)) if at == 0 or owners[at] != owners[at - 1]]
    bounds = [*starts, len(owners)] if is_one_task else range(len(owners) + 1)
    groups = [
        Group(
            blocks=slice(first, end),
            rows=slice(int(partitioning.cuts[first]), int(partitioning.cuts[end])),
            worker=owners[first],
            n_threads=places.count(owners[first]) if is_one_task else 1,
        )
        for first, end in pairwise(bounds)
    ]
    return Layout(groups, broadcasts)
