"""Reading a table or a file of features. It imports Arrow."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.advice import without
from ..._base.errors import InputError
from ..files import json_tables
from ..files.arrays import NPY_START, load_array
from ..files.delimited import DelimitedTable
from ..files.folders import PARQUET_START
from ..files.parquet import ParquetPiece, ParquetTable
from ..files.text import as_utf8
from ..files.unpack import default_limit, unpack
from ..files.workbook import read_workbook
from ..ids import IdIndex
from ..options import READ_OPTIONS, ReadOptions
from ..tables.cells import Cells
from ..tables.frames import ColumnTable, as_table, is_pandas
from ..tables.id_cells import read_ids
from ..tables.table import Table
from .guessing import column_of_ids, from_text

_USUAL_NAMES = ("id", "title", "name", "genre", "genres", "tags", "category")


def read_file(path: Path) -> Table | Any:
    """Return the file's table, or its saved matrix."""
    data, archive = unpack(path, default_limit())
    if data.startswith(PARQUET_START):
        piece = ParquetPiece("", data)
        return ParquetTable([piece], piece.column_names())
    if archive == "npz" or data.startswith(NPY_START):
        return load_array(data)
    if archive == "xlsx":
        return read_workbook(data, ReadOptions(), _USUAL_NAMES)
    text = as_utf8(data, None)
    if json_tables.START.match(text):
        return json_tables.read_json(text, False)
    return DelimitedTable(text, ReadOptions(), _USUAL_NAMES)


def table_from_frame(frame: Any, kind: str, types: Mapping[str, str]) -> Table:
    """Return a frame as a table. A pandas frame with no column named like ids uses its index."""
    if is_pandas(frame) and frame.index.name is None and frame.index.nlevels == 1:
        names = list(map(str, frame.columns))
        if column_of_ids(names, kind, types) is None:
            return ColumnTable(
                [kind, *names], [frame.index, *(cells for _, cells in frame.items())]
            )
    return as_table(frame)


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.ndarray | np.generic):
        cell = cell.tolist()
    if isinstance(cell, tuple | set | frozenset):
        return list(cell)
    return None if isinstance(cell, float) and np.isnan(cell) else cell


def as_cells(column: Any) -> list[Any]:
    """Return the cells in Python's own types, with None where missing and dates as numbers."""
    if isinstance(column, pa.ChunkedArray):
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            seconds = pc.cast(
                column, pa.timestamp("s", getattr(column.type, "tz", None)), safe=False
            )
            column = pc.cast(seconds, pa.int64())
        elif pa.types.is_decimal(column.type):
            column = pc.cast(column, pa.float64())
        column = column.to_pylist()
    return [_plain(cell) for cell in column]


def read_table(
    table: Table, kind: str, types: Mapping[str, str]
) -> tuple[IdIndex, str, dict[str, list[Any]]]:
    """Return the id of each row, the name of the id column, and the other columns by name."""
    width = table.header.width
    names = table.header.names or [f"column {j}" for j in range(width)]
    if len(set(names)) < width:
        raise InputError(f"two columns of the {kind}s' features have one name; got {table.header}")
    with without(READ_OPTIONS):
        columns = table.read(range(width))
        if len(columns[0]) == 0:
            raise InputError(f"the {kind}s' features have no rows")
        id_column = column_of_ids(names, kind, types) or 0
        coded = read_ids(replace(Cells.of(table, id_column, kind, columns[id_column]), remedy=""))
    assert coded.ids is not None
    if coded.size < len(coded.codes):
        repeated = coded.ids.item(np.bincount(coded.codes).argmax())
        raise InputError(
            f"the {kind} {repeated!r} has several rows of features, in "
            f"{table.header.label(id_column)}; give each one row, with its tags in a list"
        )
    features = {}
    for j, name in enumerate(names):
        if j != id_column and name:  # a nameless column is a frame's index
            cells = as_cells(columns[j])
            if table.untyped:
                wants_numbers = types[name] == "number" if name in types else None
                texts = [cell or "" for cell in cells]
                cells = from_text(name, texts, wants_numbers, table.may_group_by_points)
            features[name] = cells
    ids = IdIndex(kind, coded.size, coded.ids[coded.codes], coded.lenient)
    return ids, names[id_column], features
