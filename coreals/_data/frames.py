"""From a table to Ratings; and pandas, Polars and Arrow frames as such tables."""

from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from .._base import checks as check
from .cells import Cells
from .ratings import Ratings
from .table import Table, assign_roles
from .weights import checked_weights

_LEAST_TIMESTAMP = 3e8  # 1979, in seconds


def from_table(
    table: Table, asked: dict[str, Any], duplicates: str | None, dayfirst: bool | None = None
) -> Ratings:
    """``asked`` holds the options user, item, value, time and weight."""
    weights = None
    if np.ndim(asked["weight"]):
        weights, asked = np.asarray(asked["weight"]), asked | {"weight": None}
    roles = assign_roles(table, asked)
    roles = dict(sorted(roles.items(), key=lambda pair: pair[0] not in ("user", "item")))
    wanted = list(roles.values())
    columns = table.read_typed(wanted, wanted[2:]) if table.read_typed else table.read(wanted)
    if len(columns[0]) == 0:
        raise ValueError(f"there are no ratings, only {table}")
    if weights is not None and weights.shape != (len(columns[0]),):
        check.refuse("weight", weights.shape, f"a column, or {len(columns[0]):,} numbers")

    def convert(role: str, column: Any) -> Any:
        cells = Cells(table, roles[role], column, role)
        if role in ("user", "item"):
            return cells.ids()
        return cells.times(dayfirst) if role == "time" else cells.numbers()

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        parts = dict(zip(roles, pool.map(convert, roles, columns), strict=True))
    del columns
    values, weights = parts.get("value"), parts.get("weight", weights)
    guessed = table.names is None and asked["value"] is None
    if guessed and values is not None and values.min() > _LEAST_TIMESTAMP:
        raise ValueError(
            f"{table.label(roles['value'])} looks like times, not ratings; say which it is with "
            f"value={roles['value']}, or with time={roles['value']}"
        )
    return Ratings._from_entries(
        parts["user"],
        parts["item"],
        values,
        timestamps=parts.get("time"),
        weights=None if weights is None else checked_weights(weights),
        duplicates=duplicates,
    )


def of_arrow(arrow: Any, where: Any) -> Table:
    return Table(
        list(arrow.column_names),
        arrow.num_columns,
        lambda wanted: [arrow.column(j) for j in wanted],
        where,
    )


def _of_series(series: Any) -> Any:
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # of mixed types, or integers beyond 64 bits
        cells, absent = series.tolist(), series.isna().tolist()
        if len(set(cells)) > len({str(cell) for cell in cells}) and not any(absent):
            raise ValueError(
                f"column {series.name!r} has both a number and the same number as text"
            ) from None
        column = pa.array(
            [None if gap else str(cell) for cell, gap in zip(cells, absent, strict=True)]
        )
    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])


def of_frame(frame: Any) -> Table:
    def where(row: int) -> str:
        return f"row {row} (counting from 0)"

    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        unnamed = all(
            isinstance(name, Integral) and name == j for j, name in enumerate(frame.columns)
        )
        names = None if unnamed else [str(name) for name in frame.columns]
        return Table(
            names,
            frame.shape[1],
            lambda wanted: [_of_series(frame.iloc[:, j]) for j in wanted],
            where,
        )
    if hasattr(frame, "collect"):
        frame = frame.collect()
    if not (hasattr(frame, "__arrow_c_stream__") or isinstance(frame, dict)) or hasattr(
        frame, "dtype"
    ):
        raise ValueError(
            f"frame must be a pandas, Polars or Arrow table; got {type(frame).__name__}"
        )
    return of_arrow(pa.table(frame), where)
