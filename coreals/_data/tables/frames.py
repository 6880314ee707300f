"""pandas, Polars and Arrow frames, dicts of columns and arrays of rows, as tables."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._base.checks import is_integer
from ..._base.errors import InputError
from ..._problem.times import Times
from ..entries import Entries
from ..names import role_of
from ..options import ReadOptions
from .cells import Cells, to_numpy, try_cast
from .layouts import read_table
from .table import Table
from .time_cells import read_times
from .wide import entries_of_matrix, ids_of_labels

# The types in a column of Python objects.
_ARROW_TAKES: list[set[type]] = [{str}, {int}, {float}, {bool}, set()]
_NOT_IN_ARROW = ("Object", "Int128", "UInt128")  # types of Polars


class ArrowTable(Table):
    def __init__(self, arrow: Any) -> None:
        super().__init__(list(arrow.column_names), arrow.num_columns)
        self._arrow = arrow

    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        return [self._arrow.column(j) for j in columns]


def _from_objects(cells: NDArray[Any]) -> Any:
    """Return an Arrow column, or the objects unchanged if Arrow would coerce their mixed types."""
    types = set(map(type, cells)) - {type(None)}
    if types in _ARROW_TAKES or types == {list}:
        try:
            return pa.chunked_array([pa.array(cells)])
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass
    return cells


def as_column(values: Any) -> Any:
    """Return a pandas or Polars series, index, array or list as ``Table.read`` gives a column."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
    if hasattr(values, "isna"):
        return _from_pandas(values)
    if hasattr(values, "to_arrow") and str(values.dtype) not in _NOT_IN_ARROW:
        return as_column(values.to_arrow())
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biufUSM":
        return as_column(pa.array(values.astype(values.dtype.newbyteorder("="), copy=False)))
    return _from_objects(np.fromiter(values, object))


def _from_pandas(series: Any) -> Any:
    categories = getattr(series.dtype, "categories", None)
    holds_objects = (series if categories is None else categories).dtype == object
    if holds_objects and categories is not None:
        holds_objects = isinstance(_from_objects(categories.to_numpy()), np.ndarray)
    if not holds_objects:
        try:
            return as_column(pa.array(series, from_pandas=True))
        except (pa.ArrowException, TypeError):  # such as a sparse series
            pass
    cells = series.to_numpy(dtype=object, copy=True)
    cells[np.asarray(series.isna())] = None
    return _from_objects(cells)


class ColumnTable(Table):
    """Columns that are converted only if they are read."""

    def __init__(self, labels: Sequence[Any] | None, columns: Sequence[Any]) -> None:
        is_numbered = labels is None or all(is_integer(n) and n == j for j, n in enumerate(labels))
        super().__init__(None if is_numbered else list(map(str, labels or ())), len(columns))
        self._columns = columns

    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        return [as_column(self._columns[j]) for j in columns]


def _table_from_dict(columns: dict[Any, Any]) -> Table:
    lengths = {
        len(values) if hasattr(values, "__len__") and not isinstance(values, str | dict) else None
        for values in columns.values()
    }
    if len(lengths) != 1 or None in lengths:
        raise InputError("a dict of ratings must hold columns of one length, such as lists")
    return ColumnTable(list(columns), list(columns.values()))


def _table_from_rows(rows: Any) -> Table:
    if isinstance(rows, np.ndarray) and rows.dtype.names:
        return _table_from_dict({name: rows[name] for name in rows.dtype.names})
    array = np.asarray(rows) if isinstance(rows, np.ndarray) else np.array(rows, dtype=object)
    if array.ndim != 2:
        raise InputError(f"the rows of a table must have one length; got shape {array.shape}")
    return ColumnTable(None, list(array.T))


def is_pandas(frame: Any) -> bool:
    return hasattr(frame, "iloc") and hasattr(frame, "columns")


def as_table(frame: Any) -> Table:
    if is_pandas(frame):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        return ColumnTable(list(frame.columns), [series for _, series in frame.items()])
    if hasattr(frame, "collect"):  # a lazy Polars frame
        frame = frame.collect()
    if hasattr(frame, "get_columns"):
        return ColumnTable(frame.columns, frame.get_columns())
    if isinstance(frame, dict):
        return _table_from_dict(frame)
    if isinstance(frame, np.ndarray | list | tuple):
        return _table_from_rows(frame)
    if hasattr(frame, "__arrow_c_stream__") and not hasattr(frame, "dtype"):
        return ArrowTable(pa.table(frame))
    raise InputError(f"frame must be a pandas, Polars or Arrow table; got {type(frame).__name__}")


