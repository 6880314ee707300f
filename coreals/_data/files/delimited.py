"""Delimited text as a table. Arrow parses it; Python's csv reads its start, and finds the line of
an error."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from ..._base.checks import refuse
from ..table import ROLES, Table, simplify
from .unpack import LONGEST_LINE

_SEPARATORS = ("::", "\t", ";", ",", "|", " ")  # a tie goes to the first: commas may be decimal
_STAND_IN = "\x1f"
_SAMPLE = 200
_NUMERIC = re.compile(r"\s*[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?\s*")
_TITLE = re.compile(r"\s*[#%]")


def _normalize(data: bytes, sep: str) -> tuple[bytes, str]:
    """Make the separator one byte, and the quoting standard. No line moves."""
    if sep == " " and any(
        gap in data or data[:1] == b" " for gap in (b"  ", b"\t", b" \n", b"\n ")
    ):
        gaps = re.compile(rb'("[^"\n]*")|[ \t]+')
        data = (
            gaps.sub(lambda found: found[1] or b" ", data)
            if b'"' in data
            else re.sub(rb"[ \t]+", b" ", data)
        )
        data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
    if len(sep.encode()) > 1:
        data, sep = data.replace(sep.encode(), _STAND_IN.encode()), _STAND_IN
    if b'"' in data:
        mark = re.escape(sep.encode())
        data = re.sub(rb'\\"(?!' + mark + rb"|\n|\Z)", b'""', data)
        if sep != " " and sep.encode() + b' "' in data[:4096]:
            data = re.sub(rb'(?<="|\w)' + mark + rb' +"', sep.encode() + b'"', data)
    return data, sep


def _records(
    data: bytes, sep: str, quoted: bool, strict: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The line on which each record that is not blank starts, and its cells."""
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="\n")
    reader = csv.reader(
        lines, delimiter=sep, quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {line} has a quote that does not close, or too long a field ({error})"
        ) from error


def _start(data: bytes) -> bytes:
    end = data.find(b"\n", 1 << 16)
    return data if end < 0 else data[: max(end, data.find(b"\n", end + 1), 0) + 1]


def _shape(head: bytes, sep: str) -> tuple[int, int]:
    """How many of the first lines have the commonest number of cells, and that number."""
    try:
        rows = [
            cells for _, cells in islice(_records(*_normalize(head, sep), sep != "::"), _SAMPLE)
        ]
    except ValueError:
        return 0, 0
    widths = Counter(len(cells) for cells in rows if not _TITLE.match(cells[0]) or len(rows) < 2)
    width, count = max(widths.items(), key=lambda pair: (pair[1], pair[0] > 1), default=(0, 0))
    return count * (width > 1), width


def _separator(data: bytes, sep: str | None) -> str:
    if sep is not None:
        sep = {"\\t": "\t", "tab": "\t", "space": " "}.get(sep, sep)
        if not isinstance(sep, str) or not sep or set(sep) & set('"\n\r'):
            refuse("sep", sep, "text without a quote or a line end")
        return sep
    if declared := re.match(rb'"?sep=(.)"?\n', data):  # as Excel writes it
        return declared[1].decode()
    counts = {each: _shape(_start(data), each)[0] for each in _SEPARATORS}
    # Titles and dates have spaces, so those separate only where nothing else comes close.
    counts[" "] -= counts[" "] // 2
    best = max(counts, key=counts.__getitem__)
    if counts[best] == 0:
        first = data[:200].strip().partition(b"\n")[0].decode(errors="replace")
        raise ValueError(
            f"cannot find columns in {first[:60]!r}; pass sep=" if first else "it is empty"
        )
    return best


def _is_header(cells: list[str], below: list[list[str]], names: Sequence[str]) -> bool:
    if any(_NUMERIC.fullmatch(cell) for cell in cells):
        return False
    known = {*ROLES, *map(simplify, names)} - {"u", "i", "r"}
    if any(simplify(cell) in known for cell in cells):
        return True
    columns = zip(*(row for row in below if len(row) == len(cells)), strict=True)
    return any(all(map(_NUMERIC.fullmatch, column)) for column in columns)


