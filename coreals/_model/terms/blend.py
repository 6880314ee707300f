"""The score of a model with a horizon: a weighted sum of the factors' score and the learnt terms.

It is the logarithm of the odds that the user has an item within the horizon, up to a constant.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._base.cached import cached_property
from ..._base.container import Arrays, Header
from ..._base.types import Doubles, Integers
from ..._kernels.sparse import locate
from ..._problem.config import Config
from ..._problem.event_log import EventLog
from ..query import Query
from ..summands import InnerProduct, SparseProduct, SparseScores, Wanted
from .base import Parts, Term, TermInputs, events_in, histories_of
from .learnt import LEARNT_TERMS, DenseTerm, LearntTerm, PersonalTerm, Repeats, SparseTerm, Trend

FACTORS = "factors"  # with any terms that come before this one
VISITORS = "trend for visitors"  # in place of the trend, for a user who has no events

Weights = dict[str, Doubles]  # of the inputs of each term, and of FACTORS and VISITORS


class Report(NamedTuple):
    """NDCGs in the fit's own validation: of all the terms, of each alone, and what each adds."""

    ndcg: float | None
    alone: dict[str, float]
    gains: dict[str, float]


def for_own_items(name: str) -> str:
    """Return the name of what is added to a term's weights for the items that the user has had.

    Such an item is near the user's events because it is one of them, so the term overrates it.
    """
    return f"{name} for own items"


