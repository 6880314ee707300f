"""A table with a row for each user and a column for each item."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._base import checks as check
from ..._base.advice import offer, warn, with_remedies
from ..._base.errors import InputError
from ..entries import Entries
from ..ids import Coded
from ..names import role_of
from ..options import ReadOptions
from .cells import BadRowsError, Cells, no_ratings, parse_good_rows
from .id_cells import read_ids
from .number_cells import find_marker, read_numbers
from .roles import is_unnamed
from .table import Table

_USUAL_MARKERS = (99, 999, 9999, -99, -999, -9999)


class _HeaderRow(Table):
    """A table's header as a column of ids."""

    def __init__(self, untyped: bool) -> None:
        super().__init__(None, 1)
        self.untyped = untyped

    def read(self, columns: Any, numeric: Any = ()) -> list[Any]:
        raise NotImplementedError

    def where(self, row: int) -> str:
        return "the header"


def ids_of_labels(labels: Any, kind: str, untyped: bool) -> Coded:
    """Return the ids in a header or a frame's index, which is as ``Table.read`` gives a column."""
    try:
        return read_ids(Cells(_HeaderRow(untyped), f"the {kind}", labels))
    except BadRowsError as error:
        raise InputError(error.problem) from None


def positions(size: int) -> Coded:
    return Coded(np.arange(size), None, size)


def entries_of_matrix(matrix: NDArray[Any], users: Coded, items: Coded) -> Entries:
    """Return its cells that are not NaN. ``users`` and ``items`` code its rows and columns."""
    rows, columns = np.nonzero(~np.isnan(matrix))
    return Entries(
        users._replace(codes=users.codes[rows]),
        items._replace(codes=items.codes[columns]),
        matrix[rows, columns],
    )


def _read_item(cells: Cells, options: ReadOptions) -> NDArray[np.float64]:
    absent = find_marker(cells, "")
    if options.missing is not None:
        absent = absent | find_marker(cells, options.missing)
    rated = np.flatnonzero(~absent)
    ratings = np.full(len(cells), np.nan)
    try:
        ratings[rated] = read_numbers(cells.take(rated), options.decimal)
    except BadRowsError as error:
        bad = np.zeros(len(cells), bool)
        bad[rated[error.rows]] = True
        marker = str(cells.cell(int(bad.argmax()))).strip()
        is_a_choice = options.missing is None and cells.table.flaw_mark is None
        remedy = offer("pass {} if it marks no rating", missing=marker) if is_a_choice else ""
        cells.reject_as(bad, error.problem, remedy)
    return ratings


def _overlooked(matrix: NDArray[Any]) -> dict[str, Any]:
    """Return the options that a matrix seems to need: for a marker of no rating, and a column that
    counts each row's ratings."""
    needed: dict[str, Any] = {}
    rest = matrix[:, 1:]
    rated = ~np.isnan(rest)
    for marker in _USUAL_MARKERS:
        others = rated & (rest != marker)
        stands_apart = others.any() and np.abs(rest[others]).max() < abs(marker) / 4
        if stands_apart and others.sum() < rated.sum():
            needed["missing"] = marker
            rated = others
            break
    if len(matrix) > 2 and np.ptp(matrix[:, 0]) > 0 and (matrix[:, 0] == rated.sum(axis=1)).all():
        needed["skip_columns"] = 1
    return needed


def offer_wide_layout(table: Table) -> str:
    """Return how to read the table as users by items; or "" if it cannot be."""
    try:
        matrix, _, _ = _read_matrix(table, ReadOptions(), most_rows=200)
    except InputError:
        return ""
    return offer("pass {} for a table of users by items", layout="wide", **_overlooked(matrix))


def _column_of_users(table: Table, user: Any) -> int | None:
    names = table.header.names
    if user is None:
        leads = names and (is_unnamed(names[0]) or role_of(names[0]) == "user")
        return 0 if leads else None
    return None if user is False else table.header.position("user", user)


def _read_matrix(
    table: Table, options: ReadOptions, most_rows: int | None = None
) -> tuple[NDArray[np.float64], Coded, list[int]]:
    """Return the ratings, the user of each row, and which of the table's columns are items."""
    width = table.header.width
    user_column = _column_of_users(table, options.user)
    first = check.integer("skip_columns", options.skip_columns or 0, 0, width - 1)
    item_columns = [j for j in range(first, width) if j != user_column]
    if not item_columns:
        raise no_ratings(table)
    wanted = item_columns if user_column is None else [*item_columns, user_column]
    columns = [
        Cells.of(table, j, "user" if j == user_column else "rating", column[:most_rows])
        for j, column in zip(wanted, table.read(wanted), strict=True)
    ]
    n_rows = len(columns[0])

    def parse(rows: list[Cells]) -> tuple[NDArray[np.float64], Coded, list[int]]:
        matrix = np.column_stack(
            [_read_item(cells, options) for cells in rows[: len(item_columns)]]
        )
        if user_column is not None:
            return matrix, read_ids(rows[-1]), item_columns
        numbers = np.arange(n_rows) if rows[0].rows is None else rows[0].rows
        return matrix, Coded(numbers, None, n_rows), item_columns

    found = parse_good_rows(columns, parse, options.skips_bad_rows)
    if found is None:
        raise no_ratings(table)
    return found


def read_wide(table: Table, options: ReadOptions) -> Entries:
    matrix, users, item_columns = _read_matrix(table, options)
    needed = _overlooked(matrix[:200])
    if needed.keys() - options.given().keys():
        problem = "a marker of no rating, or a first column of counts, seems to be read as ratings"
        warn(with_remedies(problem, offer("pass {}", **needed)))
    table.skipped.report()

    names = table.header.names
    if names is None:
        return entries_of_matrix(matrix, users, positions(len(item_columns)))
    labels = pa.chunked_array([[names[j] for j in item_columns]])
    items = ids_of_labels(labels, "item", untyped=True)
    return entries_of_matrix(matrix, users, items)
