"""How a pair of a user and an item is scored.

    score = mean + scale * (user's factors . item's factors + item's bias + user's bias)

Each term in turn is blended into the first two parts of that sum. A user or an item is cold if it
is unknown, or known but without interactions. A stand-in then takes the place of its factors.

The search for lists adds up the summands that it is given here. The index and the export hold the
inner products among them as vectors, which ``dense.py`` and ``export.py`` lay out.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._kernels.factors import pair_products
from .._kernels.threads import default_threads
from .._problem.event_log import EventLog
from .._problem.rows import Interactions
from .parameters import Parameters
from .query import Query
from .summands import ONE, ZERO, InnerProduct, SparseProduct, SparseScores, Wanted, sparse_sum
from .terms import Term

_LEAST_THREADED = 100_000  # a smaller request stays on one thread: a server has threads of its own


@dataclass(frozen=True, eq=False)
class ScoredSide:
    """The users' or the items' part in a score."""

    factors: Reals
    bias: Reals
    #: Each row's number of interactions; None where zeros already give the cold-start score.
    counts: NDArray[Any] | None = None
    #: The factors of a cold row; None for zeros.
    stand_in: Doubles | None = None

    def cold(self, positions: Integers) -> NDArray[np.bool_]:
        """Return which are cold, where -1 is unknown. A row that was given factors is not."""
        cold = positions < 0
        if self.counts is not None:
            suspects = np.flatnonzero((self.counts[positions] == 0) & ~cold)
            distinct, which = np.unique(positions[suspects], return_inverse=True)
            has_factors = np.asarray(self.factors[distinct].any(axis=1))
            cold[suspects] = ~has_factors[which]
        return cold

    def rows(self, positions: Integers) -> tuple[Parameters, NDArray[np.bool_]]:
        """Return a copy of these rows, with the stand-in for the cold ones; and which are cold."""
        cold = self.cold(positions)
        factors = self.factors[positions]
        factors[cold] = 0 if self.stand_in is None else self.stand_in
        return Parameters(factors, np.where(positions < 0, 0, self.bias[positions])), cold


def _in_dtype(users: Reals, dtype: Any) -> tuple[Reals, float]:
    """Return factors in a unit in which they fit, and that unit. A new user's may be very large."""
    if users.dtype == dtype:
        return users, 1.0
    unit = float(np.ldexp(1.0, np.frexp(np.abs(users).max(initial=0))[1]))
    return (users / unit).astype(dtype), unit


def _blend_shares(term: Term, query: Query) -> tuple[Doubles, Doubles]:
    """Return what multiplies each user's score so far, and what multiplies the term's."""
    covers_user = term.covers_users(query)
    if not np.count_nonzero(covers_user):
        return ONE, ZERO
    kept = np.where(covers_user, term.kept_shares(query), 1.0)
    return kept, np.where(covers_user, term.weight, 0.0)


def _distinct(rows: Integers, n_rows: int) -> tuple[Integers, Integers]:
    """Return what ``np.unique`` does with its inverse, but with no sort of many rows from -1 on."""
    if len(rows) < n_rows / 8:
        return np.unique(rows, return_inverse=True)
    is_present = np.zeros(n_rows + 1, bool)
    is_present[rows + 1] = True
    return np.flatnonzero(is_present) - 1, (np.cumsum(is_present) - 1)[rows + 1]


