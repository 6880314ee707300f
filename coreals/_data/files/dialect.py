"""The separator and the quoting of delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..._base import checks as check
from ..._base.advice import offer, with_remedies
from ..._base.errors import InputError

SAMPLE = 200  # the records from which a file's form is told
COMMENT = re.compile(r"\s*[#%]")
_SEPARATORS = ("::", "\t", ";", ",", "|", " ")  # a tie goes to the first: commas may be decimal
_STAND_IN = "\x1f"  # for a separator of several bytes
_LINE_WITH_BACKSLASH = re.compile(rb"(?m)^[^\n\\]*\\[^\n]*")


class Record(NamedTuple):
    line: int  # on which it starts
    cells: list[str]


@dataclass(frozen=True)
class Text:
    """Delimited text with a separator of one byte and standard quotes. No line has moved."""

    data: bytes
    sep: str
    quoted: bool

    def records(self, strict: bool = False) -> Iterator[Record]:
        """Yield the records that are not blank."""
        lines = io.TextIOWrapper(io.BytesIO(self.data), "utf-8", "replace", newline="\n")
        quoting = csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE
        reader = csv.reader(lines, delimiter=self.sep, quoting=quoting, strict=strict)  # type: ignore[arg-type]
        line = 1
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    yield Record(line, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            problem = f"line {line} has a quote that does not close, or too long a field ({error})"
            raise InputError(problem) from error

    def sample(self) -> list[Record]:
        return list(islice(Text(head_of(self.data), self.sep, self.quoted).records(), SAMPLE))


def head_of(data: bytes) -> bytes:
    """Return the first 64 KiB or so, in whole lines."""
    end = data.find(b"\n", 1 << 16)
    return data if end < 0 else data[: max(end, data.find(b"\n", end + 1)) + 1]


def with_single_spaces(data: bytes) -> bytes:
    """Return the text with each run of spaces and tabs outside quotes reduced to one space."""
    if data[:1] != b" " and not any(gap in data for gap in (b"  ", b"\t", b" \n", b"\n ")):
        return data.removesuffix(b" ")
    if b'"' in data:
        data = re.sub(rb'("[^"\n]*")|[ \t]+', lambda found: found[1] or b" ", data)
    else:
        data = re.sub(rb"[ \t]+", b" ", data)
    return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")


def _line_of_fields(quoted_field: bytes, mark: bytes) -> re.Pattern[bytes]:
    field = rb"(?: *" + quoted_field + rb' *|[^"' + mark + rb"]*)"
    return re.compile(field + rb"(?:" + mark + field + rb")*")


def _without_backslash_escapes(data: bytes, mark: bytes) -> bytes:
    r"""Return the text with the escapes \" and \\, as Spark and MySQL write them, in standard form.

    In other files a backslash is an ordinary character, as in "C:\".
    """
    standard = _line_of_fields(rb'"(?:[^"]|"")*+"', mark)
    escaped = _line_of_fields(rb'"(?:[^"\\]|\\.)*+"', mark)
    doubtful = (found[0] for found in _LINE_WITH_BACKSLASH.finditer(data) if b'\\"' in found[0])
    if all(map(standard.fullmatch, doubtful)):
        return data

    def mend(found: re.Match[bytes]) -> bytes:
        line = found[0]
        if escaped.fullmatch(line):
            return re.sub(rb'\\([\\"])', lambda pair: b'""' if pair[1] == b'"' else b"\\", line)
        # Some exports escape quotes but not backslashes, so one may end a field.
        mended = re.sub(rb'\\"(?!' + mark + rb"|\Z)", b'""', line)
        in_quotes = re.search(rb"(?:^|" + mark + rb') *"', line) or line.rstrip().endswith(b'"')
        return mended if in_quotes else line

    return _LINE_WITH_BACKSLASH.sub(mend, data)


def normalize(data: bytes, sep: str) -> Text:
    quoted = sep != "::"
    if sep == " ":
        data = with_single_spaces(data)
    if len(sep.encode()) > 1:
        data = data.replace(sep.encode(), _STAND_IN.encode())
        sep = _STAND_IN
    if quoted and b'"' in data:
        mark = re.escape(sep.encode())
        if b"\\" in data and b'\\"' in data:  # one byte is found far sooner than two
            data = _without_backslash_escapes(data, mark)
        if sep != " " and sep.encode() + b' "' in data[:4096]:  # a space before an opening quote
            data = re.sub(rb'(?<="|\w)' + mark + rb' +"', lambda _: sep.encode() + b'"', data)
    return Text(data, sep, quoted)


def commonest_width(records: list[Record]) -> tuple[int, int]:
    """Return the commonest number of cells, and how many records have it."""
    rows = [cells for _, cells in records if not COMMENT.match(cells[0]) or len(records) < 2]
    widths = Counter(map(len, rows))
    return max(widths.items(), key=lambda pair: (pair[1], pair[0] > 1), default=(0, 0))


def _count_agreeing_rows(head: bytes, sep: str) -> int:
    try:
        width, count = commonest_width(normalize(head, sep).sample())
    except InputError:
        return 0
    return count if width > 1 else 0


def given_separator(sep: str) -> str:
    if not isinstance(sep, str) or not sep or set(sep) & set('"\n\r'):
        check.refuse("sep", sep, "text without a quote or a line end")
    return {"\\t": "\t", "tab": "\t", "space": " "}.get(sep, sep)


def find_separator(data: bytes) -> str:
    if declared := re.match(rb'"?sep=([^"\x80-\xff\n])"?\n', data):  # as Excel writes it
        return declared[1].decode()
    head = head_of(data)
    counts = {sep: _count_agreeing_rows(head, sep) for sep in _SEPARATORS}
    # Titles and dates have spaces, so those separate only where nothing else comes close.
    counts[" "] -= counts[" "] // 2
    best = max(counts, key=counts.__getitem__)
    if counts[best]:
        return best
    first_line = head.strip().partition(b"\n")[0].decode(errors="replace")
    if not first_line:
        raise InputError("it is empty")
    problem = f"cannot find columns in {first_line[:60]!r}"
    raise InputError(with_remedies(problem, offer("pass {}", sep=...)))
