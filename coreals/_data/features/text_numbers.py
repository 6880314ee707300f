"""Text as quantities: numbers with units, and dates. The readers of ratings do the parsing."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.types import Doubles
from ..tables.cells import to_numpy
from ..tables.number_cells import (
    may_be_grouped,
    parse_numbers,
    shown_decimal_mark,
    without_groups,
)
from ..tables.time_cells import parse_dates
from .notation import DATES, Notation

_CURRENCY = r"[A-Z]{0,3}\p{Sc}|USD|EUR|GBP|JPY|CNY|INR|CHF|CAD|AUD|Rs\.?"
_NUMBER = r"[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d+)?|(?i:inf(?:inity)?$)"
_QUANTITY = (
    rf"^(?P<sign>[+-]?)(?P<before>{_CURRENCY})? ?(?P<number>[+-]?(?:{_NUMBER})) ?"
    r"(?P<after>[^\d\s.,][^\d]{0,11})?$"
)
_DATE = r"^(\d{1,4}[-/. ]\w+[-/. ]\d|[A-Za-z]{3,9} \d{1,2},? \d{4})"
_MULTIPLES = ("k", "m", "b", "bn")  # beside bare numbers, these are no units


def _unit(before: str, after: str) -> str:
    """Return it in one spelling, so that "1 Season" and "2 seasons" agree."""
    unit = (before + after).casefold().strip(" .")
    return unit.removesuffix("s") if len(unit) > 2 else unit


def _unit_of_column(units: list[str | None]) -> str:
    """Return the commonest unit, given that of each cell: "" if it is bare, None if no number."""
    counts = Counter(unit for unit in units if unit)
    unit = max(sorted(counts), key=counts.__getitem__, default="")
    n_bare = units.count("")
    return "" if n_bare > counts[unit] or (n_bare and unit in _MULTIPLES) else unit


def _as_floats(column: Any) -> Doubles:
    return np.array(to_numpy(column.fill_null(np.nan)))


def _read_numbers(
    text: Any, notation: Notation, has_decimal_commas: bool
) -> tuple[Doubles, Notation, str]:
    text = pc.utf8_normalize(text, "NFKC")
    for typeset, plain in (("\N{MINUS SIGN}", "-"), ("\N{RIGHT SINGLE QUOTATION MARK}", "'")):
        text = pc.replace_substring(text, typeset, plain)
    parts = pc.extract_regex(text, _QUANTITY).to_pylist()
    units = [part and _unit(part["before"], part["after"]) for part in parts]
    unit = _unit_of_column(units) if notation.unit is None else notation.unit
    digits = [
        part["sign"] + part["number"] if each in ("", unit) else ""
        for part, each in zip(parts, units, strict=True)
    ]
    text = pa.array(digits, pa.string())
    shown = shown_decimal_mark(text)
    decimal = shown or notation.decimal or ("," if has_decimal_commas else ".")
    numbers = _as_floats(parse_numbers(without_groups(text, decimal), decimal))
    doubt, is_unclear = "", to_numpy(may_be_grouped(text))
    has_points = any("." in each for each in digits) and any(map(str.isdecimal, digits))
    if (has_decimal_commas or has_points) and not (shown or notation.decimal) and is_unclear.any():
        at = int(is_unclear.argmax())
        doubt = f"has cells such as {digits[at]!r}, which was read as {numbers[at]:g}"
    return numbers, notation._replace(decimal=shown or notation.decimal, unit=unit), doubt


def _read_dates(
    text: Any, notation: Notation, has_decimal_commas: bool
) -> tuple[Doubles, Notation, str]:
    usual = has_decimal_commas if notation.dayfirst is None else notation.dayfirst
    first, second = (parse_dates(text, dayfirst) for dayfirst in (usual, not usual))
    n_gaps = [np.isnan(each).sum() for each in (first, second)]
    if n_gaps[1] < n_gaps[0]:
        return second, notation._replace(dayfirst=not usual), ""
    differ = (first != second) & ~np.isnan(first)
    if not differ.any():
        return first, notation, ""
    doubt = ""
    if n_gaps[0] == n_gaps[1] and notation.dayfirst is None:
        order = "day" if usual else "month"
        example = text[int(differ.argmax())].as_py()
        doubt = f"has dates such as {example!r}, which were read with the {order} first"
    return first, notation._replace(dayfirst=usual), doubt


def read_texts(
    texts: list[str], notation: Notation, has_decimal_commas: bool
) -> tuple[Doubles, Notation, str]:
    """Return each one's number or NaN, the notation with what they show, and any doubt in words."""
    text = pa.array([each.encode(errors="replace") for each in texts], pa.string())
    numbers = _read_numbers(text, notation, has_decimal_commas)
    is_like_a_date = to_numpy(pc.match_substring_regex(text, _DATE)) & np.isnan(numbers[0])
    if is_like_a_date.mean() > 0.5:
        notation = notation._replace(unit=DATES) if notation.unit is None else notation
        return _read_dates(text, notation, has_decimal_commas)
    return numbers
