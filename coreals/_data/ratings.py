"""Ratings: a sparse matrix with the ids of its rows and columns."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base import checks as check
from .._base.resources import default_threads, in_spans
from .ids import IdIndex
from .matrices import DUPLICATES, csr_of, entry_origins, sort_entries, to_csr
from .table import Column


def _gather(column: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
    """``column[places]``, on threads and without a 64-bit copy of the places."""
    out, column = np.empty(len(places), column.dtype), np.ascontiguousarray(column)

    def fill(span: slice) -> None:
        column.take(places[span], out=out[span], mode="clip")  # any other mode buffers

    in_spans(fill, len(places), default_threads())
    return out


class Ratings:
    """Ratings of items by users. Every function that takes ratings converts them to this.

    Parameters
    ----------
    matrix : SciPy sparse matrix, or dense or masked array
        Users by items. In a sparse matrix the stored entries are the ratings, stored zeros too.
        In an array, NaN or a mask marks what is missing. A clean CSR matrix is not copied.
    user_ids, item_ids : sequence of int or str, optional
        The id of each row and column. The default is their positions.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        What a repeated (user, item) pair means. The default keeps the last, with a warning.

    Examples
    --------
    >>> import numpy as np
    >>> Ratings([[5, np.nan], [3, 4]], user_ids=["ann", "bo"], item_ids=[10, 20])
    Ratings(2 users, 2 items, 3 ratings)
    """

    def __init__(
        self,
        matrix: Any,
        user_ids: Any = None,
        item_ids: Any = None,
        *,
        duplicates: str | None = None,
    ) -> None:
        if duplicates is not None:
            check.choice("duplicates", duplicates, DUPLICATES)
        self._matrix: sp.csr_array[np.floating[Any]] = to_csr(matrix, duplicates)
        self._users = IdIndex("user", self.shape[0], user_ids)
        self._items = IdIndex("item", self.shape[1], item_ids)
        self._weights: NDArray[Any] | None = None
        self._timestamps: NDArray[Any] | None = None
        self._feedback: str | None = None

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        user: Column = None,
        item: Column = None,
        value: Column = None,
        time: Column = None,
        weight: Any = None,
        duplicates: str | None = None,
        dayfirst: bool | None = None,
    ) -> "Ratings":
        """Convert a pandas, Polars or Arrow table with one rating a row.

        The options are those of :func:`coreals.read_ratings`. ``weight`` may also be an array.

        Examples
        --------
        >>> Ratings.from_frame({"user": ["ann", "bo"], "item": [10, 10], "rating": [5, 3]})
        Ratings(2 users, 1 items, 2 ratings)
        """
        from .frames import from_table, of_frame  # they import Arrow

        asked = {"user": user, "item": item, "value": value, "time": time, "weight": weight}
        return from_table(of_frame(frame), asked, duplicates, dayfirst)

    @classmethod
    def _from_entries(
        cls,
        users: tuple[NDArray[Any], NDArray[Any]],
        items: tuple[NDArray[Any], NDArray[Any]],
        values: NDArray[Any] | None,
        *,
        timestamps: NDArray[Any] | None = None,
        weights: NDArray[Any] | None = None,
        duplicates: str | None = None,
    ) -> "Ratings":
        """Build from one entry a rating. ``users`` and ``items`` are (positions, distinct ids).

        Without values, each entry is one implicit event, and repeats are summed by default.
        """
        events = values is None
        if values is None:
            values, duplicates = np.ones(len(users[0]), np.float32), duplicates or "sum"
        shape = len(users[1]), len(items[1])
        if values.dtype.kind not in "biuf":
            raise ValueError(f"ratings must be real numbers; got dtype {values.dtype}")
        indptr, indices, origins = sort_entries(users[0], items[0], shape)
        moved: list[Any] = [
            c if c is None else _gather(c, origins) for c in (values, timestamps, weights)
        ]
        entries = csr_of(moved[0], indices, indptr, shape)
        ratings = cls(entries, users[1], items[1], duplicates=duplicates)
        if len(ratings) < len(origins) and (timestamps is not None or weights is not None):
            kept = entry_origins(entries, duplicates)
            moved = [column if column is None else column[kept] for column in moved]
        _, ratings._timestamps, ratings._weights = moved
        ratings._feedback = "implicit" if events else None
        return ratings

    def _subset(self, keep: NDArray[np.bool_]) -> "Ratings":
        """The ratings where ``keep`` is true, in the order of ``matrix.data``, with all the ids."""
        matrix, subset = self._matrix, copy.copy(self)
        indptr = np.searchsorted(np.flatnonzero(keep), matrix.indptr).astype(matrix.indptr.dtype)
        subset._matrix = sp.csr_array((matrix.data[keep], matrix.indices[keep], indptr), self.shape)
        subset._weights = None if self._weights is None else self._weights[keep]
        subset._timestamps = None if self._timestamps is None else self._timestamps[keep]
        return subset

    @property
    def weights(self) -> NDArray[Any] | None:
        """The weight of each rating, in the order of ``matrix.data``, if a table gave them."""
        return self._weights

    @property
    def timestamps(self) -> NDArray[Any] | None:
        """The time of each rating, in the order of ``matrix.data``, if a table gave them."""
        return self._timestamps

    @property
    def feedback(self) -> str | None:
        """The default ``feedback`` of a fit: "implicit" if the source had no values, else None."""
        return self._feedback

    @property
    def matrix(self) -> "sp.csr_array[np.floating[Any]]":
        """The ratings, with sorted indices and no repeated pair."""
        return self._matrix

    @property
    def user_ids(self) -> NDArray[Any]:
        """The id of each row."""
        return self._users.ids

    @property
    def item_ids(self) -> NDArray[Any]:
        """The id of each column."""
        return self._items.ids

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of users and items."""
        n_users, n_items = self._matrix.shape
        return int(n_users), int(n_items)

    def __len__(self) -> int:
        return int(self._matrix.nnz)

    def __repr__(self) -> str:
        return f"Ratings({self.shape[0]:,} users, {self.shape[1]:,} items, {len(self):,} ratings)"
