"""How likely a user is to have one of their own items again."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._base.types import Doubles, Integers, Reals
from ...._kernels.sparse import locate
from ...query import Query
from ...recency import SPANS
from ...summands import SparseProduct, SparseScores
from ..base import Parts, TermInputs, events_in, histories_of
from .base import SparseTerm

_HALF_LIVES = (0.03, 0.3, 2, 8)  # in periods
_NEVER = -100.0
_NAMES = (
    "had it",
    "disliked it",
    "count",
    "factors",
    "user's repeat rate",
    "user's items",
    "item's repeat rate",
    "item's users",
    *SPANS,
    *(f"count at a half-life of {each:g} periods" for each in _HALF_LIVES),
)


def _repeat_rates(n_events: Integers, n_pairs: Integers) -> Doubles:
    """Return the logarithm of the smoothed share of the events that repeat a pair."""
    return np.log((np.maximum(n_events - n_pairs, 0) + 1) / (n_events + 3))


@dataclass(frozen=True, eq=False)
class Repeats(SparseTerm):
    name = "repeats"
    is_for_own_items = True

    by_item: Doubles  # the inputs that depend on the item alone, of shape (items, 2)
    has_dates: bool

    @property
    def input_names(self) -> tuple[str, ...]:
        return _NAMES if self.has_dates else _NAMES[: -len(_HALF_LIVES)]

    @classmethod
    def fit(cls, inputs: TermInputs) -> Self:
        log, n_users = events_in(inputs), inputs.data.counts.liked
        rates = _repeat_rates(np.bincount(log.items, minlength=len(n_users)), n_users)
        return cls(np.column_stack([rates, np.log1p(n_users)]), log.clock.period is not None)

    def completed(self, learnt: Doubles | None) -> Doubles:
        """Return weights that put disliked items last; and all own items, if none were learnt."""
        weights = np.zeros(len(self.input_names)) if learnt is None else learnt.copy()
        weights[_NAMES.index("had it" if learnt is None else "disliked it")] = _NEVER
        return weights

    def _of_entries(self, query: Query) -> Doubles:
        """Return the inputs of every entry of the histories, of shape (entries, inputs)."""
        histories, log, recency = histories_of(query), events_in(query), query.recency
        n_entries, n_items = len(histories.indices), np.diff(histories.indptr)
        places, found = locate(
            histories.indptr, histories.indices, log.users, log.items.astype(np.int64)
        )
        places[~found] = n_entries  # its counts have cancelled

        def totals(numbers: Reals, events: Integers | slice = slice(None)) -> Doubles:
            return np.bincount(places[events], numbers, n_entries + 1)[:-1].astype(np.float64)

        columns = [
            np.ones(n_entries),
            histories.values < 0,
            np.log1p(totals(log.weights)),
            query.own_products / query.factor_lengths.repeat(n_items),
            _repeat_rates(np.diff(log.indptr), n_items).repeat(n_items),
            np.log1p(n_items).repeat(n_items),
            *self.by_item[histories.indices].T,
            *(np.sqrt(totals(weights, recency.positions)) for weights in recency.weights.T),
        ]
        if (period := log.clock.period) is not None:
            columns += [np.log1p(totals(log.decayed(each * period))) for each in _HALF_LIVES]
        return np.column_stack(columns)

    def _places(self, query: Query, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
        """Return which pairs are in the histories, and where."""
        histories = histories_of(query)
        places, found = locate(histories.indptr, histories.indices, rows, columns)
        return np.flatnonzero(found), places[found]

    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        pairs, places = self._places(query, rows, columns)
        inputs = np.zeros((len(rows), len(self.input_names)))
        inputs[pairs] = self._of_entries(query)[places]
        return inputs

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, weights: Doubles, n_threads: int
    ) -> Doubles:
        pairs, places = self._places(query, rows, columns)
        scores = np.zeros(len(rows))
        if len(pairs):
            scores[pairs] = np.einsum("ij,j->i", self._of_entries(query)[places], weights)
        return scores

    def sparse_product(self, query: Query, weights: Doubles) -> SparseProduct:
        scores = np.einsum("ij,j->i", self._of_entries(query), weights)
        return SparseScores.of(*histories_of(query)[:2], scores), None

    def parts(self, query: Query, column: int, weights: Doubles) -> Parts:
        (score,) = self.pair_scores(query, np.array([0]), np.array([column]), weights, 1)
        return Parts.of_own_item(query, column, score)
