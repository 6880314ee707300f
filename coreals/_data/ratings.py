"""Ratings: a sparse matrix with the ids of its rows and columns."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base import checks as check
from .._base.advice import entry_point
from .._base.errors import InputError
from .._base.public import public
from .._base.tables import as_rows
from .._base.tabular import as_frame, as_html
from .._problem.times import PLACES, TIME_UNITS, TimeUnit, unit_of_numbers
from .entries import Entries, sort_and_merge
from .ids import IdIndex
from .matrices import csr_of, to_csr
from .options import Column, ReadOptions
from .repeats import DUPLICATES, Columns, Log, current_log, warn_of_repeats


@public()
class Ratings:
    """Ratings of items by users. Every function that takes ratings converts them to this.

    Parameters
    ----------
    matrix : SciPy sparse matrix, or dense or masked array
        Users by items. In a sparse matrix the stored entries are the ratings, stored zeros too.
        In an array, NaN or a mask marks what is missing. A clean CSR matrix is not copied.
    user_ids, item_ids : sequence, optional
        The id of each row and column: integers, strings, UUIDs, bytes, decimals or dates. The
        default is their positions.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        What a repeated (user, item) pair means. The default keeps the last, with a warning.

    Raises
    ------
    InputError
        If a rating is not a finite number, or the ids are not distinct or do not fit the matrix.

    Examples
    --------
    >>> import coreals
    >>> coreals.Ratings([[5, float("nan")], [3, 4]], user_ids=["ann", "bo"], item_ids=[10, 20])
    Ratings(2 users, 2 items, 3 ratings)
    """

    _weights: NDArray[Any] | None = None
    _timestamps: NDArray[Any] | None = None
    _time_unit: TimeUnit | None = None  # None too in a pickle that is older than it
    _feedback: str | None = None
    _value_name: str | None = None  # of the table's column
    _log: Log | None = None  # where entries with times or weights were merged
    _had_repeats = False  # in the table that it was read from
    _follows_training = False  # the later part of a temporal split, which may repeat a pair

    @entry_point(is_reader=True)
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

    @classmethod
    @entry_point(is_reader=True)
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
        layout: str | None = None,
        missing: str | float | None = None,
        bad_rows: str | None = None,
    ) -> "Ratings":
        """Convert a table with one rating a row, or a pivoted one of users by items.

        Parameters
        ----------
        frame : pandas, Polars or Arrow table, dict of columns, or array or list of rows
        user, item, value, time, duplicates, dayfirst, missing, bad_rows
            As in :func:`coreals.read_ratings`.
        weight : str, int or array, optional
            The column of weights, or a weight for each row.
        layout : {"long", "wide"}, optional
            "wide" has a row for each user and a column for each item. A pivoted pandas frame is
            known as such, and its labels are the ids.

        Returns
        -------
        Ratings

        Raises
        ------
        InputError
            If the columns cannot be told apart, or a cell is not what its column should hold.

        Examples
        --------
        >>> import coreals
        >>> table = {"user": ["ann", "bo"], "item": [10, 10], "rating": [5, 3]}
        >>> coreals.Ratings.from_frame(table)
        Ratings(2 users, 1 items, 2 ratings)
        """
        from .tables.frames import read_frame  # it imports Arrow

        options = ReadOptions(
            user=user,
            item=item,
            value=value,
            time=time,
            weight=weight,
            duplicates=duplicates,
            dayfirst=dayfirst,
            layout=layout,
            missing=missing,
            bad_rows=bad_rows,
        )
        return cls._from_entries(read_frame(frame, options), duplicates)

    @classmethod
    def _from_entries(cls, entries: Entries, duplicates: str | None) -> "Ratings":
        """Return the ratings. Without values each entry is one event, and repeats are summed."""
        if duplicates is not None:
            check.choice("duplicates", duplicates, DUPLICATES)
        users = entries.users.as_index("user")
        items = entries.items.as_index("item")
        shape = users.size, items.size
        values = entries.values
        if values is None:
            values = np.ones(len(entries.users.codes), np.float32)
            duplicates = duplicates or "sum"
        data = Columns(values, entries.timestamps, entries.weights)
        rule = "last" if duplicates is None or duplicates == "error" else duplicates
        merged = sort_and_merge(entries.users.codes, entries.items.codes, data, shape, rule)
        if merged.example is not None and duplicates == "error":
            raise repeated_pair(users, items, *merged.example)
        if merged.n_repeats and duplicates is None:
            warn_of_repeats(
                merged.n_repeats, timed=entries.times is not None and entries.times.unit != PLACES
            )

        ratings = cls(csr_of(merged.columns.values, merged.indices, merged.indptr, shape))
        ratings._users = users
        ratings._items = items
        ratings._timestamps = merged.columns.times
        ratings._time_unit = None if entries.times is None else entries.times.unit
        ratings._weights = merged.columns.weights
        ratings._feedback = "implicit" if entries.values is None else None
        ratings._value_name = entries.value_name
        ratings._log = merged.log
        ratings._had_repeats = merged.n_repeats > 0
        return ratings

    def __copy__(self) -> "Ratings":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Return it in types that are not ours, so that a pickle outlives our private modules."""
        indexes = (self._users, self._items)
        return {
            "matrix": self._matrix,
            "ids": [None if index.positional else index.ids for index in indexes],
            "sizes": [index.size for index in indexes],
            "lenient": [index.lenient for index in indexes],
            "weights": self._weights,
            "timestamps": self._timestamps,
            "time_unit": self._time_unit and self._time_unit.name,
            "feedback": self._feedback,
            "value_name": self._value_name,
            "log": self._log and (tuple(self._log.entries), self._log.lengths, self._log.rule),
            "follows_training": self._follows_training,
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "_matrix" in saved:  # the first releases pickled the attributes as they were
            vars(self).update(saved)
            return
        self._matrix = saved["matrix"]
        self._users, self._items = map(
            IdIndex, ("user", "item"), saved["sizes"], saved["ids"], saved["lenient"]
        )
        self._weights = saved["weights"]
        self._timestamps = saved["timestamps"]
        self._time_unit = TIME_UNITS.get(saved.get("time_unit", ""))
        self._feedback = saved["feedback"]
        self._value_name = saved["value_name"]
        self._follows_training = saved["follows_training"]
        if saved["log"] is not None:
            entries, lengths, rule = saved["log"]
            self._log = Log(Columns(*entries), lengths, rule)

    @property
    def _columns(self) -> Columns:
        return Columns(self._matrix.data, self._timestamps, self._weights)

    def _holding(self, keep: NDArray[np.bool_], columns: Columns, log: Log | None) -> "Ratings":
        """Return the pairs where ``keep`` is true, with these columns, and all the ids."""
        matrix = self._matrix
        indptr = np.searchsorted(np.flatnonzero(keep), matrix.indptr).astype(matrix.indptr.dtype)
        values = columns.values.astype(matrix.dtype, copy=False)
        part = copy.copy(self)
        part._matrix = sp.csr_array((values, matrix.indices[keep], indptr), self.shape)
        part._timestamps = columns.times
        part._weights = columns.weights
        part._log = log
        return part

    def _subset(self, keep: NDArray[np.bool_]) -> "Ratings":
        """Return the ratings where ``keep`` is true, in the order of ``matrix.data``."""
        log = None if self._log is None else self._log.select_pairs(keep)
        return self._holding(keep, self._columns.take(keep), log)

    @property
    def weights(self) -> NDArray[Any] | None:
        """The weight of each rating, in the order of ``matrix.data``, if a table gave them."""
        return self._weights

    @property
    def timestamps(self) -> NDArray[Any] | None:
        """The time of each rating, in the order of ``matrix.data``, if a table gave them."""
        return None if self._time_unit == PLACES else self._timestamps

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

    def to_frame(self) -> Any:
        """Give a table with a row for each rating or event. It needs the extra ``coreals[pandas]``.

        Returns
        -------
        pandas.DataFrame
            The columns are ``user``, ``item``, and those that there are of the values, ``time`` and
            ``weight``. The values keep their column's name, or else are ``rating`` or ``count``.
            Events that were summed are apart again if they have times or weights. Times that are
            instants become dates in UTC, to the microsecond. To read the frame again, pass
            ``weight="weight"`` if it has one, and the same ``feedback`` and ``duplicates``.

        Examples
        --------
        >>> import coreals
        >>> coreals.Ratings([[5, float("nan")], [3, 4]], ["ann", "bo"], [10, 20]).to_frame()
          user  item  rating
        0  ann    10     5.0
        1   bo    10     3.0
        2   bo    20     4.0
        """
        return as_frame(self._as_table())

    def _as_table(self, most: int | None = None) -> dict[str, NDArray[Any]]:
        """Return the first rows. Counts that were summed are given as the events that they were."""
        log = None if self._log is None else current_log(self._log, self._columns)
        entries, pairs = self._columns, np.arange(len(self))
        if log is not None and log.rule == "sum":
            entries, pairs = log.entries, pairs.repeat(log.lengths)
        has_values = self._feedback != "implicit" or (entries.values != 1).any()
        (values, times, weights), pairs = entries.take(np.arange(len(pairs))[:most]), pairs[:most]
        users = np.searchsorted(self._matrix.indptr, pairs, "right") - 1
        table = {"user": self.user_ids[users], "item": self.item_ids[self._matrix.indices[pairs]]}
        if has_values:
            name = self._value_name
            if name in (None, "user", "item", "time") or (name == "weight" and weights is not None):
                name = "count" if self._feedback == "implicit" else "rating"
            table[str(name)] = values
        if times is not None:
            table["time"] = (self._time_unit or unit_of_numbers(times)).for_people(times)
        return table if weights is None else table | {"weight": weights}

    def _repr_html_(self) -> str:
        table = {name: [*map(str, column)] for name, column in self._as_table(5).items()}
        rows = list(as_rows(list(table), [table]))
        log = self._log
        n_rows = len(log.entries.values) if log is not None and log.rule == "sum" else len(self)
        return as_html(repr(self), rows, n_rows)

    def __len__(self) -> int:
        return int(self._matrix.nnz)

    def __repr__(self) -> str:
        return f"Ratings({self.shape[0]:,} users, {self.shape[1]:,} items, {len(self):,} ratings)"


def repeated_pair(users: IdIndex, items: IdIndex, row: int, column: int) -> InputError:
    user, item = users.ids.item(row), items.ids.item(column)
    return InputError(f"user {user!r} rates item {item!r} more than once")
