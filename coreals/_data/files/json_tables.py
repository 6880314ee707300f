"""JSON and JSON Lines, as tables."""

import io
import json
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from ..._base.advice import with_remedies
from ..._base.errors import InputError
from ..names import role_of
from ..tables.cells import offer_to_skip
from ..tables.frames import ArrowTable, ColumnTable
from ..tables.table import Skipped, Table

_COMMENTS = rb"(?:\s*+(?:#|//)[^\n]*\n)*+"
START = re.compile(_COMMENTS + rb'\s*(\{\s*"|\[\s*[{\[])')
_NOT_JSON = (RecursionError, ValueError)


def _numbered_lines(data: bytes) -> Iterator[tuple[int, bytes]]:
    for number, line in enumerate(io.BytesIO(data), 1):
        if line.strip() and not line.lstrip().startswith((b"#", b"//")):
            yield number, line


class _TypedLines(ArrowTable):
    def __init__(self, arrow: Any, data: bytes) -> None:
        super().__init__(arrow)
        self._data = data

    def where(self, row: int) -> str:
        found = next(islice(_numbered_lines(self._data), row, None), None)
        return super().where(row) if found is None else f"line {found[0]}"


class _UntypedRecords(Table):
    """For columns that mix types, such as 7 and "7"."""

    untyped = True

    def __init__(self, names: list[str] | None, columns: list[list[Any]], lines: list[int]) -> None:
        super().__init__(names, len(columns))
        self._columns = columns
        self._lines = lines

    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        return [_as_text(self._columns[j]) for j in columns]

    def where(self, row: int) -> str:
        return f"line {self._lines[row]}" if self._lines else super().where(row)


def _as_text(cells: list[Any]) -> Any:
    def text(cell: Any) -> Any:
        if isinstance(cell, list):
            return list(map(text, cell))
        return None if cell is None or isinstance(cell, dict) else str(cell)

    try:
        column = pa.array(list(map(text, cells)))
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(
            f"a field mixes lists with single values, or is not text ({error})"
        ) from error
    return pa.chunked_array([column])


def _columns_of(records: list[Any]) -> tuple[list[str] | None, list[list[Any]]]:
    """Return the column names, or None, and the columns of records: all objects, or all arrays."""
    if all(isinstance(record, dict) for record in records):
        names = list(dict.fromkeys(name for record in records for name in record))
        return names, [[record.get(name) for record in records] for name in names]
    if not all(isinstance(record, list) and len(record) == len(records[0]) for record in records):
        raise InputError("its records must all be objects, or all arrays of one length")
    first = records[0]
    has_header = (
        all(isinstance(cell, str) for cell in first) and sum(map(bool, map(role_of, first))) > 1
    )
    rows = records[1:] if has_header else records
    return (first if has_header else None), [[row[j] for row in rows] for j in range(len(first))]


def _table_from_columns(names: list[str] | None, columns: list[list[Any]]) -> Table:
    """Return a table that keeps the cells' types, unless a column has both integers and text."""
    if any({int, str} <= set(map(type, column)) for column in columns):
        return _UntypedRecords(names, columns, [])
    return ColumnTable(names, columns)


def _table_from_histories(histories: dict[str, Any]) -> Table:
    """Return a table of ``{user: [items]}`` or ``{user: {item: rating}}``, whose keys are text."""
    if all(isinstance(items, list) for items in histories.values()):
        return _UntypedRecords(["user", "item"], [list(histories), list(histories.values())], [])
    if not all(isinstance(ratings, dict) for ratings in histories.values()):
        raise InputError("it is a JSON object, but not one of columns, or of each user's items")
    items = [list(ratings) for ratings in histories.values()]
    values = [list(ratings.values()) for ratings in histories.values()]
    return _UntypedRecords(["user", "item", "rating"], [list(histories), items, values], [])


def _table_from_document(document: Any) -> Table:
    if isinstance(document, list):
        return _table_from_columns(*_columns_of(document))
    parts = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        # pandas's orient "split"
        return _table_from_document([document["columns"], *document["data"]])
    tables = [
        part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict)
    ]
    if len(tables) == 1 and "user" not in map(role_of, document):  # as under the key "data"
        return _table_from_document(tables[0])
    if not {"user", "item"} <= set(map(role_of, document)):
        return _table_from_histories(document)
    if all(isinstance(part, dict) for part in parts):  # pandas's default: each column by row label
        rows = list(dict.fromkeys(label for part in parts for label in part))
        return _table_from_columns(
            list(document), [[part.get(row) for row in rows] for part in parts]
        )
    if all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return _table_from_columns(list(document), parts)
    return _table_from_document([document])


def _arrow_would_misread(column: Any) -> bool:
    """Return whether Arrow may have read huge integer ids as floats, or date-like ids as dates."""
    if pa.types.is_floating(column.type):
        return bool((pc.max(pc.abs(column)).as_py() or 0) >= 2**53)
    return bool(pa.types.is_timestamp(column.type))


def _table_from_lines(data: bytes, skip_bad_rows: bool) -> Table:
    try:
        arrow = pyarrow.json.read_json(pa.BufferReader(data))
        if not any(map(_arrow_would_misread, arrow.columns)):
            return _TypedLines(arrow, data)
    except pa.ArrowException:  # a column of mixed types, or a bad line, which is found below
        pass
    records = []
    lines = []
    skipped = Skipped()
    for number, line in _numbered_lines(data):
        try:
            record = json.loads(line, parse_int=str, parse_float=str)
        except _NOT_JSON as error:
            record = error
        if isinstance(record, dict | list):
            records.append(record)
            lines.append(number)
            continue
        problem = f"line {number} is not a JSON object, as JSON Lines needs ({record})"
        if not skip_bad_rows:
            raise InputError(with_remedies(problem, offer_to_skip() if records else ""))
        skipped.add(1, problem)
    names, columns = _columns_of(records)
    table = _UntypedRecords(
        names, columns, lines[len(lines) - len(columns[0]) :] if columns else []
    )
    table.skipped = skipped
    return table


def _has_a_record_a_line(data: bytes) -> bool:
    lines = [line.strip() for _, line in islice(_numbered_lines(data), 2)]
    if len(lines) < 2:
        return False
    first_is_whole = lines[0].endswith((b"}", b"]")) and not lines[1].startswith((b",", b"]", b"}"))
    return first_is_whole or all(line.startswith(b"{") for line in lines)


def _parse(text: bytes, what: str) -> Any:
    try:
        return json.loads(text)
    except _NOT_JSON as error:
        raise InputError(f"{what} is not valid JSON: {error}") from error


def read_document(data: bytes) -> Any:
    """Return it in Python's own types. JSON Lines give a list with a record for each line."""
    if _has_a_record_a_line(data):
        return [_parse(line, f"line {number}") for number, line in _numbered_lines(data)]
    return _parse(re.sub(rb"\A" + _COMMENTS, b"", data), "it")


def read_json(data: bytes, skip_bad_rows: bool) -> Table:
    if _has_a_record_a_line(data):
        return _table_from_lines(data, skip_bad_rows)
    return _table_from_document(read_document(data))
