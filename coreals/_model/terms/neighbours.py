"""Item-kNN: the sum, over a user's items, of an item's weight as a neighbour of each."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..._base.container import Arrays, Header
from ..._base.types import Doubles, Integers, Reals
from ..._kernels import neighbours as kernels
from ..._kernels.ranking import best_of_segments
from ..._problem.config import Config
from ..._problem.neighbours import (
    N_NEIGHBOURS,
    NeighbourTable,
    Sparse,
    find_neighbours,
    strengths,
)
from ..query import Query, score_length
from .base import Term, TermInputs, histories_of, ratios

_CANDIDATES = 4  # times as many as a list holds


def _sources(query: Query, scales: Doubles | None = None) -> Sparse:
    """Return the histories, in which each value multiplies the weights of that item's row."""
    histories = histories_of(query)
    values = strengths(histories)
    if scales is not None:
        values = (values * scales.repeat(np.diff(histories.indptr))).astype(np.float32)
    return histories.indptr, histories.indices, values


@dataclass(frozen=True, eq=False)
class Neighbours(Term):
    name = "neighbours"
    description = "the share of the neighbours"
    weights_to_try = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)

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
        if earlier is None:
            table = find_neighbours(inputs.data.interactions, inputs.data.n_items, inputs.n_threads)
        else:
            table = earlier.table
        return cls(table, inputs.config.neighbours)

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        """Return it with new neighbours for the changed items. Other new items have none."""
        n_items, (n_old, old_width) = inputs.data.n_items, self.table.items.shape
        growth = (0, n_items - n_old), (0, max(0, min(N_NEIGHBOURS, n_items) - old_width))
        table = NeighbourTable(np.pad(self.table.items, growth), np.pad(self.table.weights, growth))
        if len(changed_items):
            table.items[changed_items], table.weights[changed_items] = find_neighbours(
                inputs.data.interactions, n_items, inputs.n_threads, changed_items
            )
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
        if self.fixed_scale is not None:
            return sums, np.full(len(query), self.fixed_scale)
        return sums, ratios(query.score_lengths, score_length(*squares))

    def _scales(self, query: Query) -> Doubles:
        no_pairs = np.empty(0, np.int64)
        return self._sums(query, no_pairs, no_pairs, 1)[1]

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        sums, scales = self._sums(query, rows, columns, n_threads)
        return sums * scales[rows]

    def add_scores(self, query: Query, columns: Integers, weights: Doubles, out: Reals) -> None:
        n_items = len(self.table.items)
        sums = out if len(columns) == n_items else np.zeros((len(out), n_items), out.dtype)
        kernels.add_scores(_sources(query, weights * self._scales(query)), *self.table, sums)
        if sums is not out:
            out += sums.take(columns, axis=1)

    def candidates(self, query: Query, eligible: NDArray[np.bool_], n: int) -> Integers:
        near = np.unique(self.table.items[histories_of(query).indices]).astype(np.int64)
        near = near[eligible[near]]
        if len(near) <= _CANDIDATES * n:
            return near
        sums = self.pair_scores(query, np.zeros_like(near), near, 1)
        return near[best_of_segments(sums, np.array([0, len(sums)]), _CANDIDATES * n, 1)[0]]

    def contributions(self, query: Query, column: int) -> Doubles:
        _, items, values = _sources(query)
        found = self.table.weights[items] * (self.table.items[items] == column)
        return self._scales(query) * values * found.sum(axis=1, dtype=np.float64)

    def similarities(self, item: int) -> Doubles:
        """Return the weight of every item as a neighbour of this one, over the largest."""
        items, weights = self.table.items[item], self.table.weights[item]
        is_kept = weights > 0
        result = np.zeros(len(self.table.items))
        result[items[is_kept]] = weights[is_kept] / weights.max()
        return result
