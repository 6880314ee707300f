"""The cells of a column of features, in the same few types wherever they come from."""

import functools
import math
from collections.abc import Container
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from ..id_types import spelling

_GAP_WORDS = frozenset({"na", "n/a", "nan", "nat", "null", "none", "#n/a", "<na>", "\\n"})
_TRUTH_VALUES = {"true": "True", "false": "False"}
_PANDAS_GAPS = ("NAType", "NaTType")
_SAMPLE = 2000


class RawColumn(NamedTuple):
    """A column as it was given. ``cells`` are a list of what ``as_cell`` returns, or a matrix."""

    name: str
    cells: Any
    #: Whether it comes from text, in which "7" is a number and "NA" is a gap.
    untyped: bool = False
    #: Whether numbers are likely to have decimal commas, as in a file with semicolons.
    has_decimal_commas: bool = False

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell is not None]

    def without_gap_words(self, but: Container[str] = ()) -> "RawColumn":
        """Return it with gaps in place of words such as NA, if it comes from text."""
        if not self.untyped:
            return self
        cells = [None if is_gap_word(cell) and cell not in but else cell for cell in self.cells]
        return self._replace(cells=cells)


def is_gap_word(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _GAP_WORDS


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def sample_of(cells: list[Any]) -> list[Any]:
    """Return enough of them to tell their form, evenly spaced."""
    return cells[:: max(1, len(cells) // _SAMPLE)]


def as_cell(value: Any) -> Any:
    """Return it in Python's own types, with a list for any collection and None for a gap."""
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.astype(f"{value.dtype.kind}8[us]").item()  # nanoseconds would give an integer
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif isinstance(value, Decimal):
        is_whole = value.is_finite() and value == value.to_integral_value()
        value = int(value) if is_whole else float(value)
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, tuple | set | frozenset):
        return list(value)
    return None if type(value).__name__ in _PANDAS_GAPS else value


def as_seconds(cell: date | time | timedelta) -> float:
    """Return a duration's, or those since midnight or 1970. A date without a zone is in UTC."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


@functools.lru_cache(1 << 16)
def _spellings_of_text(cell: str) -> tuple[str, ...]:
    text = normalize("NFC", cell.strip())
    return text, _TRUTH_VALUES.get(text.casefold()) or spelling(text)


def spellings(cell: Any) -> tuple[str, ...]:
    """Return the names that a category may have in a stored model. A fit gives it the last."""
    if isinstance(cell, str):
        return _spellings_of_text(cell)
    if isinstance(cell, float):
        return (str(int(cell) if cell.is_integer() else cell),)
    if isinstance(cell, date):
        return str(cell), str(int(as_seconds(cell))), str(cell).removesuffix(" 00:00:00")
    return (spelling(cell),)
