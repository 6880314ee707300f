"""The backend, for ratings that the driver holds. ingest.py reads those that it does not."""

from contextlib import AbstractContextManager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from distributed import Client

from ..._base.types import Doubles, Pair
from ..._problem.config import BACKEND_OPTIONS, CLUSTER_OPTIONS, Config
from ..._problem.methods import METHODS
from ..base import Backend, HalfSweep, Rows, Side
from ..factor_store import FactorStore
from .blocks import Partitioning, count_blocks, cut, make_block, needs_at_most
from .cluster import Future, connected, slots, upload
from .half_sweep import distributed_half_sweep
from .store import ClusterStore


def _partition(client: Any, rows: Rows, config: Config) -> Partitioning:
    n_blocks = count_blocks(client, len(rows.values), len(slots(client)), config)
    cuts = cut(rows.counts, n_blocks, config.rank)
    indptr, indices, values, weights = rows.indptr, rows.indices, rows.values, rows.weights

    def load(at: int, address: str) -> Future:
        starts = indptr[cuts[at] : cuts[at + 1] + 1]
        span = slice(starts[0], starts[-1])
        block_weights = None if weights is None else weights[span]
        block = make_block(starts - starts[0], indices[span], values[span], block_weights)
        return upload(client, block, address)

    n_referred = min(int(np.diff(indptr[cuts]).max()), int(np.count_nonzero(rows.column_totals)))
    most_needs = needs_at_most(n_referred, len(rows.column_totals))
    blocks = [None] * (len(cuts) - 1)
    return Partitioning(
        cuts, blocks, len(values), int(rows.counts.max()), most_needs, rows.column_totals, load
    )


class DaskBackend(Backend):
    methods = frozenset(name for name, method in METHODS.items() if method.runs_on_workers)
    options = frozenset(BACKEND_OPTIONS + CLUSTER_OPTIONS)
    obeys_n_threads = False  # the cluster's are set when it starts

    def __init__(self) -> None:
        # A fit may prepare the same rows for two methods, and they are uploaded once.
        self._partitionings: WeakKeyDictionary[Rows, Partitioning] = WeakKeyDictionary()

    def running(self) -> AbstractContextManager[object]:
        return connected()

    def _partitioning_of(self, rows: Rows, config: Config) -> Partitioning:
        if rows not in self._partitionings:
            self._partitionings[rows] = _partition(Client.current(), rows, config)
        return self._partitionings[rows]

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        return distributed_half_sweep(Client.current(), self._partitioning_of(rows, config), config)

    def make_store(
        self, rows: Pair[Rows], config: Config, sides: Pair[Side], weights: Pair[Doubles]
    ) -> FactorStore:
        partitionings = Pair(
            self._partitioning_of(rows.users, config), self._partitioning_of(rows.items, config)
        )
        return ClusterStore(Client.current(), partitionings, config, sides, weights)
