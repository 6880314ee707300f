"""What is popular now: a number for each item, from counts that decay at several rates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...._base.types import Doubles, Integers, Reals
from ...._problem.event_log import EventLog
from ...query import Query
from ..base import TermInputs, events_in
from .base import LearntTerm

_HALF_LIVES = (0.03, 0.3, 2, 10)  # in periods
_NAMES = (
    "count",
    "has only features",
    *(f"count at a half-life of {each:g} periods" for each in _HALF_LIVES),
)


def _logarithms(log: EventLog, has_features: NDArray[np.bool_]) -> tuple[Reals, Integers]:
    """Return the inputs, of shape (items, inputs), and each item's number of events."""
    n_items, period = len(has_features), log.clock.period
    counts = np.bincount(log.items, minlength=n_items)
    totals = np.bincount(log.items, log.weights, n_items)
    columns = [np.log(0.5 + totals), has_features & (counts == 0)]
    if period is not None:
        for half_life in _HALF_LIVES:
            decayed = np.bincount(log.items, log.decayed(half_life * period), n_items)
            columns.append(np.log(0.05 + decayed))
    return np.column_stack(columns).astype(np.float32), counts


@dataclass(frozen=True, eq=False)
class Trend(LearntTerm):
    """Its scores count from that of the worst item with events, so an unknown item's 0 is low."""

    name = "trend"
    least_deviation = 1.0

    table: Reals  # of shape (items, inputs)
    counts: Integers
    has_features: NDArray[np.bool_]

    @property
    def input_names(self) -> tuple[str, ...]:
        return _NAMES[: self.table.shape[1]]

    @property
    def is_known(self) -> NDArray[np.bool_]:
        """Which items have events or features."""
        return (self.counts > 0) | self.has_features

    @classmethod
    def fit(cls, inputs: TermInputs) -> Self:
        features = inputs.item_features
        has_features = np.zeros(inputs.data.n_items, bool)
        if features is not None:
            has_features = features.has_any[: len(has_features)]
        return cls(*_logarithms(events_in(inputs), has_features), has_features)

    def as_of(self, events: EventLog) -> Self:
        table, _ = _logarithms(events, self.has_features)
        table[:, :2] = self.table[:, :2]  # the other terms need the counts that they were made with
        return replace(self, table=table)

    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        return self.table[columns]

    def scores(self, weights: Doubles) -> Doubles:
        """Return that of every item, of shape (items,)."""
        scores = np.einsum("ij,j->i", self.table, weights)
        return np.where(self.is_known, scores - scores[self.counts > 0].min(), 0)