@dataclass(frozen=True, eq=False)
class Blend(Term):
    """It is the last of a model's terms. A learnt term that has no weights counts for nothing."""

    name = "horizon"
    description = "the transitions, the co-occurrence, the similar sessions and the repeats"
    is_in_vectors = True

    terms: tuple[LearntTerm, ...]
    weights: Weights = field(default_factory=dict)
    report: Report = field(default_factory=lambda: Report(None, {}, {}))
    weight: float = 1.0

    @classmethod
    def is_wanted(cls, config: Config, has_item_features: bool) -> bool:
        return config.horizon is not None

    @classmethod
    def memory(cls, n_items: int, n_interactions: int) -> int:
        return 900 * n_interactions + (1 << 30)

    @classmethod
    def fit(cls, inputs: TermInputs, earlier: Self | None) -> Self:
        has_dates = events_in(inputs).clock.period is not None
        kinds = (kind for kind in LEARNT_TERMS if has_dates or not kind.needs_dates)
        return cls(tuple(kind.fit(inputs) for kind in kinds))

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        terms = tuple(term.updated(inputs, changed_items) for term in self.terms)
        return replace(self, terms=terms)

    def as_of(self, events: EventLog) -> Self:
        return replace(self, terms=tuple(term.as_of(events) for term in self.terms))

    def to_file(self) -> tuple[Header, Arrays]:
        sections: Header = {}
        arrays: Arrays = {}
        for term in self.terms:
            sections[term.name], own = term.to_file()
            arrays |= {f"{term.name}: {name}": array for name, array in own.items()}
        weights = {name: each.tolist() for name, each in self.weights.items()}
        return {"terms": sections, "weights": weights, "report": list(self.report)}, arrays

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        kinds, terms = {kind.name: kind for kind in LEARNT_TERMS}, []
        for name, section in header["terms"].items():
            prefix = f"{name}: "
            own = {
                key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)
            }
            terms.append(kinds[name].from_file(inputs, section, own))
        weights = {name: np.array(each, np.float64) for name, each in header["weights"].items()}
        blend = cls(tuple(terms), weights, Report(*header["report"]))
        names = blend.input_names
        if any(each.shape != (len(names[name]),) for name, each in weights.items()):
            raise ValueError("the weights do not fit the terms")
        return blend

    @property
    def trend(self) -> Trend:
        return next(term for term in self.terms if isinstance(term, Trend))

    @property
    def input_names(self) -> dict[str, tuple[str, ...]]:
        names = {term.name: term.input_names for term in self.terms}
        own = {for_own_items(t.name): t.input_names for t in self.terms if not t.is_for_own_items}
        return {FACTORS: ("score",), **names, VISITORS: self.trend.input_names, **own}

    @cached_property
    def _trends(self) -> Doubles:
        """The items' scores for a user who has events, and for one without: (2, items)."""
        zeros = np.zeros(len(self.trend.input_names))
        weights = (self.weights.get(name, zeros) for name in (Trend.name, VISITORS))
        return np.array([self.trend.scores(each) for each in weights])

    @cached_property
    def _personal_terms(self) -> list[tuple[PersonalTerm, Doubles]]:
        """Those that depend on the user and count for something, with their weights."""
        return [
            (term, self.weights[term.name])
            for term in self.terms
            if isinstance(term, PersonalTerm) and np.any(self.weights.get(term.name, 0))
        ]

    @cached_property
    def _corrected_terms(self) -> list[tuple[LearntTerm, Doubles]]:
        """Those whose weights differ for own items, with the differences."""
        found = ((term, self.weights.get(for_own_items(term.name))) for term in self.terms)
        return [(term, each) for term, each in found if each is not None and each.any()]

    def _corrections(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        """Return what those differences add to some pairs, of shape (pairs,). The rows rise."""
        scores, histories = np.zeros(len(rows)), histories_of(query)
        if self._corrected_terms:
            own = np.flatnonzero(locate(histories.indptr, histories.indices, rows, columns)[1])
            for term, weights in self._corrected_terms if len(own) else ():
                scores[own] += term.pair_scores(query, rows[own], columns[own], weights, n_threads)
        return scores

    def covers_users(self, query: Query) -> NDArray[np.bool_]:
        return np.ones(len(query), bool)

    def kept_shares(self, query: Query) -> Doubles:
        return self.weights.get(FACTORS, 0.0) / query.factor_lengths

    def _is_visitor(self, query: Query) -> Integers:
        return (np.diff(events_in(query).indptr) == 0).astype(np.int64)

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        order = np.argsort(rows, kind="stable")
        rows, columns = rows[order], columns[order]
        sums = self._trends[self._is_visitor(query)[rows], columns]
        sums += self._corrections(query, rows, columns, n_threads)
        for term, weights in self._personal_terms:
            sums += term.pair_scores(query, rows, columns, weights, n_threads)
        scores = np.empty(len(rows))
        scores[order] = sums
        return scores

    def inner_products(self, query: Query) -> list[InnerProduct]:
        is_visitor = self._is_visitor(query).astype(np.float64)
        products = list(map(InnerProduct.of_numbers, self._trends, (1 - is_visitor, is_visitor)))
        for term, weights in self._personal_terms:
            if isinstance(term, DenseTerm):
                products.append(term.inner_product(query, weights))
        return products

    def sparse_products(self, query: Query, wanted: Wanted) -> list[SparseProduct]:
        products = [
            term.sparse_product(query, weights)
            for term, weights in self._personal_terms
            if isinstance(term, SparseTerm) and (wanted.own_items or not term.is_for_own_items)
        ]
        if self._corrected_terms and wanted.own_items:
            corrections = self._corrections(query, *query.own_pairs, 1)
            products.append((SparseScores.of(*histories_of(query)[:2], corrections), None))
        return products

    def parts(self, query: Query, column: int) -> dict[str, Parts]:
        trend = float(self._trends[self._is_visitor(query)[0], column])
        parts = {Trend.name: Parts(trend, np.zeros(len(events_in(query))))}
        for term, weights in self._personal_terms:
            parts[term.name] = term.parts(query, column, weights)
        (correction,) = self._corrections(query, np.array([0]), np.array([column]), 1)
        if correction:
            score = correction + parts[Repeats.name].total
            parts[Repeats.name] = Parts.of_own_item(query, column, score)
        return parts

    def contributions(self, query: Query, column: int) -> Doubles:
        history, log = histories_of(query), events_in(query)
        by_event = np.sum([part.by_event for part in self.parts(query, column).values()], axis=0)
        items = log.items.astype(np.int64)
        places, found = locate(history.indptr, history.indices, log.users, items)
        return np.bincount(places[found], by_event[found], len(history.indices)).astype(np.float64)
