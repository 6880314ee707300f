"""The formats other than one delimited rating a line."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ..._base import checks as check
from ..cells import Cells, to_numpy
from ..frames import of_arrow
from ..ratings import Ratings
from ..table import ROLES, Table, simplify
from .delimited import read_delimited
from .unpack import check_size

NETFLIX = re.compile(rb"\s*\d+:[ \t]*\n")


def parquet(files: Sequence[bytes], limit: int) -> Table:
    import pyarrow.parquet as pq

    parts = [pq.ParquetFile(pa.BufferReader(data)) for data in files]
    groups = [part.metadata.row_group(j) for part in parts for j in range(part.num_row_groups)]
    check_size(sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups), limit)
    names = [name for name in parts[0].schema_arrow.names if not name.startswith("__index_level")]

    def read(wanted: list[int]) -> list[Any]:
        chosen = [names[j] for j in wanted]
        whole = pa.concat_tables(
            [part.read(chosen) for part in parts], promote_options="permissive"
        )
        return [whole.column(name) for name in chosen]

    return Table(names, len(names), read, lambda row: f"row {row} (counting from 0)")


def json_lines(data: bytes) -> Table:
    import pyarrow.json

    def lines() -> Any:
        return ((n, line) for n, line in enumerate(io.BytesIO(data), 1) if line.strip())

    def where(row: int) -> str:
        return f"line {next(islice(lines(), row, None))[0]}"

    try:
        arrow = pyarrow.json.read_json(pa.BufferReader(data))
        # Arrow would round an id beyond 64 bits to a float, and read one like a date as a date.
        if not any(
            pa.types.is_timestamp(c.type)
            or (pa.types.is_floating(c.type) and pc.max(pc.abs(c)).as_py() >= 2**53)
            for c in arrow.columns
        ):
            return of_arrow(arrow, where)
    except pa.ArrowInvalid:  # a column of mixed types, or a bad line, which is found below
        pass
    records = []
    for number, line in lines():
        try:
            records.append(dict(json.loads(line, parse_int=str, parse_float=str).items()))
        except (AttributeError, RecursionError, ValueError) as error:
            raise ValueError(
                f"line {number} is not a JSON object, as JSON Lines needs ({error})"
            ) from error
    names = list(dict.fromkeys(name for record in records for name in record))

    def read(wanted: list[int]) -> list[Any]:
        cells = ([record.get(names[j]) for record in records] for j in wanted)
        return [
            pa.chunked_array([[c if c is None else str(c) for c in each]], pa.string())
            for each in cells
        ]

    return Table(names, len(names), read, where, padded=True)


def workbook_as_text(data: bytes, sheet: str | None) -> bytes:
    """Tab-separated, with a line for each row, so that it takes the path of any other text."""
    excel = check.import_extra("openpyxl", "excel")
    try:
        book = excel.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        for page in pages.values():
            page.reset_dimensions()  # some programs write them wrongly
        filled = [
            name
            for name, page in pages.items()
            if any(any(c is not None for c in row) for row in page.values)
        ]
        if sheet is None and len(filled) != 1:
            raise ValueError(
                f"the workbook has the sheets {filled}; choose one with sheet="
                if filled
                else "it is empty"
            )
        rows = [
            list(map(_typed, row))
            for row in pages[check.choice("sheet", sheet or filled[0], pages)].iter_rows()
        ]
    except (KeyError, SyntaxError, TypeError, zipfile.BadZipFile) as error:
        raise ValueError(f"the workbook is damaged: {error}") from error
    used = sorted({j for row in rows for j, cell in enumerate(row) if cell})
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [row[j] if j < len(row) else "" for j in used] for row in rows
    )
    return text.getvalue().encode()


def _typed(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):  # shown as 007
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value).replace("\n", " ")


def netflix(files: Sequence[tuple[str, bytes]]) -> Table:
    """A line ``12:`` names the item of the lines that follow it."""
    pieces, places = [], []
    for name, data in files:
        if not NETFLIX.match(data):
            raise ValueError(f"{name}does not start with an item, as in '12:'")
        try:
            table = read_delimited(re.sub(rb":[ \t]*(?=\n|\Z)", b",:,", data), ",", False, None)
            users, values, days = table.read([0, 1, 2])
        except ValueError as error:
            raise ValueError(f"{name}{error}") from error
        heads = pc.equal(values, ":")
        rated = np.flatnonzero(~to_numpy(heads))
        items = users.filter(heads).take(np.cumsum(to_numpy(heads))[rated] - 1)
        pieces.append(
            pa.table(
                {
                    "user": users.take(rated),
                    "item": items,
                    "rating": values.take(rated),
                    "date": days.take(rated),
                }
            )
        )
        places.append((name, table, rated))

    def where(row: int) -> str:
        for name, table, rated in places:
            if row < len(rated):
                return name + table.where(int(rated[row]))
            row -= len(rated)
        raise IndexError(row)

    whole = of_arrow(pa.concat_tables(pieces), where)
    return Table(whole.names, whole.width, whole.read, where, padded=True)


def matrix(kind: str, data: bytes, duplicates: str | None) -> Ratings:
    """Matrix Market, .npy or .npz. Nothing is unpickled."""
    stream = io.BytesIO(data)
    if kind == "mtx":
        from scipy.io import mminfo, mmread

        _, _, entries, _, field, _ = mminfo(stream)
        if entries > len(data):  # the reader would allocate for them first
            raise ValueError(f"its header promises {entries:,} entries, more than it has")
        events = field == "pattern"
        ratings = Ratings(
            mmread(io.BytesIO(data)), duplicates=duplicates or ("sum" if events else None)
        )
        ratings._feedback = "implicit" if events else None
        return ratings
    try:
        loaded = np.load(stream, allow_pickle=False)
        if kind == "npz" and "format" in loaded:
            loaded = sp.load_npz(io.BytesIO(data))
        elif kind == "npz":
            if len(loaded.files) != 1:
                raise ValueError(f"it holds the arrays {loaded.files}, not one matrix")
            loaded = loaded[loaded.files[0]]
    except (EOFError, KeyError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is damaged: {error}") from error
    return Ratings(loaded, duplicates=duplicates)


def wide(
    table: Table, user: Any, missing: Any, skip_columns: int, duplicates: str | None
) -> Ratings:
    """A row for each user, and a column for each item."""
    if user is None and table.names and ROLES.get(simplify(table.names[0]) or "user") == "user":
        user = 0
    own = None if user is None or user is False else table.position("user", user)
    rated = [
        j
        for j in range(check.integer("skip_columns", skip_columns, 0, table.width - 1), table.width)
        if j != own
    ]
    columns = table.read(rated + ([] if own is None else [own]))
    if not rated or len(columns[0]) == 0:
        raise ValueError(f"there are no ratings, only {table}")
    markers = pa.array(["", *([] if missing is None else [str(missing)])])
    cells = np.column_stack(
        [
            Cells(table, j, c, "rating").numbers(lambda text: pc.is_in(text, markers))
            for j, c in zip(rated, columns, strict=False)
        ]
    )
    if missing is not None and re.fullmatch(r"-?[\d.]+", str(missing)):  # 99 also marks 99.00
        cells[cells == float(missing)] = np.nan
    if own is None and table.names is None:
        return Ratings(cells)

    rows, places = np.nonzero(~np.isnan(cells))
    users = np.arange(len(cells)), np.arange(len(cells))
    items = np.arange(len(rated)), np.arange(len(rated))
    if own is not None:
        users = Cells(table, own, columns[-1], "user").ids()
    if table.names is not None:
        header = Table(None, 1, table.read, lambda _: "the header", padded=True)
        items = Cells(header, 0, pa.chunked_array([[table.names[j] for j in rated]]), "item").ids()
    return Ratings._from_entries(
        (users[0][rows], users[1]),
        (items[0][places], items[1]),
        cells[rows, places],
        duplicates=duplicates,
    )
