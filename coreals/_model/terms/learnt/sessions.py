"""Session-based kNN: what others had next, after a run of events like the user's latest.

Transitions look at one item at a time, and this term at several together. It needs an order, so it
reads only the events that are alone in their baskets.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ...._base.types import Doubles, Integers, Reals
from ...._kernels.sessions import following_items
from ...._kernels.sparse import locate
from ...._problem.event_log import EventLog
from ...._problem.neighbours import Sparse
from ...._problem.rows import entries_between
from ...query import Query
from ...summands import SparseProduct, SparseScores
from ..base import Parts, TermInputs, events_in, histories_of
from .base import SparseTerm

N_COMPARED, DECAY = 20, 0.9
RULE = {
    "n_anchors": 5,
    "n_compared": N_COMPARED,
    "decay": DECAY,
    "power": 4,
    "n_following": 6,
    "reach": 20,
}
MOST_EVENTS = 500  # of an item; the latest are kept
N_KEPT = 200
SHARPNESS = 1000.0  # a share of the votes of 1 over this is where the logarithm bends


def _latest_singles(log: EventLog) -> tuple[Integers, Integers, Reals]:
    """Return the indptr, the positions and the weights of the users' events that are compared."""
    n_later = log.indptr[log.users + 1] - 1 - np.arange(len(log))
    positions = np.flatnonzero((n_later < N_COMPARED) & (log.baskets.sizes == 1))
    return np.searchsorted(positions, log.indptr), positions, DECAY ** n_later[positions]


def _without_zeros(items: NDArray[np.int32], values: Reals) -> Sparse:
    """Return a table that has a row for each user as a CSR matrix."""
    is_kept, indptr = values > 0, np.zeros(len(items) + 1, np.int64)
    is_kept.sum(axis=1).cumsum(out=indptr[1:])
    return indptr, items[is_kept], values[is_kept]


@dataclass(frozen=True, eq=False)
class SimilarSessions(SparseTerm):
    name = "similar sessions"

    items: NDArray[np.int32]  # the histories, parted by -1s
    indptr: Integers  # of ``events``, by item
    events: NDArray[np.int32]

    @property
    def input_names(self) -> tuple[str, ...]:
        return ("votes",)

    @classmethod
    def fit(cls, inputs: TermInputs) -> Self:
        log = events_in(inputs)
        log = log.subset(log.baskets.sizes == 1)
        places = np.arange(len(log)) + log.users
        items = np.full(len(log) + log.n_users, -1, np.int32)
        items[places] = log.items
        # Where times only order each user's events, those nearest the end count as the latest.
        times = log.times if log.clock.period else log.times - log.last_times(0)[log.users]
        order = np.lexsort((times, log.items))
        ends = np.cumsum(np.bincount(log.items, minlength=inputs.data.n_items))
        indptr, kept = entries_between(np.maximum(np.r_[0, ends[:-1]], ends - MOST_EVENTS), ends)
        return cls(items, indptr, places[order[kept]].astype(np.int32))

    def _votes(self, query: Query, n_threads: int) -> tuple[NDArray[np.int32], Reals]:
        """Return each user's items and their inputs, both of shape (users, kept)."""
        log, (indptr, indices, _, _) = events_in(query), histories_of(query)
        bounds, positions, weights = _latest_singles(log)
        latest = bounds, log.items[positions], weights.astype(np.float32)
        seen = indptr, indices, np.ones(len(indices), np.float32)
        items, votes = following_items(
            self.items, self.indptr, self.events, latest, seen, RULE, N_KEPT, n_threads
        )
        totals = votes.sum(axis=1, keepdims=True)
        values = np.log1p(SHARPNESS * votes / np.where(totals > 0, totals, 1))
        return items, values - values.min(axis=1, keepdims=True)

    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        bounds, items, values = _without_zeros(*self._votes(query, n_threads))
        entries = values, items, bounds
        table = sp.csr_array(entries, (len(query), len(self.indptr) - 1)).sorted_indices()
        indptr, indices = table.indptr.astype(np.int64), table.indices.astype(np.int32)
        places, found = locate(indptr, indices, rows, columns)
        inputs = np.zeros((len(rows), 1), np.float32)
        inputs[found, 0] = table.data[places[found]]
        return inputs

    def sparse_product(self, query: Query, weights: Doubles) -> SparseProduct:
        rows = SparseScores.of(*_without_zeros(*self._votes(query, 1)))
        return rows.times(weights), None

    def parts(self, query: Query, column: int, weights: Doubles) -> Parts:
        """Return the score in shares as the events have in a comparison."""
        (score,) = self.pair_scores(query, np.array([0]), np.array([column]), weights, 1)
        log = events_in(query)
        _, positions, shares = _latest_singles(log)
        by_event = np.zeros(len(log))
        by_event[positions] = score * shares / shares.sum()
        return Parts(0.0, by_event)