def _holds_numbers(frame: Any) -> bool:
    return all(dtype.kind in "biuf" for dtype in set(frame.dtypes))


def _is_pivoted(frame: Any) -> bool:
    """Return whether a pandas frame is users by items, and cannot be one rating a row."""
    if frame.index.nlevels > 1 or frame.empty or not _holds_numbers(frame):
        return False
    if role_of(frame.columns.names[-1]) == "item":  # then its items may have any names
        return True
    roles = {role_of(name) for name in frame.columns} - {None}
    if roles and (frame.shape[1] <= 4 or {"user", "item"} <= {*roles, role_of(frame.index.name)}):
        return False
    if frame.columns.names[-1] is not None:  # as pivot and unstack leave it
        return True
    has_labels = frame.index.dtype.kind not in "iu" or role_of(frame.index.name) == "user"
    n_incomplete_columns = int(frame.isna().any().sum())
    return n_incomplete_columns >= 2 or (has_labels and frame.shape[1] > 4)


def _read_pivoted(frame: Any, options: ReadOptions) -> Entries:
    options.allow_only(("layout", "missing", "duplicates"), "with a pivoted frame")
    labels = frame.columns
    while labels.nlevels > 1 and labels.get_level_values(0).nunique() == 1:
        labels = labels.droplevel(0)  # pivot_table names the values there
    if labels.nlevels > 1 or frame.index.nlevels > 1:
        raise InputError("a pivoted frame must have one level of users, and one of items")
    matrix = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    if options.missing is not None and not isinstance(options.missing, str):
        matrix = np.where(matrix == options.missing, np.nan, matrix)
    users = ids_of_labels(as_column(frame.index), "user", untyped=False)
    items = ids_of_labels(as_column(labels), "item", untyped=False)
    return entries_of_matrix(matrix, users, items)


def read_frame(frame: Any, options: ReadOptions) -> Entries:
    names_columns = not options.given().keys().isdisjoint(("user", "item", "value", "time"))
    if is_pandas(frame) and options.layout != "long" and not names_columns:
        if len(frame.columns) and role_of(frame.columns[0]) == "user":
            labelled = frame.set_index(frame.columns[0])  # as reset_index leaves a pivoted frame
        else:
            labelled = frame
        is_wide = options.layout == "wide"
        if (is_wide and _holds_numbers(labelled)) or _is_pivoted(labelled):
            return _read_pivoted(labelled, replace(options, layout=None))
    return read_table(as_table(frame), options)


def as_matrix(frame: Any) -> NDArray[Any]:
    """Return a frame of numbers as an array of shape (rows, columns), with NaN for null."""
    if is_pandas(frame) and _holds_numbers(frame):
        are_single = all(
            getattr(dtype, "itemsize", 8) == 4 and dtype.kind == "f" for dtype in frame.dtypes
        )
        return frame.to_numpy(dtype=np.float32 if are_single else np.float64, na_value=np.nan)
    table = as_table(frame.reset_index(drop=True) if is_pandas(frame) else frame)
    columns = []
    for j, column in enumerate(table.read(range(table.header.width))):
        plain = Cells.of(table, j, "value", column).plain()
        is_single = pa.types.is_float32(plain.type)
        numbers = (
            None
            if pa.types.is_temporal(plain.type)
            else try_cast(plain, pa.float32() if is_single else pa.float64(), safe=False)
        )
        if numbers is None:
            raise InputError(
                f"{table.header.label(j)} must hold numbers; got {plain.type}: leave it out"
            )
        columns.append(to_numpy(numbers.fill_null(np.nan)))
    return np.column_stack(columns) if columns else np.empty((0, 0))


def read_column_of_times(column: Any) -> Times:
    """Return one column of a frame, or a list, as times."""
    table = ColumnTable(["time"], [column])
    return read_times(Cells.of(table, 0, "time", table.read([0], [0])[0]), None, None)