@dataclass(frozen=True, eq=False)
class Scorer:
    """It holds only arrays and numbers, so it can be sent to a worker."""

    users: ScoredSide
    items: ScoredSide
    mean: float = 0.0
    scale: float = 1.0  # not 1 only during a fit
    terms: tuple[Term, ...] = ()
    histories: Interactions | None = None  # of the users, if a term needs them
    item_gram: Doubles | None = None  # likewise
    events: EventLog | None = None  # likewise
    most_threads: int = field(default_factory=default_threads)

    @classmethod
    def from_biases(cls, users: Doubles, items: Doubles, mean: float = 0.0) -> "Scorer":
        sides = (ScoredSide(np.zeros((len(bias), 1)), bias) for bias in (users, items))
        return cls(next(sides), next(sides), mean)

    @property
    def n_items(self) -> int:
        return len(self.items.bias)

    @property
    def n_threads(self) -> int:
        """No more than this machine allows: the model may come from a larger one."""
        return min(self.most_threads, default_threads())

    def query(self, rows: Integers) -> Query:
        """Return the query of the stored users at these positions, where -1 is unknown."""
        (factors, bias), is_cold = self.users.rows(rows)
        histories = None if self.histories is None else self.histories.take(rows)
        events = None if self.events is None else self.events.take(rows)
        return Query(factors, bias, is_cold, histories, self.items.factors, self.item_gram, events)

    def query_of_one(self, row: int) -> Query:
        """Return the same for one user, without a copy: that would be much of a request's time."""
        users, rows = self.users, slice(row, row + 1)
        if row < 0 or (users.counts is not None and users.counts[row] == 0):
            return self.query(np.array([row]))
        histories = None if self.histories is None else self.histories.run_of_rows(row, row + 1)
        events = None if self.events is None else self.events.run_of_rows(row, row + 1)
        factors, bias, is_cold = users.factors[rows], users.bias[rows], np.zeros(1, bool)
        return Query(factors, bias, is_cold, histories, self.items.factors, self.item_gram, events)

    def new_query(self, user: Parameters, history: Interactions, events: EventLog | None) -> Query:
        """Return the query of one user who is not among the stored ones."""
        factors, bias, is_cold = user.factors[None], np.array([user.bias]), np.array([False])
        return Query(factors, bias, is_cold, history, self.items.factors, self.item_gram, events)

    def as_of(self, time: float) -> "Scorer":
        """Return it for requests at an earlier time, with the trend as it was then."""
        if self.events is None or self.events.clock.period is None or time >= self.events.clock.now:
            return self
        earlier = self.events.before(time)
        terms = tuple(term.as_of(earlier) for term in self.terms)
        return replace(self, terms=terms, events=self.events.at(time))

    def _products(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Doubles:
        """Return the product of the factors of each pair, plus the item's bias."""
        items, (users, unit) = self.items, _in_dtype(query.factors, self.items.factors.dtype)
        is_cold = items.cold(columns)
        has_cold = bool(is_cold.any())
        known = columns.clip(0) if has_cold else columns
        scores = pair_products(users, items.factors, rows, known, n_threads)
        if unit != 1:
            scores *= unit
        scores += items.bias[known]
        if has_cold:
            cold_bias = np.where(columns[is_cold] < 0, 0, items.bias[known[is_cold]])
            stand_in = np.zeros(users.shape[1]) if items.stand_in is None else items.stand_in
            products = np.einsum("ij,j->i", query.factors, stand_in)
            scores[is_cold] = products[rows[is_cold]] + cold_bias
        return scores

    def pair_scores(self, query: Query, rows: Integers, columns: Integers) -> Doubles:
        """Return the scores, of shape (pairs,), of rows of the query and items (-1 if unknown)."""
        n_threads = self.n_threads if len(rows) > _LEAST_THREADED else 1
        scores = self._products(query, rows, columns, n_threads)
        for term in self.terms:
            covers_user = term.covers_users(query)
            if not covers_user.any():
                continue
            is_covered = covers_user[rows] & (columns >= 0)
            if term.covered_items is not None:
                is_covered &= term.covered_items[columns]
            pairs = slice(None) if is_covered.all() else np.flatnonzero(is_covered)
            term_scores = term.pair_scores(query, rows[pairs], columns[pairs], n_threads)
            kept = term.kept_at(term.kept_shares(query)[rows[pairs]], columns[pairs])
            scores[pairs] = kept * scores[pairs] + term.weight * term_scores
        scores += query.bias[rows]
        scores *= self.scale
        scores += self.mean
        return scores

    def predict(self, rows: Integers, columns: Integers) -> Doubles:
        """Return the scores, of shape (pairs,), of stored users and items. -1 is unknown."""
        users, places = _distinct(rows, len(self.users.bias))
        return self.pair_scores(self.query(users), places, columns)

    def _factor_products(self, query: Query) -> list[InnerProduct]:
        """Return the summands of what ``_products`` gives."""
        items, (users, unit) = self.items, _in_dtype(query.factors, self.items.factors.dtype)
        products = [
            InnerProduct(items.factors, users, ONE if unit == 1 else np.array([unit])),
            InnerProduct.of_numbers(items.bias),
        ]
        if items.stand_in is not None:
            assert items.counts is not None
            is_cold, unrated = np.zeros(self.n_items), np.flatnonzero(items.counts == 0)
            is_cold[unrated] = items.cold(unrated)
            by_user = np.einsum("ij,j->i", query.factors, items.stand_in)
            products.append(InnerProduct.of_numbers(is_cold, by_user))
        return products

    def inner_products(self, query: Query) -> list[InnerProduct]:
        """Return the summands of a score that are inner products, before its bias and mean."""
        products = self._factor_products(query)
        for term in self.terms:
            kept, weights = _blend_shares(term, query)
            if term.coverage is not None:
                products += [each.times(kept - 1, term.coverage) for each in products]
            elif kept is not ONE:
                products = [each.times(kept) for each in products]
            products += [each.times(weights) for each in term.inner_products(query)]
        return products

    def sparse_scores(self, query: Query, wanted: Wanted) -> SparseScores | None:
        """Return the rest of that score, for the wanted items; or None if there is none."""
        summands: list[SparseProduct] = []
        for term in self.terms:
            own = term.sparse_products(query, wanted)
            if own or summands:
                kept, weights = _blend_shares(term, query)
                summands = [(rows.times(kept), matrix) for rows, matrix in summands]
                summands += [(rows.times(weights), matrix) for rows, matrix in own]
        return sparse_sum(summands, self.n_items)
