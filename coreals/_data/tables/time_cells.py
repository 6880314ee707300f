"""A column of times: numbers as they are, and dates as seconds since 1970."""

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.advice import offer
from ..._problem.times import DATES, SERIAL_DAYS, Times, unit_of_numbers
from .cells import Cells, is_text, to_numpy, try_cast
from .number_cells import read_numbers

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
_DAY_FIRST = ("%d/%m/%y", "%d/%m/%Y", "%d-%m-%y", "%d-%m-%Y")
_MONTH_FIRST = ("%m/%d/%y", "%m/%d/%Y", "%m-%d-%y", "%m-%d-%Y")
_FIELDS = {
    "%Y": r"\d{4}",
    "%y": r"\d\d",
    "%m": r"\d\d?",
    "%b": r"[A-Za-z]+",
    "%d": r"(?P<day>\d\d?)",
}
_ISO_TYPES = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMERIC = r"^[+-]?[\d,]*\.?\d+([eE]\+?\d+)?$"
_SAMPLE = 50

# A spreadsheet counts days from the end of 1899. These serials are the first days of 1970 and 2100.
_SERIAL_OF_1970, _SERIAL_OF_2100 = 25_569, 73_051


def _are_serials(numbers: NDArray[Any]) -> NDArray[np.bool_]:
    return (numbers >= _SERIAL_OF_1970) & (numbers < _SERIAL_OF_2100)


def _as_seconds(stamps: Any) -> NDArray[Any]:
    """Return seconds since 1970: whole numbers, unless some have a fraction of a second."""
    ticks = to_numpy(pc.cast(stamps, pa.int64()))
    per_second = _TICKS_A_SECOND[stamps.type.unit]
    return ticks / per_second if (ticks % per_second).any() else ticks // per_second


def _parse_by(text: Any, day_format: str) -> Any:
    """Return the dates, read with any of the clocks; null where a cell is no such date."""
    readings = (
        pc.strptime(text, day_format + clock, "us", error_is_null=True) for clock in _CLOCKS
    )
    parsed = pc.coalesce(*readings)
    # strptime runs 31 February over into March, and reads the 05 of 05/01/31 as the year 5.
    pattern = re.sub(r"%\w", lambda field: _FIELDS[field[0]], day_format.replace(".", r"\."))
    typed_day = pc.struct_field(pc.extract_regex(text, rf"^{pattern}(?:\s|$)"), "day")
    is_real = pc.equal(pc.cast(typed_day, pa.int64()), pc.day(parsed))
    return pc.if_else(is_real, parsed, None)


def _parse_by_best(text: Any, day_formats: tuple[str, ...]) -> Any:
    """Return the dates, by the format that reads most of the first cells."""
    sample = text[:_SAMPLE]
    return _parse_by(text, min(day_formats, key=lambda each: _parse_by(sample, each).null_count))


def _parse_iso_or_serial(text: str) -> datetime | None:
    if re.fullmatch(r"\d+(\.\d+)?", text):
        serial = np.array(float(text))
        seconds = int(SERIAL_DAYS.timestamps(serial)) if _are_serials(serial) else None
        return (
            None if seconds is None else datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
        )
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (OverflowError, ValueError):
        return None


def _parse_the_rest(text: Any, parsed: Any) -> Any:
    """Return the dates with those that are slow to read: mixed ISO times, and stray serials."""
    if parsed.null_count == 0:
        return parsed
    left = pc.unique(text.filter(pc.is_null(parsed)))
    moments = pa.array(map(_parse_iso_or_serial, left.to_pylist()), parsed.type)
    return pc.coalesce(parsed, moments.take(pc.index_in(text, left)))


def _ends_in_utc(text: Any) -> bool:
    return any(pc.any(pc.ends_with(text, zone)).as_py() for zone in (" UTC", " GMT"))