def read_delimited(
    data: bytes,
    sep: str | None,
    header: bool | None,
    decimal: str | None,
    names: Sequence[str] = (),
    wide: bool = False,
) -> Table:
    """``names`` are columns that were asked for, and so mark the header."""
    chosen = _separator(data, sep)
    quoted, width = chosen != "::", max(_shape(_start(data), chosen)[1], 1)
    data, sep = _normalize(data, chosen)
    sample = list(islice(_records(_start(data), sep, quoted), _SAMPLE))

    # Above the table may stand comments; and titles, but only above a header, so that a bad first
    # row is never taken for one.
    first, column_names = 0, None
    for at, (_, cells) in enumerate(sample[:20]):
        filled = sum(bool(cell.strip()) for cell in cells)
        if len(cells) in (width, width - 1 * (at == 0)) and filled >= 2:
            below = [row for _, row in sample[at + 1 :]]
            unnumbered = (
                wide
                and not _NUMERIC.fullmatch(cells[0])
                and _is_header(cells[:1], [r[:1] for r in below], names)
            )
            if header or (header is None and (unnumbered or _is_header(cells, below, names))):
                first, column_names, width = (
                    at + 1,
                    [cell.strip().lstrip("#% ") for cell in cells],
                    len(cells),
                )
                break
        if _TITLE.match(cells[0]) and len(cells) != width and at == first:
            first += 1
        elif any(map(_NUMERIC.fullmatch, cells)) and len(cells) >= 2 and filled >= 2:
            break
    line = sample[first][0] if first < len(sample) else data.count(b"\n") + 2
    offset = sum(map(len, islice(io.BytesIO(data), line - 1)))

    def body(strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        return (record for record in _records(data, sep, quoted, strict) if record[0] >= line)

    def type_of(column: int) -> Any:
        cells = [row[column] for _, row in sample[first:] if len(row) == width]
        if decimal or sep == ";" or not all(re.fullmatch(r"-?[\d.]+", cell) for cell in cells):
            return pa.string()
        # Small whole numbers may be followed by halves; long ones are times, which must be exact.
        return pa.int64() if all(c.isdecimal() and len(c) > 8 for c in cells) else pa.float64()

    def read(wanted: list[int], numeric: Sequence[int] = ()) -> list[Any]:
        types = {j: type_of(j) if j in numeric else pa.string() for j in wanted}
        columns = _parse(pa.py_buffer(data)[offset:], sep, quoted and b'"' in data, width, types)
        if columns is None or pa.compute.min(pa.compute.binary_length(columns[0])).as_py() == 0:
            # Rows of separators alone, or a cell that is no number: again, with more care.
            blank = re.compile(rb'(?m)^[ \t"' + re.escape(sep.encode()) + rb"]+$")
            text = pa.py_buffer(blank.sub(b"", data[offset:]))
            columns = _parse(text, sep, quoted, width, dict.fromkeys(wanted, pa.string()))
        # Fewer rows than lines may be a stray quote that has swallowed some.
        if columns is None or (
            quoted and b'"' in data and len(columns[0]) < data.count(b"\n", offset)
        ):
            for number, cells in body(strict=columns is not None):
                if len(cells) != width:
                    raise ValueError(
                        f"line {number} has {len(cells)} fields, but the table has {width}"
                    )
        if columns is None:
            raise ValueError(f"it cannot be parsed with sep={chosen!r}")
        return columns

    def where(row: int) -> str:
        return f"line {next(islice(body(), row, None))[0]}"

    # A separator at the end of every line adds no column.
    trailing = (
        column_names is None and not wide and not any(row[-1].strip() for _, row in sample[first:])
    )
    return Table(
        column_names,
        width - (trailing and width > 4),
        read,
        where,
        decimal,
        semicolons=sep == ";",
        read_typed=read,
        padded=True,
    )


def _parse(
    text: Any, sep: str, quoted: bool, width: int, types: dict[int, Any]
) -> list[Any] | None:
    """These columns; or None if a row is ragged, or a cell is not of its type."""
    if text.size == 0:
        return [pa.chunked_array([], pa.string()) for _ in types]
    named = {str(j): kind for j, kind in types.items()}
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(text),
            pa.csv.ReadOptions(
                column_names=list(map(str, range(width))), block_size=4 * LONGEST_LINE
            ),
            pa.csv.ParseOptions(
                delimiter=sep, quote_char=quoted and '"', newlines_in_values=quoted
            ),
            pa.csv.ConvertOptions(
                column_types=named, include_columns=list(named), null_values=[], check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)
