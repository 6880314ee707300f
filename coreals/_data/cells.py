"""Arrow columns to ids, numbers and times. A bad cell is an error that says where it is."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .ids import id_array
from .table import Table

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_CLOCKS = ("", " %H:%M:%S", " %H:%M", " %I:%M:%S %p", " %I:%M %p")
_DAYS = (
    "%Y/%m/%d",
    "%Y-%m-%d",
    "%Y.%m.%d",
    "%d.%m.%y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%d-%b-%y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%b %d %Y",
)
_EITHER_WAY = ("{}/{}/%y", "{}/{}/%Y", "{}-{}-%y", "{}-{}-%Y")


def _is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def _cast(column: Any, kind: Any) -> Any:
    try:
        return pc.cast(column, kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def to_numpy(column: Any) -> NDArray[Any]:
    """Numbers or booleans without nulls. Arrow's own conversion would import pandas."""
    if pa.types.is_boolean(column.type):
        return to_numpy(pc.cast(column, pa.uint8())).view(bool)
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return np.from_dlpack(whole)


def _is_digits(chunk: Any) -> bool:
    """Several times as fast as Arrow's own test, which goes cell by cell."""
    text = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
    return len(text) > 0 and ord("0") <= text.min() and text.max() <= ord("9")


def _as_numbers(digits: Any) -> NDArray[Any] | None:
    for kind in (pa.int32(), pa.int64()):
        if (parsed := _cast(digits, kind)) is not None:
            return to_numpy(parsed)
    return None


