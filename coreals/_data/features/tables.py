"""Frames, mappings and files of features, as tables. It imports Arrow."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..._base.advice import warn
from ..._base.errors import InputError
from ..files import json_tables
from ..files.arrays import NPY_START, load_array
from ..files.delimited import DelimitedTable
from ..files.folders import PARQUET_START
from ..files.header import is_numeric
from ..files.parquet import ParquetPiece
from ..files.text import as_utf8
from ..files.unpack import default_limit, unpack
from ..files.workbook import read_workbook
from ..names import is_name_of_ids, role_of, simplify
from ..options import ReadOptions
from ..tables.frames import ColumnTable, as_table, is_pandas
from ..tables.table import Table
from .cells import as_cell
from .key import INDEX, KnownIds

_USUAL_NAMES = ("id", "title", "name", "genre", "genres", "tags", "category")
_MAPPED = "tags"  # the name of the one column of a mapping from ids to values


class JsonTable(ColumnTable):
    """Its cells have types, but numbers and gaps are often written as text."""


def _table_from_arrow(arrow: Any, schema: Any) -> Table:
    """Return it with any index of pandas first. That may be only a range in the metadata."""
    columns = list(zip(arrow.column_names, arrow.columns, strict=True))
    for level in reversed((schema.pandas_metadata or {}).get("index_columns", [])):
        if isinstance(level, dict):
            labels = range(level["start"], level["stop"], level["step"])
            name = INDEX if level["name"] is None else str(level["name"])
            if len(labels) == len(arrow) and name not in arrow.column_names:
                columns.insert(0, (name, labels))
        elif level in arrow.column_names:
            columns = [column for column in columns if column[0] != level]
            columns.insert(0, (INDEX if level.startswith("__") else level, arrow.column(level)))
    return ColumnTable([name for name, _ in columns], [cells for _, cells in columns])


def _columns_of_records(records: list[Any]) -> dict[str, list[Any]]:
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError("the records of features must all be mappings from names to values")
    names = dict.fromkeys(name for record in records for name in record)
    return {str(name): [record.get(name) for record in records] for name in names}


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping)


def _is_name_of_key(name: Any, kind: str) -> bool:
    return isinstance(name, str) and (role_of(name) == kind or is_name_of_ids(name))


def _is_one_record(mapping: Mapping[Any, Any], kind: str) -> bool:
    ids = (value for name, value in mapping.items() if _is_name_of_key(name, kind))
    return any(isinstance(value, str | int) for value in ids)


def _columns_of_mapping(mapping: Mapping[Any, Any], known: KnownIds) -> dict[str, Any]:
    """Return those of a mapping by column or by id, whose values may be mappings in turn."""
    kind, parts = known.index.kind, list(mapping.values())
    has_key = any(_is_name_of_key(name, kind) for name in mapping)
    n_ids: float = 0 if has_key else known.count_among(mapping)
    if known.names:  # later rows, whose ids may all be new
        has_key = has_key or any(str(name) in known.names for name in mapping)
        n_ids = 0 if has_key else math.inf
    if all(isinstance(part, Mapping) for part in parts):
        labels = list(dict.fromkeys(label for part in parts for label in part))
        if not has_key and n_ids >= known.count_among(labels):
            return {INDEX: list(mapping)} | _columns_of_records(parts)
        columns = {str(name): list(map(part.get, labels)) for name, part in mapping.items()}
        return {INDEX: labels} | columns
    are_columns = all(map(_is_sequence, parts)) and len(set(map(len, parts))) == 1
    if are_columns and (n_ids == 0 or known.count_among(parts[0]) > n_ids):
        return {str(name): cells for name, cells in mapping.items()}
    if has_key or (n_ids == 0 and any(isinstance(name, str) for name in mapping)):
        raise InputError(
            f"the {kind}s' features, as a mapping, must hold columns of one length, or map each "
            f"{kind} to its tags or to a mapping of its features"
        )
    return {INDEX: list(mapping), _MAPPED: parts}


def _table_from_json(document: Any, known: KnownIds) -> Table:
    if isinstance(document, dict) and isinstance(document.get("columns"), list):
        rows = document.get("data", ())  # pandas's orient "split"
        labels = document.get("index", range(len(rows)))
        if len(labels) != len(rows) or any(len(row) != len(document["columns"]) for row in rows):
            raise InputError("its index, its columns and its data do not fit together")
        document = [
            {INDEX: label} | dict(zip(document["columns"], row, strict=True))
            for label, row in zip(labels, rows, strict=True)
        ]
    if isinstance(document, dict) and not known.count_among(document):
        lists = [part for part in document.values() if isinstance(part, list) and part]
        if len(lists) == 1 and isinstance(lists[0][0], dict):  # as under the key "data"
            document = lists[0]
    if isinstance(document, dict) and _is_one_record(document, known.index.kind):
        document = [document]
    if isinstance(document, dict):
        columns = _columns_of_mapping(document, known)
    elif document and all(isinstance(row, list) for row in document):
        if len(set(map(len, document))) > 1:
            raise InputError("its records must all be objects, or all arrays of one length")
        return JsonTable(None, list(zip(*document, strict=True)))
    else:
        columns = _columns_of_records(document)
    return JsonTable(list(columns), list(columns.values()))


def _is_familiar(name: str) -> bool:
    return simplify(name) in _USUAL_NAMES or role_of(name) is not None or is_name_of_ids(name)


def _begins_with_names(table: DelimitedTable, known: KnownIds) -> bool:
    """Return whether the first row of a table without a plain header is one after all."""
    first, *below = table.first_rows
    if not below:
        return False
    columns = list(zip(*(row for row in below if len(row) == len(first)), strict=True))
    if not columns:
        return False
    pairs = [(name.strip(), column) for name, column in zip(first, columns, strict=True)]
    name, ids = max(pairs, key=lambda pair: known.count_among(map(str.strip, pair[1])))
    is_numbered = [name for name, _ in pairs] == list(map(str, range(len(pairs))))
    if is_numbered and not all(cell.isdecimal() for _, column in pairs for cell in column):
        return True  # as pandas writes a frame whose columns have no names
    if known.count_among([name]):
        return False
    if not name or _is_familiar(name) or (all(map(is_numeric, ids)) and not is_numeric(name)):
        return True
    if any(is_numeric(name) or name in map(str.strip, column) for name, column in pairs):
        return False
    warn(f"the first row of the features, {first[:6]}, was taken for a header")
    return True


def _with_its_header(open_as: Callable[[ReadOptions], DelimitedTable], known: KnownIds) -> Table:
    """Return the table, whose header is told from its ids where its own cells leave a doubt."""
    table = open_as(ReadOptions())
    names = table.header.names
    if known.names:  # later rows have the fit's header, or like the fit none
        first = names or next(iter(table.first_rows), [])
        if any(cell.strip() in known.names for cell in first):
            return table if names else open_as(ReadOptions(header=True))
        if "column 1" in known.names:
            return open_as(ReadOptions(header=False))
    if names is None and table.first_rows and _begins_with_names(table, known):
        return open_as(ReadOptions(header=True))
    if names and not _is_familiar(names[0]) and known.count_among(names[:1]):
        return open_as(ReadOptions(header=False))
    return table


def read_file(path: Path, known: KnownIds) -> Table | Any:
    """Return the file's table, or its saved matrix."""
    data, archive = unpack(path, default_limit())
    if data.startswith(PARQUET_START):
        piece = ParquetPiece("", data)
        schema = piece.file_schema()
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"two of its columns have one name; got {schema.names}")
        return _table_from_arrow(piece.read(schema.names, use_threads=True), schema)
    if archive == "npz" or data.startswith(NPY_START):
        return load_array(data)
    if archive == "xlsx":
        return _with_its_header(lambda how: read_workbook(data, how, _USUAL_NAMES), known)
    text = as_utf8(data, None, f"the file of the {known.index.kind}s' features")
    if json_tables.START.match(text):
        return _table_from_json(json_tables.read_document(text), known)
    return _with_its_header(lambda how: DelimitedTable(text, how, _USUAL_NAMES), known)


