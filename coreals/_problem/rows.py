"""Ratings by row, as a fit and a model hold them."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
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

    def select(self, chosen: Integers, n_columns: int, by_column: bool = False) -> "Interactions":
        """Return a copy of the chosen rows; or of the chosen columns, each as a row."""
        shape = len(self.indptr) - 1, n_columns
        indptr = self.indptr.astype(np.int32 if self.indptr[-1] < 2**31 else np.int64)

        def part(numbers: Reals) -> Any:
            matrix = sp.csr_array((numbers, self.indices, indptr), shape)
            return matrix[:, chosen].tocsc() if by_column else matrix[chosen]

        values = part(self.values)
        weights = None if self.weights is None else part(self.weights).data
        indices = values.indices.astype(np.int32, copy=False)
        return Interactions(values.indptr.astype(np.int64), indices, values.data, weights)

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

    def _by_column(self, n_columns: int, weights: Reals | None) -> Doubles:
        """Return the sums of the weights, or of ones. NumPy makes a 64-bit copy, so go in parts."""
        sums = np.zeros(n_columns)
        step = max(1 << 18, n_columns)
        for first in range(0, len(self.indices), step):
            part = slice(first, first + step)
            sums += np.bincount(
                self.indices[part], weights if weights is None else weights[part], n_columns
            )
        return sums

    def column_counts(self, n_columns: int) -> Integers:
        return self._by_column(n_columns, None).astype(np.int64)

    def column_totals(self, n_columns: int) -> Doubles:
        return self._by_column(n_columns, self.weights)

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
