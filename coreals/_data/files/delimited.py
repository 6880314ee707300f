"""Delimited text as a table. Arrow parses it, and Python's csv finds the line of an error."""

import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..._base.advice import offer, setting, with_remedies
from ..._base.errors import InputError
from ..options import ROLES, ReadOptions
from ..tables.cells import offer_to_skip
from ..tables.table import Table
from .dialect import Record, commonest_width, find_separator, given_separator, normalize
from .header import find_start
from .text import line_at

LONGEST_LINE = 1 << 20


def _check_line_lengths(data: bytes) -> None:
    at = 0
    while at + LONGEST_LINE < len(data):
        end = data.rfind(b"\n", at, at + LONGEST_LINE + 1)
        if end < 0:
            problem = f"line {line_at(data, at)} is longer than the limit of {LONGEST_LINE:,} bytes"
            raise InputError(problem)
        at = end + 1


def parse_columns(
    text: Any, sep: str, quoted: bool, width: int, types: dict[int, Any], on_ragged: Any = None
) -> list[Any] | None:
    """Return the Arrow columns in ``types``, or None for a ragged row or a cell of another type."""
    if text.size == 0:
        return [pa.chunked_array([], pa.string()) for _ in types]
    named = {str(j): kind for j, kind in types.items()}
    reading = pa.csv.ReadOptions(
        column_names=list(map(str, range(width))),
        block_size=4 * LONGEST_LINE,
        use_threads=on_ragged is None,
    )
    parsing = pa.csv.ParseOptions(
        delimiter=sep,
        quote_char='"' if quoted else False,
        newlines_in_values=quoted,
        invalid_row_handler=on_ragged,
    )
    converting = pa.csv.ConvertOptions(
        column_types=named, include_columns=list(named), null_values=[], check_utf8=False
    )
    try:
        return list(pa.csv.read_csv(pa.BufferReader(text), reading, parsing, converting).columns)
    except pa.ArrowInvalid:
        return None


