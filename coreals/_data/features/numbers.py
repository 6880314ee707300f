"""A column of features as numbers, one for each cell or a vector for each."""

import math
from collections import Counter
from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.types import Doubles
from .cells import RawColumn, as_seconds, is_gap_word, is_number
from .lists import numbers_in, opened
from .notation import DATES, Notation

_GAPS_AMONG_NUMBERS = frozenset({"unknown", "?", "-", "--", "\N{EM DASH}", "[]"})
_LARGEST = 1e100
_FEWEST_SECONDS = 1e8


class Reading(NamedTuple):
    numbers: Doubles  # of shape (cells, numbers in a cell), with NaN for a gap
    strays: Counter[str]  # the cells that are neither numbers nor gaps, and are taken as gaps
    notation: Notation
    doubt: str = ""  # in words that follow the column's name

    @property
    def share_of_strays(self) -> float:
        n_read = np.count_nonzero(~np.isnan(self.numbers).all(axis=1))
        return self.strays.total() / max(self.strays.total() + int(n_read), 1)


def require_finite(name: str, numbers: Doubles) -> None:
    """Refuse numbers, of shape (rows, any), that are too large. NaN is a gap."""
    is_too_large = (np.abs(numbers) > _LARGEST).any(axis=1)
    if is_too_large.any():
        row = int(is_too_large.argmax())
        raise InputError(f"the feature {name!r} is infinite or too large in row {row}")


def _is_gap(cell: Any) -> bool:
    if isinstance(cell, str):
        return is_gap_word(cell) or cell.casefold() in _GAPS_AMONG_NUMBERS
    return cell is None or cell == []


def _strays(cells: list[Any], unread: Any, notation: Notation) -> Counter[str]:
    texts = (str(cells[at]) for at in np.flatnonzero(unread) if not _is_gap(cells[at]))
    return Counter(text for text in texts if text not in notation.gaps)


def _as_number(cell: Any) -> float:
    if isinstance(cell, int | float):
        return float(cell) if abs(cell) <= _LARGEST else math.inf
    return as_seconds(cell) if isinstance(cell, date | time | timedelta) else math.nan


def read_scalars(raw: RawColumn, notation: Notation) -> Reading:
    """Return a number for each cell. ``notation`` is the fit's, or the default in a fit."""
    texts = sorted({cell for cell in raw.cells if isinstance(cell, str) and not _is_gap(cell)})
    by_text: dict[str, float] = {}
    doubt = ""
    if texts:
        from .text_numbers import read_texts  # it imports Arrow

        values, notation, doubt = read_texts(texts, notation, raw.has_decimal_commas)
        by_text = dict(zip(texts, values.tolist(), strict=True))
    numbers = np.array(
        [by_text.get(c, math.nan) if isinstance(c, str) else _as_number(c) for c in raw.cells]
    )
    if notation.unit is None and any(isinstance(cell, date) for cell in raw.cells):
        notation = notation._replace(unit=DATES)
    if notation.unit == DATES:  # a year, or a date in digits, is no count of seconds
        is_bare = np.array([is_number(cell) or str(cell).isdecimal() for cell in raw.cells])
        numbers[is_bare & (np.abs(numbers) < _FEWEST_SECONDS)] = np.nan
    strays = _strays(raw.cells, np.isnan(numbers), notation)
    return Reading(numbers[:, None], strays, notation, doubt)


def as_vector(cell: Any) -> list[Any] | None:
    """Return the list that a cell is or spells; None if there is none, or it is empty."""
    value = opened(cell)
    value = numbers_in(value) if isinstance(value, str) else value
    return value if isinstance(value, list) and value else None


def read_vectors(raw: RawColumn, notation: Notation, width: int | None) -> Reading:
    """Return a vector of this width for each cell; by default, of the commonest."""
    vectors = [as_vector(cell) for cell in raw.cells]
    if width is None:
        widths = Counter(len(vector) for vector in vectors if vector)
        width = max(widths, key=lambda each: (widths[each], each), default=1)
    numbers = np.full((len(vectors), width), np.nan)
    unread = np.ones(len(vectors), bool)
    for row, vector in enumerate(vectors):
        if vector is not None and len(vector) == width:
            with suppress(OverflowError, TypeError, ValueError):
                numbers[row] = np.array(vector, np.float64)
                unread[row] = False
    return Reading(numbers, _strays(raw.cells, unread, notation), notation)


def read_numbers(raw: RawColumn, notation: Notation, width: int | None = None) -> Reading:
    """Return the cells as scalars or as vectors, whichever reads more of them or has this width."""
    if not isinstance(raw.cells, list):
        numbers = np.array(raw.cells, np.float64)
        return Reading(numbers, Counter(), notation)
    if width is not None and width > 1:
        return read_vectors(raw, notation, width)
    scalars = read_scalars(raw, notation)
    if scalars.share_of_strays <= 0.5:
        return scalars
    vectors = read_vectors(raw, notation, width)
    return vectors if vectors.share_of_strays < scalars.share_of_strays else scalars
