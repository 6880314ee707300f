"""A table with one rating a row."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base import checks as check
from ..._base.advice import offer, warn, with_remedies
from ..._base.errors import InputError
from ..._kernels.threads import default_threads, thread_map
from ..._problem.times import PLACES, Times
from ..entries import Entries, places_in_lists
from ..mistakes import are_whole
from ..names import role_of
from ..options import ROLES, ReadOptions
from ..weights import HEAVIEST, checked_weights
from .cells import Cells, no_ratings, parse_good_rows, to_numpy
from .id_cells import read_ids
from .number_cells import find_marker, read_numbers
from .roles import assign_roles
from .table import Table
from .time_cells import read_times

_LEAST_TIMESTAMP = 3e8  # 1979, in seconds
_LARGEST_RATING = 20  # on the usual scales


def _is_list(cells: Cells) -> bool:
    kind = getattr(cells.column, "type", pa.null())
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def _with_a_row_for_each_item(columns: dict[str, Cells]) -> dict[str, Cells]:
    """Unroll a column that holds a list of items, and those that hold lists beside it."""
    lengths = pc.fill_null(pc.list_value_length(columns["item"].column), 0)
    parents = np.repeat(np.arange(len(lengths)), to_numpy(lengths))
    unrolled = {}
    for role, cells in columns.items():
        if not _is_list(cells):
            unrolled[role] = cells.take(parents)
            continue
        uneven = to_numpy(
            pc.not_equal(pc.fill_null(pc.list_value_length(cells.column), 0), lengths)
        )
        if uneven.any():
            cells.reject_column(uneven, "which is not as long as the list of items")
        unrolled[role] = replace(cells, column=pc.list_flatten(cells.column), rows=parents)
    return unrolled


def _read_weights(cells: Cells, decimal: str | None) -> NDArray[Any]:
    weights = read_numbers(cells, decimal)
    out_of_range = (weights < 0) | (weights > HEAVIEST)
    if out_of_range.any():
        cells.reject(out_of_range, "but weights must be from 0 to 1e12")
    return weights


def read_cells(table: Table, roles: Mapping[str, int]) -> dict[str, Cells]:
    """Return the column of each role, the users' first."""
    order = [role for role in ROLES if role in roles]
    numeric = [roles[role] for role in order if role not in ("user", "item")]
    read = table.read([roles[role] for role in order], numeric)
    columns = {
        role: Cells.of(table, roles[role], role, column)
        for role, column in zip(order, read, strict=True)
    }
    return _with_a_row_for_each_item(columns) if _is_list(columns["item"]) else columns


def parse_entries(
    columns: dict[str, Cells], options: ReadOptions, find_serials: bool = True
) -> Entries | None:
    """None if there is no good row."""
    if options.missing is not None:
        if "value" not in columns:
            check.refuse_unused("missing", options.missing, "without a column of values")
        rated = np.flatnonzero(~find_marker(columns["value"], options.missing))
        columns = {role: cells.take(rated) for role, cells in columns.items()}
    readers: dict[str, Callable[[Cells], Any]] = {
        "user": read_ids,
        "item": read_ids,
        "value": lambda cells: read_numbers(cells, options.decimal),
        "time": lambda cells: read_times(cells, options.dayfirst, options.decimal, find_serials),
        "weight": lambda cells: _read_weights(cells, options.decimal),
    }

    def parse(rows: list[Cells]) -> Entries:
        by_role = dict(zip(columns, rows, strict=True))
        results = thread_map(lambda role: readers[role](by_role[role]), by_role, default_threads())
        parsed: dict[str, Any] = dict(zip(by_role, results, strict=True))
        return Entries(
            parsed["user"],
            parsed["item"],
            parsed.get("value"),
            parsed.get("time"),
            parsed.get("weight"),
        )

    return parse_good_rows(list(columns.values()), parse, options.skips_bad_rows)


def _refuse_times_as_values(table: Table, column: int, values: NDArray[Any]) -> None:
    if values.min() > _LEAST_TIMESTAMP:
        problem = f"{table.header.label(column)} looks like times, not ratings"
        remedies = offer("say which it is with {}", value=column), offer("with {}", time=column)
        raise InputError(with_remedies(problem, *remedies))


def _warn_of_row_numbers(table: Table, roles: Mapping[str, int], entries: Entries) -> None:
    """Warn if the column that was taken for the users has a new number in every row.

    A test set may rightly have one row for each user. So without a header, the next columns must
    also look as though they had all moved one place.
    """
    ids = entries.users.ids
    n_rows = len(entries.users.codes)
    if ids is None or ids.dtype == object or len(ids) < max(n_rows, 5):
        return
    names = table.header.names
    first = roles["user"]
    problem = (
        f"{table.header.label(first)} is read as the users, but it has a new number in every row, "
        "like an index of row numbers"
    )
    if names is not None:
        if role_of(names[first]) != "user":
            warn(with_remedies(problem, offer("name the users with {}", user=...)))
        return
    values, times = entries.values, entries.timestamps
    values_are_ids = values is not None and are_whole(values) and values.max() > _LARGEST_RATING
    times_are_ratings = times is not None and np.abs(times).max() <= _LARGEST_RATING
    if entries.items.size == n_rows or not (values_are_ids or times_are_ratings):
        return
    moved: dict[str, Any] = {"user": first + 1, "item": first + 2, "value": False, "time": False}
    if times is not None:
        moved["time" if times.min() > _LEAST_TIMESTAMP else "value"] = first + 3
    warn(with_remedies(problem, offer("pass {} to leave it out", **moved)))


def _cells_of_array(table: Table, weights: Any, n_rows: int) -> Cells:
    array = np.asarray(weights)
    if array.shape != (n_rows,):
        check.refuse("weight", array.shape, f"a column, or {n_rows:,} numbers")
    return Cells(table, "the weight", pa.chunked_array([checked_weights(array)]))


def _has_a_list_for_each_user(users: Cells, entries: Entries) -> bool:
    """Return whether each user had one row, whose list of items was unrolled in its order."""
    return users.rows is not None and len(np.unique(users.rows)) == entries.users.size


def read_long(table: Table, options: ReadOptions) -> Entries:
    """Return its entries. ``options.weight`` may be an array with a number for each row."""
    asked = {role: getattr(options, role) for role in ROLES}
    has_array_of_weights = np.ndim(options.weight) > 0
    if has_array_of_weights:
        asked["weight"] = None
    roles = assign_roles(table.header, asked)
    columns = read_cells(table, roles)
    if has_array_of_weights and len(columns["user"]):
        columns["weight"] = _cells_of_array(table, options.weight, len(columns["user"]))
    entries = parse_entries(columns, options)
    if entries is None:
        raise no_ratings(table)

    takes_order = entries.times is None and options.time is not False
    if takes_order and _has_a_list_for_each_user(columns["user"], entries):
        entries = replace(entries, times=Times(places_in_lists(entries.users.codes), PLACES))
    names = table.header.names
    if options.user is None:
        _warn_of_row_numbers(table, roles, entries)
    if names is None and options.value is None and entries.values is not None:
        _refuse_times_as_values(table, roles["value"], entries.values)
    if entries.weights is not None:
        checked_weights(entries.weights)
    table.skipped.report()
    named = {role: names[column] for role, column in roles.items()} if names else {}
    return replace(
        entries,
        users=entries.users._replace(column=named.get("user")),
        items=entries.items._replace(column=named.get("item")),
        value_name=named.get("value"),
    )
