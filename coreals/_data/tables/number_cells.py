"""A column of ratings or weights."""

import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.advice import offer
from .cells import Cells, is_text, to_numpy, try_cast

NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def may_be_grouped(text: Any) -> Any:
    """Return which cells, such as 1,234 and 1.234, may or may not be above a thousand."""
    return pc.match_substring_regex(text, r"^[+-]?[1-9]\d{0,2}([.,]\d{3})+$")


def shown_decimal_mark(text: Any) -> str:
    """Return the decimal mark that most of the telling cells have; "" if no cell tells."""
    is_unclear = pc.match_substring_regex(text, r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
    clear = text.filter(pc.invert(is_unclear))
    votes = {}
    for mark, other in (".,", ",."):
        groups = rf"\d{{1,3}}([{other}' ]\d{{2,3}})*[{other}' ]\d{{3}}"
        tells = rf"^[+-]?((\d*|{groups})[{mark}]\d+([eE].*)?|\d{{1,3}}([{other}]\d{{2,3}}){{2,}})$"
        votes[mark] = pc.sum(pc.match_substring_regex(clear, tells)).as_py() or 0
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def without_groups(text: Any, decimal: str) -> Any:
    """Return the text without separators of thousands, also where they part lakhs."""
    separator = "[.' ]" if decimal == "," else "[,' ]"
    pattern = rf"^[+-]?\d{{1,3}}({separator}\d{{2,3}})*{separator}\d{{3}}([{decimal}]\d*)?$"
    is_grouped = pc.match_substring_regex(text, pattern)
    return pc.if_else(is_grouped, pc.replace_substring_regex(text, separator, ""), text)


def parse_numbers(text: Any, decimal: str) -> Any:
    """Return floats, with null for a cell that is no number."""
    text = pc.replace_substring(text, ",", ".") if decimal == "," else text
    if (parsed := try_cast(text, pa.float64())) is not None:
        return parsed
    is_number = pc.match_substring_regex(text, rf"{NUMBER}|^[+-]?(?i:inf|infinity)$")
    return pc.cast(pc.if_else(is_number, text, None), pa.float64())


def _certain_decimal_mark(cells: Cells, text: Any) -> str:
    """Return it. It refuses to guess whether 1,234 or, among semicolons, 1.234 is a thousand."""
    with_comma = pc.match_substring_regex(text, r"^[+-]?[\d.]*,[\d.,]*([eE][+-]?\d+)?$")
    decimal = "," if pc.any(with_comma).as_py() else "."
    marked = with_comma if decimal == "," else pc.match_substring(text, ".")
    is_unclear = pc.any(marked).as_py() and marked.equals(may_be_grouped(text))
    if is_unclear and (decimal == "," or cells.table.may_group_by_points):
        remedies = offer("pass {}", decimal="."), offer("{}", decimal=",")
        fault = "which may have a thousands separator"
        cells.reject_column(marked, fault, *remedies, "store plain numbers")
    return decimal


def _parse(cells: Cells, text: Any, decimal: str | None) -> Any:
    is_plain = decimal is None and not cells.table.may_group_by_points
    if is_plain and (parsed := try_cast(text, pa.float64())) is not None:
        return parsed
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\N{MINUS SIGN}", "-")
    if decimal is None:
        parsed = parse_numbers(text, _certain_decimal_mark(cells, text))
    else:
        parsed = parse_numbers(without_groups(text, decimal), decimal)
    if parsed.null_count:
        cells.reject(pc.is_null(parsed), "not a number")
    return parsed


def read_numbers(cells: Cells, decimal: str | None = None) -> NDArray[Any]:
    """Return the cells as finite numbers. ``decimal`` is text's decimal mark; None detects it."""
    column = cells.present(cells.plain())
    kind = column.type
    if is_text(column):
        column = _parse(cells, column, decimal)
    elif pa.types.is_decimal(kind) or pa.types.is_float16(kind):
        column = pc.cast(column, pa.float64())
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)):
        cells.reject_type("a number")
    values = to_numpy(column)
    if not np.isfinite(values).all():
        cells.reject(~np.isfinite(values), "not a finite number")
    return values


def _as_number(marker: str | float) -> float | None:
    try:
        return float(marker)
    except ValueError:
        return None


def find_marker(cells: Cells, marker: str | float) -> NDArray[np.bool_]:
    """Return a mask of the cells with the marker of no rating. "" and NaN mean an empty cell."""
    column = cells.plain()
    number = _as_number(marker)
    means_empty = marker == "" or (number is not None and math.isnan(number))
    if is_text(column):
        spellings = [re.escape(str(marker).strip())]
        if number is not None and number.is_integer():  # 99 also marks 99.00
            spellings.append(rf"{int(number)}([.,]0*)?")
        if means_empty and marker != "":
            spellings.append("")
        found = pc.match_substring_regex(column, rf"^\s*({'|'.join(spellings)})\s*$")
    elif (numbers := try_cast(column, pa.float64())) is None:
        found = pc.is_null(column) if means_empty else None
    elif means_empty:
        found = pc.is_nan(numbers)
    else:
        found = None if number is None else pc.equal(numbers, number)
    if found is None:
        return np.zeros(len(cells), bool)
    return to_numpy(pc.fill_null(found, means_empty))