def _counted(numbers: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    low, high = int(numbers.min()), int(numbers.max())
    if low < 0 or high > 4 * len(numbers) + 1000:
        distinct, positions = np.unique(numbers, return_inverse=True)
        return positions.astype(np.int32), distinct
    present = np.zeros(high + 1, bool)
    present[numbers] = True
    return (np.cumsum(present, dtype=np.int32) - 1)[numbers], np.flatnonzero(present)


class Cells:
    """One column of a table."""

    def __init__(self, table: Table, position: int, column: Any, role: str) -> None:
        if pa.types.is_dictionary(column.type):
            kind = column.type.value_type
            kind = pa.large_string() if pa.types.is_string_view(kind) else kind
            column = pa.chunked_array(
                [c.dictionary.cast(kind).take(c.indices) for c in column.chunks], kind
            )
        if pa.types.is_string_view(column.type) or pa.types.is_null(column.type):
            column = pc.cast(column, pa.large_string())
        self.table, self.column, self.role = table, column, role
        self.label = f"the {role} in {table.label(position)}"
        self.advice = "; time=False leaves the times out" * (role == "time")

    def _fail(self, bad: Any, problem: str) -> NoReturn:
        row = int(np.argmax(bad if isinstance(bad, np.ndarray) else to_numpy(bad)))
        cell = self.column[row].as_py()
        shown = "missing" if cell in (None, "") else f"{repr(cell)[:60]}, {problem}"
        raise ValueError(f"{self.table.where(row)}: {self.label} is {shown}{self.advice}")

    def _present(self) -> Any:
        if self.column.null_count:
            self._fail(pc.is_null(self.column), "")
        return self.column

    def _wrong_type(self, allowed: str) -> NoReturn:
        raise ValueError(f"{self.label} must be {allowed}; got {self.column.type}{self.advice}")

    def ids(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each row's position among the sorted distinct ids, and those."""
        column = self._present()
        if pa.types.is_floating(column.type):
            numbers = to_numpy(column)
            whole = (numbers == np.floor(numbers)) & (
                np.abs(numbers) < 2 ** (np.finfo(numbers.dtype).nmant + 1)
            )
            if not whole.all():
                self._fail(
                    ~whole, "not a whole number that a float holds exactly; give ids as text"
                )
            return _counted(numbers.astype(np.int64))
        if pa.types.is_integer(column.type):
            return _counted(to_numpy(column))
        if not _is_text(column):
            self._wrong_type("integers or text")
        # Digits alone, with no leading zero, are integers that read back as they were typed.
        digital = self.table.padded and all(map(_is_digits, column.chunks))
        if digital and (parsed := _as_numbers(column)) is not None:
            powers = [10**j for j in range(1, len(str(parsed.max())))]
            digits = len(parsed) + sum(np.count_nonzero(parsed >= power) for power in powers)
            if digits == pc.sum(pc.binary_length(column)).as_py():
                return _counted(parsed)
        return self._text_ids(column)

    def _text_ids(self, column: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        encoded = pc.dictionary_encode(pc.cast(column, pa.large_string())).combine_chunks()
        codes, texts = to_numpy(encoded.indices), encoded.dictionary.to_pylist()
        if self.table.padded:
            texts = [text.strip() for text in texts]
        empty = np.array([not text for text in texts])
        if empty.any():
            self._fail(empty[codes], "which is blank")
        if self.table.padded and all(_is_integer(text) for text in texts):
            texts = [int(text) for text in texts]
        distinct = sorted(set(texts))
        place = {text: position for position, text in enumerate(distinct)}
        return np.array([place[text] for text in texts], np.int32)[codes], id_array(distinct)

    def _decimal_point(self, text: Any) -> Any:
        """Refuse to guess whether 1,234 or, among semicolons, 1.234 is above a thousand."""
        decimal = self.table.decimal
        if decimal is None:
            commas = pc.match_substring(text, ",")
            decimal = "," if pc.any(commas).as_py() else "."
            marked = commas if decimal == "," else pc.match_substring(text, ".")
            grouped = pc.match_substring_regex(text, r"^[+-]?[1-9]\d{0,2}([.,]\d{3})+$")
            if (
                (decimal == "," or self.table.semicolons)
                and pc.any(marked).as_py()
                and marked.equals(grouped)
            ):
                self._fail(
                    marked, "which may have a thousands separator; pass decimal='.' or decimal=','"
                )
        elif decimal in ",.":
            mark = "[.]" if decimal == "," else ","
            grouped = pc.match_substring_regex(text, rf"^[+-]?\d{{1,3}}({mark}\d{{3}})+(\D\d*)?$")
            text = pc.if_else(grouped, pc.replace_substring_regex(text, mark, ""), text)
        return pc.replace_substring(text, ",", ".") if decimal == "," else text

    def numbers(self, is_absent: Callable[[Any], Any] | None = None) -> NDArray[Any]:
        """Finite numbers; and NaN where ``is_absent`` holds for the text."""
        column, absent = self._present(), np.zeros(1, bool)
        if _is_text(column):
            plain = not (self.table.semicolons or self.table.decimal or is_absent)
            parsed = _cast(column, pa.float64()) if plain else None
            if parsed is None:
                text = pc.replace_substring(pc.utf8_trim_whitespace(column), "\u2212", "-")
                if is_absent is not None:
                    absent = to_numpy(is_absent(text))
                    text = pc.if_else(is_absent(text), "0", text)
                text = self._decimal_point(text)
                if (parsed := _cast(text, pa.float64())) is None:
                    self._fail(pc.invert(pc.match_substring_regex(text, _NUMBER)), "not a number")
            column = parsed
        elif pa.types.is_decimal(column.type) or pa.types.is_float16(column.type):
            column = pc.cast(column, pa.float64())
        elif not any(
            test(column.type)
            for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
        ):
            self._wrong_type("a number")
        values = to_numpy(column)
        if not np.isfinite(values).all():
            self._fail(~np.isfinite(values), "not a finite number")
        return np.where(absent, np.nan, values) if absent.any() else values

    def times(self, dayfirst: bool | None) -> NDArray[Any]:
        """Numbers as they are, and dates as seconds since 1970, in UTC if they have no zone."""
        column = self._present()
        if _is_text(column):
            if (whole := _cast(column, pa.int64())) is not None:
                return to_numpy(whole)
            text = pc.utf8_trim_whitespace(column)
            if pc.match_substring_regex(text[:1], r"^[+-]?[\d,]*\.?\d*([eE]\+?\d+)?$")[0].as_py():
                return self.numbers()
            column = self._dates(text, dayfirst)
        if pa.types.is_date(column.type):
            column = pc.cast(column, pa.timestamp("ms"))
        if not pa.types.is_timestamp(column.type):
            return self.numbers()
        ticks, per_second = (
            to_numpy(pc.cast(column, pa.int64())),
            {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit],
        )
        return ticks / per_second if (ticks % per_second).any() else ticks // per_second

    def _dates(self, text: Any, dayfirst: bool | None) -> Any:
        for kind in (
            pa.timestamp("us"),
            pa.timestamp("us", "UTC"),
            pa.timestamp("ns"),
            pa.timestamp("ns", "UTC"),
        ):
            if (parsed := _cast(text, kind)) is not None:
                return parsed
        orders = [("%d", "%m")] * (dayfirst is not False) + [("%m", "%d")] * (dayfirst is not True)
        readings = [
            _parse_dates(text, [*_DAYS, *(day.format(*order) for day in _EITHER_WAY)])
            for order in orders
        ]
        whole = [reading for reading in readings if reading.null_count == 0]
        if not whole:
            self._fail(
                pc.is_null(min(readings, key=lambda each: each.null_count)),
                "not a date or a number",
            )
        if not whole[0].equals(whole[-1]):
            self._fail(
                pc.not_equal(*whole), "which reads two ways; pass dayfirst=True or dayfirst=False"
            )
        return whole[0]


def _is_integer(text: str) -> bool:
    return (
        text.isascii()
        and text.lstrip("-").isdecimal()
        and len(text) < 19
        and text.count("-") < 2
        and str(int(text)) == text
    )


def _parse_dates(text: Any, days: list[str]) -> Any:
    """By the spelling of the first day, with any of the clocks; null where that fails."""

    def parse(cells: Any, day: str) -> Any:
        return pc.coalesce(
            *(pc.strptime(cells, day + clock, "s", error_is_null=True) for clock in _CLOCKS)
        )

    # %Y would read the 05 of 05/01/31 as a year.
    has_century = pc.match_substring_regex(text[:1], r"^\d{4}")[0].as_py()
    usable = (
        day
        for day in days
        if day.startswith("%Y") == has_century and parse(text[:1], day).null_count == 0
    )
    day = next(usable, None)
    return parse(text, day) if day else pa.chunked_array([pa.nulls(len(text), pa.timestamp("s"))])
