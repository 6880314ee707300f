"""Tables, as lists of rows: printed for people, and written for programs."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import IO, Any

from .files import replacing

Row = Mapping[str, Any]
Columns = Mapping[str, Any]  # a list or an array for each name, all of one length
FORMATS = ("table", "csv", "json", "parquet")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Return the text with the characters escaped that a terminal would obey instead of show."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def shown(cell: Any) -> str:
    """Return a cell as people are to see it."""
    if cell is None:
        return ""
    return f"{cell:.4g}" if isinstance(cell, float) else printable(str(cell))


def column_names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def is_text_column(rows: Iterable[Row], name: str) -> bool:
    """Return whether a column has any text. Text is set on the left, and numbers on the right."""
    return any(isinstance(row.get(name), str) for row in rows)


def as_columns(rows: Sequence[Row]) -> Columns:
    return {name: [row.get(name) for row in rows] for name in column_names(rows)}


def _cells(column: Any) -> list[Any]:
    return column if isinstance(column, list) else column.tolist()


def as_rows(names: Sequence[str], batches: Iterable[Columns]) -> Iterator[Row]:
    for batch in batches:
        for cells in zip(*(_cells(batch[name]) for name in names), strict=True):
            yield dict(zip(names, cells, strict=True))


def for_people(rows: Sequence[Row]) -> str:
    from tabulate import tabulate  # slow to import

    if not rows:
        return "(nothing)"
    names = column_names(rows)
    sides = ["left" if is_text_column(rows, name) else "right" for name in names]
    cells = [[shown(row.get(name)) for name in names] for row in rows]
    return tabulate(cells, names, disable_numparse=True, colalign=sides)


def _for_spreadsheets(column: Any) -> list[Any]:
    """Return the cells, with a leading quote on any that a spreadsheet would run as a formula."""
    cells = _cells(column)
    if hasattr(column, "dtype") and column.dtype.kind in "iuf":
        return cells
    return [
        f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in cells
    ]


def write_csv(stream: IO[str], names: Sequence[str], batches: Iterable[Columns]) -> None:
    writer = csv.writer(stream)
    writer.writerow(names)
    for batch in batches:
        writer.writerows(zip(*(_for_spreadsheets(batch[name]) for name in names), strict=True))


def write_json(stream: IO[str], rows: Iterable[Row]) -> None:
    stream.write("[")
    for number, row in enumerate(rows):
        finite = {
            k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()
        }
        stream.write(("," if number else "") + "\n" + json.dumps(finite))
    stream.write("\n]\n")


def _write_parquet(stream: IO[bytes], names: Sequence[str], batches: Iterator[Columns]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first: Columns = next(batches, {name: [] for name in names})
    schema = pa.table({name: first[name] for name in names}).schema
    # A column of titles may be empty throughout the first batch.
    schema = pa.schema(
        [f.with_type(pa.string()) if pa.types.is_null(f.type) else f for f in schema]
    )
    with pq.ParquetWriter(stream, schema) as writer:
        for batch in chain([first], batches):
            writer.write_table(pa.table([batch[name] for name in names], schema=schema))


def write_text(
    stream: IO[str], form: str, names: Sequence[str], batches: Iterable[Columns]
) -> None:
    if form == "csv":
        write_csv(stream, names, batches)
    elif form == "json":
        write_json(stream, as_rows(names, batches))
    else:
        stream.write(for_people(list(as_rows(names, batches))) + "\n")


def write_file(
    path: str | os.PathLike[str], form: str, names: Sequence[str], batches: Iterable[Columns]
) -> None:
    """Write a table that arrives in batches, so that a long one is never held whole."""
    with replacing(path) as stream:
        if form == "parquet":
            _write_parquet(stream, names, iter(batches))
        else:
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            write_text(text, form, names, batches)
            text.detach()