def table_from_frame(frame: Any, known: KnownIds) -> Table:
    """Return a frame, a pandas series or a mapping as a table."""
    if hasattr(frame, "iloc") and not is_pandas(frame):
        frame = frame.to_frame(_MAPPED if frame.name is None else frame.name)
    if is_pandas(frame) and frame.index.name is None and frame.index.nlevels == 1:
        names = [INDEX, *map(str, frame.columns)]
        return ColumnTable(names, [frame.index, *(cells for _, cells in frame.items())])
    if isinstance(frame, pa.Table):
        return _table_from_arrow(frame, frame.schema)
    if isinstance(frame, Mapping):
        columns = _columns_of_mapping(frame, known)
        return ColumnTable(list(columns), list(columns.values()))
    return as_table(frame)


def as_cells(column: Any) -> list[Any]:
    """Return a column of a table as ``RawColumn`` holds it."""
    if not isinstance(column, pa.ChunkedArray):
        return list(map(as_cell, column))
    kind = column.type
    if pa.types.is_map(kind):
        return [None if pairs is None else dict(pairs) for pairs in column.to_pylist()]
    if pa.types.is_timestamp(kind):  # Python has no nanoseconds, and may not know the zone
        column = pc.cast(column, pa.timestamp("us"), safe=False)
    elif pa.types.is_duration(kind):
        column = pc.cast(column, pa.duration("us"), safe=False)
    return list(map(as_cell, column.to_pylist()))
