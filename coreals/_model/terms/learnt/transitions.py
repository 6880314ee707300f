"""What came near a user's latest items in the histories of others, in four kinds of window."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...._base.container import Arrays, Header
from ...._base.types import Doubles, Integers, Reals
from ...._kernels.transitions import pair_products
from ...._problem.neighbours import Sparse
from ...._problem.transitions import Shape, Window, find_transitions, sources_near, with_rows
from ...query import Query
from ...recency import SPANS
from ...summands import SparseProduct, SparseScores
from ..base import Parts, TermInputs, events_in
from .base import SparseTerm

_ARRAYS = {"indptr": "int64", "items": "int32", "values": "float32"}
_HALF_LIFE = 0.3  # of recent transitions, in periods
_FAINTEST = 0.01  # of its weight, below which an event is no longer recent


@dataclass(frozen=True, eq=False)
class Transitions(SparseTerm):
    """What others had next."""

    name = "transitions"
    window: ClassVar[Window] = Window(before=0, after=20)

    matrix: Sparse
    shape: Shape

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(SPANS)

    @classmethod
    def _rows(cls, inputs: TermInputs, shape: Shape, sources: Integers | None = None) -> Sparse:
        log, n_items = events_in(inputs), inputs.data.n_items
        return find_transitions(log, n_items, cls.window, shape, inputs.n_threads, sources)

    @classmethod
    def fit(cls, inputs: TermInputs) -> Self:
        shape = Shape.of(events_in(inputs))
        return cls(cls._rows(inputs, shape), shape)

    def _with_rows(self, inputs: TermInputs, sources: Integers) -> Self:
        rows = self._rows(inputs, self.shape, sources)
        return replace(self, matrix=with_rows(self.matrix, inputs.data.n_items, sources, rows))

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        return self._with_rows(inputs, sources_near(events_in(inputs), self.window, changed_items))

    def to_file(self) -> tuple[Header, Arrays]:
        return self.shape._asdict(), dict(zip(_ARRAYS, self.matrix, strict=True))

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        indptr, items, values = (arrays[name] for name in _ARRAYS)
        has_types = all(arrays[name].dtype.name == dtype for name, dtype in _ARRAYS.items())
        has_rows = indptr.shape == (inputs.data.n_items + 1,)
        if not (has_types and has_rows and items.shape == values.shape == (indptr[-1],)):
            raise ValueError(f"the arrays of the {cls.name} do not fit together")
        shape = Shape(int(header["n_kept"]), float(header["typical_count"]))
        return cls((indptr, items, values), shape)

    def _sums(
        self, query: Query, weights: Reals, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        indptr, items, _, _ = query.recency
        bounds = np.searchsorted(rows, np.arange(len(query) + 1))
        return pair_products(indptr, items, weights, self.matrix, bounds, columns, n_threads)

    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        return self._sums(query, query.recency.weights, rows, columns, n_threads)

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, weights: Doubles, n_threads: int
    ) -> Doubles:
        _, _, mixed = query.recency.mixed(weights)
        return self._sums(query, mixed[:, None], rows, columns, n_threads)[:, 0]

    def sparse_product(self, query: Query, weights: Doubles) -> SparseProduct:
        return SparseScores.of(*query.recency.mixed(weights)), self.matrix

    def parts(self, query: Query, column: int, weights: Doubles) -> Parts:
        _, items, mixed = query.recency.mixed(weights)
        one_each, columns = np.arange(len(items) + 1), np.full(len(items), column)
        shares = pair_products(one_each, items, mixed[:, None], self.matrix, one_each, columns, 1)
        return Parts.of_latest(query, shares[:, 0])


class Reversed(Transitions):
    """What others had just before."""

    name = "reversed transitions"
    window = Window(before=20, after=0)


class CoOccurrence(Transitions):
    """What others had at about that time, in any order."""

    name = "co-occurrence"
    window = Window(before=30, after=30, by_distance=False)


class RecentTransitions(Transitions):
    """What those who had the item have chosen lately."""

    name = "recent transitions"
    needs_dates = True
    window = Window(before=20, after=20)

    @classmethod
    def _rows(cls, inputs: TermInputs, shape: Shape, sources: Integers | None = None) -> Sparse:
        log, n_items = events_in(inputs), inputs.data.n_items
        assert log.clock.period is not None
        recency = log.decayed(_HALF_LIFE * log.clock.period) / log.weights
        recency[recency < _FAINTEST] = 0
        return find_transitions(log, n_items, cls.window, shape, inputs.n_threads, None, recency)

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        return replace(self, matrix=self._rows(inputs, self.shape))  # time changes every row