class DelimitedTable(Table):
    untyped = True

    def __init__(self, data: bytes, options: ReadOptions, usual_names: Sequence[str] = ()) -> None:
        """Find the header. A row with one of ``usual_names``, or a name in the options, is one."""
        _check_line_lengths(data)
        self._options = options
        self.sep = find_separator(data) if options.sep is None else given_separator(options.sep)
        self._text = normalize(data, self.sep)
        self._has_quotes = self._text.quoted and b'"' in self._text.data
        self.may_group_by_points = self.sep == ";"

        sample = self._text.sample()
        asked = [getattr(options, role) for role in ROLES]
        asked_names = [*usual_names, *(name for name in asked if isinstance(name, str))]
        is_wide = options.layout == "wide"
        width = max(commonest_width(sample)[0], 1)
        first_row, names = find_start(sample, width, options.header, asked_names, is_wide)
        self._header_line = None if names is None else sample[first_row - 1].line
        self._n_fields = width if names is None else len(names)
        self.first_rows = [record.cells for record in sample[first_row:]]
        past_the_end = self._text.data.count(b"\n") + 2 if not self.first_rows else 0
        self._first_line = past_the_end or sample[first_row].line

        ends_in_separator = not any(cells[-1].strip() for cells in self.first_rows)
        has_spare_column = names is None and not is_wide and width > 4 and ends_in_separator
        super().__init__(names, width - 1 if has_spare_column else self._n_fields)

    def records(self, strict: bool = False) -> Iterator[Record]:
        """Yield the records of data, without any header that joining files has repeated."""
        header = None
        for record in self._text.records(strict):
            if record.line == self._header_line:
                header = record.cells
            elif record.line >= self._first_line and record.cells != header:
                yield record

    def where(self, row: int) -> str:
        whole = (record for record in self.records() if len(record.cells) == self._n_fields)
        record = next(islice(whole, row, None), None)
        return super().where(row) if record is None else f"line {record.line}"

    def _offset_of(self, line: int) -> int:
        return sum(map(len, islice(io.BytesIO(self._text.data), line - 1)))

    def _type_of_numbers(self, column: int) -> Any:
        cells = [row[column] for row in self.first_rows if len(row) == self._n_fields]
        is_plain = self._options.decimal is None and not self.may_group_by_points
        if not (is_plain and all(re.fullmatch(r"-?[\d.]+", cell) for cell in cells)):
            return pa.string()
        # Small whole numbers may be followed by halves; long ones are times, which must be exact.
        return pa.int64() if all(c.isdecimal() and len(c) > 8 for c in cells) else pa.float64()

    def _parse(self, text: Any, types: dict[int, Any], on_ragged: Any = None) -> list[Any] | None:
        sep = self._text.sep
        return parse_columns(text, sep, self._has_quotes, self._n_fields, types, on_ragged)

    def _header_bytes(self) -> bytes | None:
        if self._header_line is None:
            return None
        stream = io.BytesIO(self._text.data)
        stream.seek(self._offset_of(self._header_line))
        return stream.readline().removesuffix(b"\n")

    def _read_quickly(self, offset: int, types: dict[int, Any]) -> list[Any] | None:
        """Return the columns as Arrow parses them, or None if the text needs cleaning first."""
        data = self._text.data
        columns = self._parse(pa.py_buffer(data)[offset:], types)
        if columns is None or pc.min(pc.binary_length(columns[0])).as_py() == 0:
            return None
        header = self._header_bytes()
        takes_any_text = set(types.values()) == {pa.string()}
        if header is not None and takes_any_text and data.find(b"\n" + header, offset - 1) >= 0:
            return None
        return columns

    def _read_carefully(self, offset: int, columns: Sequence[int]) -> list[Any] | None:
        """Return text columns without blank rows, repeated headers and, if asked, ragged rows."""
        no_data = rb'[ \t"' + re.escape(self._text.sep.encode()) + rb"]+"
        if (header := self._header_bytes()) is not None:
            no_data += rb"|" + re.escape(header)
        text = pa.py_buffer(re.sub(rb"(?m)^(?:" + no_data + rb")$", b"", self._text.data[offset:]))
        skip = (lambda _: "skip") if self._options.skips_bad_rows else None
        return self._parse(text, dict.fromkeys(columns, pa.string()), skip)

    def _check_records(self, strict: bool) -> None:
        """Report the ragged rows. With ``strict``, a quote that does not close is an error too."""
        for line, cells in self.records(strict):
            if len(cells) == self._n_fields:
                continue
            problem = f"line {line} has {len(cells)} fields, but the table has {self._n_fields}"
            if not self._options.skips_bad_rows:
                raise InputError(with_remedies(problem, self._offer_lists(), offer_to_skip()))
            self.skipped.add(1, problem)

    def _offer_lists(self) -> str:
        widths = Counter(map(len, self.first_rows))
        if len(widths) < 3 and max(widths.values(), default=0) > 0.8 * len(self.first_rows):
            return ""
        if self.header.names is not None:
            return ""
        return offer("pass {} if a line is a user and their items", layout="lists")

    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        offset = self._offset_of(self._first_line)
        types = {j: self._type_of_numbers(j) if j in numeric else pa.string() for j in columns}
        found = self._read_quickly(offset, types)
        is_regular = found is not None
        if found is None:
            found = self._read_carefully(offset, columns)
        # Fewer rows than lines may be a stray quote that has swallowed some.
        may_lack_rows = self._has_quotes or (self._options.skips_bad_rows and not is_regular)
        if found is None or (may_lack_rows and len(found[0]) < self._n_lines_from(offset)):
            self._check_records(strict=found is not None)
        if found is None:
            raise InputError(f"it cannot be parsed with {setting('sep', self.sep)}")
        return found

    def _n_lines_from(self, offset: int) -> int:
        data = self._text.data
        return data.count(b"\n", offset) + (0 if data.endswith(b"\n") else 1)
