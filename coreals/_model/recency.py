"""How much each of a user's latest events counts, in several ways that a fit then weighs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._problem.event_log import EventLog
from .._problem.neighbours import Sparse

MOST_EVENTS = 200  # and the rest of the earliest one's basket
#: The name of each way, and the share of its weight that an event keeps for each later basket.
SPANS = {"last": 0.0, "last few": 0.6, "last dozens": 0.9, "all": 1.0}


class Recency(NamedTuple):
    """Some users' latest events in CSR form. Each column of a user's weights sums to 1."""

    indptr: Integers
    items: NDArray[np.int32]
    weights: NDArray[np.float32]  # of shape (events, spans)
    positions: Integers  # in the log

    @classmethod
    def of(cls, log: EventLog) -> "Recency":
        (starts, ends), users = log.baskets, log.users
        user_ends = log.indptr[users + 1]
        positions = np.flatnonzero(user_ends - ends < MOST_EVENTS)
        basket_numbers = np.cumsum(starts == np.arange(len(log)))
        n_later = (basket_numbers[user_ends - 1] - basket_numbers)[positions]
        weights = np.array(list(SPANS.values())) ** n_later[:, None] * log.weights[positions, None]
        indptr = np.searchsorted(positions, log.indptr)
        lengths = np.diff(indptr)
        if len(positions):
            totals = np.add.reduceat(weights, indptr[:-1][lengths > 0])
            weights /= totals.repeat(lengths[lengths > 0], axis=0)
        return cls(indptr, log.items[positions], weights.astype(np.float32), positions)

    def mixed(self, shares: Doubles) -> Sparse:
        """Return the histories, whose values have these shares of the spans."""
        return self.indptr, self.items, (self.weights @ shares).astype(np.float32)
