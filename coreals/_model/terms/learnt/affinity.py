"""Whether a user goes for what is popular, or for what is in fashion, as their last items were."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._base.types import Doubles, Integers, Reals
from ...._problem.event_log import EventLog
from ...query import Query
from ...recency import SPANS
from ...summands import InnerProduct
from ..base import Parts, TermInputs, events_in
from .base import DenseTerm

_HALF_LIFE = 2  # in periods
_SPAN = list(SPANS).index("last dozens")
_TRAITS = ("count", "recent count")


def _traits(log: EventLog, counts: Integers) -> Doubles:
    """Return centred logarithms, of shape (items, traits), with 0 for items without events."""
    totals = [0.5 + counts]
    if log.clock.period is not None:
        decayed = log.decayed(_HALF_LIFE * log.clock.period)
        totals.append(0.05 + np.bincount(log.items, decayed, len(counts)))
    traits = np.log(np.column_stack(totals))
    return (traits - np.average(traits, axis=0, weights=counts)) * (counts > 0)[:, None]


@dataclass(frozen=True, eq=False)
class TrendAffinity(DenseTerm):
    """Each input is the mean of a trait over the user's items, times a trait of the item."""

    name = "trend affinity"

    traits: Doubles
    counts: Integers

    @property
    def input_names(self) -> tuple[str, ...]:
        names = _TRAITS[: self.traits.shape[1]]
        return tuple(f"user's {first} by item's {second}" for first in names for second in names)

    @classmethod
    def fit(cls, inputs: TermInputs) -> Self:
        log = events_in(inputs)
        counts = np.bincount(log.items, minlength=inputs.data.n_items)
        return cls(_traits(log, counts), counts)

    def as_of(self, events: EventLog) -> Self:
        return type(self)(_traits(events, self.counts), self.counts)

    def _by_event(self, query: Query) -> Doubles:
        return self.traits[query.recency.items] * query.recency.weights[:, [_SPAN]]

    def _means(self, query: Query) -> Doubles:
        users = np.arange(len(query)).repeat(np.diff(query.recency.indptr))
        return np.column_stack([np.bincount(users, t, len(query)) for t in self._by_event(query).T])

    def _as_matrix(self, weights: Doubles) -> Doubles:
        return weights.reshape(self.traits.shape[1], -1)

    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        products = self._means(query)[rows, :, None] * self.traits[columns, None, :]
        return products.reshape(len(rows), len(self.input_names))

    def inner_product(self, query: Query, weights: Doubles) -> InnerProduct:
        users = self._means(query) @ self._as_matrix(weights)
        return InnerProduct(self.traits, users)

    def parts(self, query: Query, column: int, weights: Doubles) -> Parts:
        shares = self._by_event(query) @ self._as_matrix(weights) @ self.traits[column]
        return Parts.of_latest(query, shares)
