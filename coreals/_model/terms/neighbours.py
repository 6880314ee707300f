"""Item-kNN: the sum, over a user's items, of an item's weight as a neighbour of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ..._base.container import Arrays, Header
from ..._base.types import Doubles, Integers
from ..._kernels import neighbours as kernels
from ..._problem.config import Config
from ..._problem.neighbours import (
    N_NEIGHBOURS,
    NeighbourTable,
    Sparse,
    find_neighbours,
    strengths,
)
from ..query import Query, score_length
from ..summands import SparseProduct, SparseScores, Wanted
from .base import Term, TermInputs, histories_of, ratios


def _sources(query: Query) -> Sparse:
    """Return the histories, in which each value multiplies the weights of that item's row."""
    histories = histories_of(query)
    return histories.indptr, histories.indices, strengths(histories)


def _find(inputs: TermInputs, sources: Integers | None = None) -> NeighbourTable:
    data, discount = inputs.data, inputs.config.neighbour_discount
    return find_neighbours(data.interactions, data.n_items, inputs.n_threads, sources, discount)


@dataclass(frozen=True, eq=False)
class Neighbours(Term):
    name = "neighbours"
    description = "the share of the neighbours"
    values_to_try: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "neighbours": (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8),
        "neighbour_discount": tuple(tenths / 10 for tenths in range(9)),
    }

    table: NeighbourTable
    weight: float
    #: One scale for all users, in a model from a file of format 6 or earlier.
    fixed_scale: float | None = None

    @classmethod
    def is_wanted(cls, config: Config, has_item_features: bool) -> bool:
        return config.neighbours > 0

    @classmethod
    def memory(cls, n_items: int, n_interactions: int) -> int:
        return 8 * N_NEIGHBOURS * n_items + 40 * n_interactions

    @classmethod
    def fit(cls, inputs: TermInputs, earlier: Self | None) -> Self:
        return cls(_find(inputs) if earlier is None else earlier.table, inputs.config.neighbours)

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        """Return it with new neighbours for the changed items. Other new items have none."""
        n_items, (n_old, old_width) = inputs.data.n_items, self.table.items.shape
        shape = n_items, max(old_width, min(N_NEIGHBOURS, n_items))
        table = NeighbourTable(*(np.zeros(shape, each.dtype) for each in self.table))
        for new, old in zip(table, self.table, strict=True):
            new[:n_old, :old_width] = old
        if len(changed_items):
            table.items[changed_items], table.weights[changed_items] = _find(inputs, changed_items)
        return replace(self, table=table)

    def to_file(self) -> tuple[Header, Arrays]:
        arrays = {"neighbour_items": self.table.items, "neighbour_weights": self.table.weights}
        return {"fixed_scale": self.fixed_scale}, dict(arrays)

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        items, weights = arrays["neighbour_items"], arrays["neighbour_weights"]
        has_shape = items.shape == weights.shape == (inputs.data.n_items, items.shape[-1])
        if not has_shape or (items.dtype.name, weights.dtype.name) != ("int32", "float32"):
            raise ValueError("the arrays of the neighbours do not fit together")
        table = NeighbourTable(items, weights)
        return cls(table, inputs.config.neighbours, header["fixed_scale"])

    def covers_users(self, query: Query) -> NDArray[np.bool_]:
        return ~query.is_cold

    def _sums(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> tuple[Doubles, Doubles]:
        """Return the plain sums of these pairs, and what those of each user are multiplied by."""
        order = np.argsort(rows, kind="stable")
        bounds = np.searchsorted(rows[order], np.arange(len(query) + 1))
        sums = np.empty(len(rows))
        sums[order], squares = kernels.pair_scores(
            _sources(query), *self.table, bounds, columns[order], n_threads
        )
        return sums, self._scales(query, squares)

    def _scales(self, query: Query, squares: Doubles) -> Doubles:
        """Return those, from the squared sums of each user's own items and of the others."""
        if self.fixed_scale is not None:
            return np.full(len(query), self.fixed_scale)
        return ratios(query.score_lengths, score_length(*squares))

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        sums, scales = self._sums(query, rows, columns, n_threads)
        return sums * scales[rows]

    def sparse_products(self, query: Query, wanted: Wanted) -> list[SparseProduct]:
        sums, squares = kernels.sparse_scores(_sources(query), *self.table, wanted.own_items)
        return [(SparseScores(*sums, self._scales(query, squares)), None)]

    def contributions(self, query: Query, column: int) -> Doubles:
        _, items, values = _sources(query)
        found = self.table.weights[items] * (self.table.items[items] == column)
        _, scale = self._sums(query, np.array([0]), np.array([column]), 1)
        return scale * values * found.sum(axis=1, dtype=np.float64)

    def similarities(self, item: int) -> Doubles:
        """Return the weight of every item as a neighbour of this one, over the largest."""
        items, weights = self.table.items[item], self.table.weights[item]
        is_kept = weights > 0
        result = np.zeros(len(self.table.items))
        result[items[is_kept]] = weights[is_kept] / weights.max()
        return result