def _without_utc(text: Any) -> Any:
    return pc.replace_substring_regex(text, r" (UTC|GMT)$", "") if _ends_in_utc(text) else text


def _parse_in_order(text: Any, dayfirst: bool) -> Any:
    """Return the dates, with null for a cell that is none."""
    formats = _DAYS + (_DAY_FIRST if dayfirst else _MONTH_FIRST)
    return _parse_the_rest(text, _parse_by_best(text, formats))


def parse_dates(text: Any, dayfirst: bool) -> NDArray[np.float64]:
    """Return seconds since 1970, with NaN for a cell that is no date."""
    ticks = pc.cast(_parse_in_order(_without_utc(text), dayfirst), pa.int64())
    return to_numpy(pc.cast(ticks, pa.float64(), safe=False).fill_null(np.nan)) / 10**6


def _read_dates(cells: Cells, text: Any, dayfirst: bool | None) -> NDArray[Any]:
    text = _without_utc(text)
    for kind in _ISO_TYPES:
        if (parsed := try_cast(text, kind)) is not None:
            return _as_seconds(parsed)

    # Each distinct date is parsed once.
    encoded = pc.dictionary_encode(text).combine_chunks()
    distinct, codes = encoded.dictionary, to_numpy(encoded.indices)
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [_parse_in_order(distinct, order) for order in orders]
    fewest_gaps = min(reading.null_count for reading in readings)
    best = [reading for reading in readings if reading.null_count == fewest_gaps]
    if fewest_gaps:
        # Where both orders do as well, only what neither reads is sure to be bad.
        unread = np.logical_and.reduce([to_numpy(pc.is_null(reading)) for reading in best])
        if not unread.any():
            fault = "but other rows have the day and the month the other way round"
            cells.reject_column(to_numpy(pc.is_null(best[0]))[codes], fault)
        cells.reject(unread[codes], "not a date or a number")
    if not best[0].equals(best[-1]):
        remedies = offer("pass {}", dayfirst=True), offer("{}", dayfirst=False)
        differ = to_numpy(pc.not_equal(*best))[codes]
        cells.reject_column(differ, "which reads two ways", *remedies)
    return _as_seconds(best[0])[codes]


def _holds_dates(text: Any) -> bool:
    """Return whether they are dates, not numbers. A partly reformatted column has serials too."""
    sample = text[:_SAMPLE]
    numeric = pc.match_substring_regex(sample, _NUMERIC)
    if to_numpy(numeric).mean() < 0.5:
        return True
    serial = pc.match_substring_regex(sample, r"^[2-7]\d{4}(\.\d+)?$")
    return numeric.equals(serial) and not pc.all(pc.match_substring_regex(text, _NUMERIC)).as_py()


def read_times(
    cells: Cells, dayfirst: bool | None, decimal: str | None, find_serials: bool = True
) -> Times:
    """Return them with their unit. Dates without a zone are in UTC."""
    column = cells.present(cells.plain())
    if pa.types.is_date(column.type):
        column = pc.cast(column, pa.timestamp("ms"))
    if pa.types.is_timestamp(column.type):
        return Times(_as_seconds(column), DATES)
    if not is_text(column):
        numbers = read_numbers(cells)
    elif (whole := try_cast(column, pa.int64())) is not None:
        numbers = to_numpy(whole)
    elif _holds_dates(text := pc.utf8_trim_whitespace(column)):
        return Times(_read_dates(cells, text, dayfirst), DATES)
    else:
        numbers = read_numbers(cells, decimal)
    return times_of_numbers(numbers) if find_serials else Times(numbers, unit_of_numbers(numbers))


def times_of_numbers(numbers: NDArray[Any]) -> Times:
    """Return a whole column of numbers with the unit that they fit."""
    if _are_serials(numbers[0]) and _are_serials(numbers).all():
        return Times(SERIAL_DAYS.timestamps(numbers), SERIAL_DAYS)
    return Times(numbers, unit_of_numbers(numbers))
