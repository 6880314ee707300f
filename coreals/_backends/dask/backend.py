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
from ..held import Held
from .blocks import Spread, count_blocks, cut, make_block, needs_at_most
from .cluster import Future, connected, slots, upload
from .half_sweep import spread_half_sweep
from .resident import Resident


def _spread(client: Any, rows: Rows, config: Config) -> Spread:
    n_blocks = count_blocks(client, len(rows.values), len(slots(client)), config)
    cuts = cut(rows.counts, n_blocks, config.rank)
    indptr, indices, values, weights = rows.indptr, rows.indices, rows.values, rows.weights

    def load(at: int, address: str) -> Future:
        starts = indptr[cuts[at] : cuts[at + 1] + 1]
        span = slice(starts[0], starts[-1])
        some = None if weights is None else weights[span]
        block = make_block(starts - starts[0], indices[span], values[span], some)
        return upload(client, block, address)

    n_referred = min(int(np.diff(indptr[cuts]).max()), int(np.count_nonzero(rows.column_totals)))
    most = needs_at_most(n_referred, len(rows.column_totals))
    blocks = [None] * (len(cuts) - 1)
    return Spread(cuts, blocks, len(values), int(rows.counts.max()), most, rows.column_totals, load)


class DaskBackend(Backend):
    # A sampler's prior is a regression on all the ratings, which is not spread over workers.
    methods = frozenset(name for name, method in METHODS.items() if not method.draws)
    options = frozenset(BACKEND_OPTIONS + CLUSTER_OPTIONS)
    obeys_n_threads = False  # the cluster's are set when it starts

    def __init__(self) -> None:
        # A fit may prepare the same rows for two methods, and they are uploaded once.
        self._spreads: WeakKeyDictionary[Rows, Spread] = WeakKeyDictionary()

    def running(self) -> AbstractContextManager[object]:
        return connected()

    def _spread_of(self, rows: Rows, config: Config) -> Spread:
        if rows not in self._spreads:
            self._spreads[rows] = _spread(Client.current(), rows, config)
        return self._spreads[rows]

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        return spread_half_sweep(Client.current(), self._spread_of(rows, config), config)

    def hold(
        self, rows: Pair[Rows], config: Config, sides: Pair[Side], weights: Pair[Doubles]
    ) -> Held:
        spreads = Pair(self._spread_of(rows.users, config), self._spread_of(rows.items, config))
        return Resident(Client.current(), spreads, config, sides, weights)
