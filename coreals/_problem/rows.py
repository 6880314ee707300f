"""Ratings by row, as a fit and a model hold them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._kernels import sparse


def entries_between(starts: Integers, ends: Integers) -> tuple[Integers, Integers]:
    """Return the indptr of these runs of entries as the rows of a matrix, and their positions."""
    counts = ends - starts
    bounds = np.zeros(len(starts) + 1, np.int64)
    np.cumsum(counts, out=bounds[1:])
    return bounds, np.arange(bounds[-1]) + (starts - bounds[:-1]).repeat(counts)


def entries_of_rows(indptr: Integers, rows: Integers) -> tuple[Integers, Integers]:
    """Return the same for some rows of a CSR matrix. Row -1 is empty."""
    starts = indptr[rows]
    return entries_between(starts, np.where(rows < 0, starts, indptr[rows + 1]))


class Interactions(NamedTuple):
    """Ratings in CSR form, with sorted indices.

    In a model the rows are the users, and the values are less the global mean.
    """

    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    weights: Reals | None = None

    @classmethod
    def from_row(
        cls, columns: Integers, values: Reals, weights: Reals | None = None
    ) -> "Interactions":
        return cls(np.array([0, len(columns)]), columns.astype(np.int32), values, weights)

    def span(self, row: int) -> slice:
        """Return where a row's entries are."""
        return slice(self.indptr[row], self.indptr[row + 1])

    def run_of_rows(self, first: int, end: int) -> "Interactions":
        """Return a view of consecutive rows."""
        starts = self.indptr[first : end + 1]
        span = slice(starts[0], starts[-1])
        weights = None if self.weights is None else self.weights[span]
        return Interactions(starts - starts[0], self.indices[span], self.values[span], weights)

    def take_columns(self, chosen: Integers, n_columns: int, n_threads: int = 1) -> "Interactions":
        """Return a copy of some distinct columns, each as a row."""
        places = np.zeros(n_columns, np.int32)
        is_chosen = np.zeros(n_columns, np.uint8)
        places[chosen], is_chosen[chosen] = np.arange(len(chosen)), 1
        entries = sparse.entries_in_columns(self.indices, is_chosen, n_threads)
        if len(entries) > len(self.indptr):  # a transposition is then quicker than a sort
            part = self._entries(np.searchsorted(entries, self.indptr), entries)
            return part._replace(indices=places[part.indices]).transposed(len(chosen), n_threads)
        rows = np.searchsorted(self.indptr, entries, "right") - 1
        order = np.argsort(places[self.indices[entries]], kind="stable")
        lengths = np.bincount(places[self.indices[entries]], minlength=len(chosen))
        part = self._entries(np.r_[0, np.cumsum(lengths)], entries[order])
        return part._replace(indices=rows[order].astype(np.int32))

    def take(self, rows: Integers) -> "Interactions":
        """Return a copy of a few rows, at a cost that depends on them alone. Row -1 is empty."""
        return self._entries(*entries_of_rows(self.indptr, rows))

    def _entries(self, indptr: Integers, chosen: Integers) -> "Interactions":
        weights = None if self.weights is None else self.weights[chosen]
        return Interactions(indptr, self.indices[chosen], self.values[chosen], weights)

    def subset(self, keep: NDArray[np.bool_]) -> "Interactions":
        """Return the entries where ``keep`` is true, in the same rows."""
        if keep.all():
            return self
        chosen = np.flatnonzero(keep)
        return self._entries(np.searchsorted(chosen, self.indptr), chosen)

    def as_doubles(self) -> "Interactions":
        weights = None if self.weights is None else self.weights.astype(np.float64)
        return self._replace(values=self.values.astype(np.float64), weights=weights)

    def without_zeros(self) -> "Interactions":
        return self if self.values.all() else self.subset(self.values != 0)

    def column_counts(self, n_columns: int) -> Integers:
        return sparse.count_columns(self.indices, n_columns)

    def column_totals(self, n_columns: int) -> Doubles:
        """Return the sums of the weights, or of ones. NumPy makes a 64-bit copy, so go in parts."""
        if self.weights is None:
            return self.column_counts(n_columns).astype(np.float64)
        sums = np.zeros(n_columns)
        step = max(1 << 18, n_columns)
        for first in range(0, len(self.indices), step):
            part = slice(first, first + step)
            sums += np.bincount(self.indices[part], self.weights[part], n_columns)
        return sums

    def transposed(self, n_columns: int, n_threads: int) -> "Interactions":
        def transpose(numbers: Reals) -> tuple[Integers, NDArray[np.int32], Reals]:
            return sparse.transpose(self.indptr, self.indices, numbers, n_columns, n_threads)

        if self.weights is None:
            return Interactions(*transpose(self.values))
        indptr, indices, weights = transpose(self.weights)
        are_equal = self.values.min() == self.values.max()  # as implicit preferences usually are
        return Interactions(
            indptr, indices, self.values if are_equal else transpose(self.values)[2], weights
        )


class Counts(NamedTuple):
    """The number of ratings of each user and item: all that some models keep of them."""

    users: Integers
    items: Integers
    liked: Integers  # each item's ratings that are not implicit dislikes
    liked_weights: Doubles | None = None  # their total weight, if they are counts that have weights

    def for_side(self, side: int) -> Integers:
        return self.items if side else self.users


class Sizes(NamedTuple):
    """The number of ratings of each user, or of each item, and their total weight."""

    counts: Integers
    totals: NDArray[Any]


def row_totals(indptr: Integers, weights: Reals | None, n_threads: int = 1) -> NDArray[Any]:
    return np.diff(indptr) if weights is None else sparse.sum_rows(indptr, weights, n_threads)
