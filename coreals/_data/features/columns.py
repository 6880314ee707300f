"""How one column of features becomes numbers. docs/features.md describes each type."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.advice import warn, with_remedies
from ..._base.cached import cached_property
from ..._base.errors import InputError
from ..._base.types import Doubles
from .cells import RawColumn, as_cell, is_gap_word, spellings
from .guessing import offer_type
from .lists import opened, separator_of_tags, tags_in
from .notation import Notation
from .numbers import Reading, read_numbers, require_finite
from .words import plain_words, words

TYPES = ("number", "category", "tags", "text", "id", "ignore")
_MOST_DEVIATIONS = 4.0
_IN_ANOTHER_UNIT = 1000.0  # deviations from the mean
_SKEWED = 3.0  # a column that is more skewed than this is taken as logarithms
_MOST_GAP_WORDS = 100


def _empty() -> Doubles:
    return np.empty(0)


def _with_unit_rows(matrix: Any) -> Any:
    lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    matrix.data /= np.repeat(np.where(lengths > 0, lengths, 1), np.diff(matrix.indptr))
    return matrix


def _idf(counts: Any) -> Doubles:
    """Return the inverse document frequency of each column, of shape (columns,)."""
    n_rows_with = np.bincount(counts.indices, minlength=counts.shape[1])
    return np.log((1 + counts.shape[0]) / (1 + n_rows_with)) + 1


def _signed_log(numbers: Doubles) -> Doubles:
    return np.sign(numbers) * np.log1p(np.abs(numbers))


def _report_strays(name: str, reading: Reading, *remedies: str) -> None:
    """Warn of the cells that are no numbers, or refuse them if they are most."""
    require_finite(name, reading.numbers)
    if not reading.strays:
        return
    example, width = min(reading.strays)[:60], reading.numbers.shape[1]
    if reading.share_of_strays > 0.5:
        wanted = reading.notation.description if width == 1 else f"lists of {width} numbers"
        raise InputError(f"the feature {name!r} must hold {wanted}; got {example!r}")
    others = " and the like" if len(reading.strays) > 1 else ""
    problem = (
        f"the feature {name!r} is numbers but for {example!r}{others}, taken as a gap in "
        f"{reading.strays.total():,} rows"
    )
    warn(with_remedies(problem, *remedies))


@dataclass(frozen=True, eq=False)
class Column:
    """An encoding. It is fitted once, and then serves new rows too.

    Attributes
    ----------
    type
        "number", "category", "tags" or "text"; or for a sparse matrix, "counts" or "sparse".
    terms
        The categories, tags or words, each of which is a feature.
    centres, scales
        What is taken from each feature, and what it is then multiplied by.
    is_literal
        Whether it comes from a file of format 8 or earlier. It then opens no list that is written
        as text, and its words are plain runs of letters and digits.
    """

    name: str
    type: str
    terms: tuple[str, ...] = ()
    separator: str = ""
    is_logged: bool = False
    centres: Doubles = field(default_factory=_empty)
    scales: Doubles = field(default_factory=_empty)
    notation: Notation = field(default_factory=Notation)
    is_literal: bool = False

    @property
    def width(self) -> int:
        return len(self.scales)

    @cached_property
    def places(self) -> dict[str, int]:
        return {term: place for place, term in enumerate(self.terms)}

    def label(self, feature: int) -> str:
        if self.terms:
            return f"{self.name}={self.terms[feature]}"
        return self.name if self.width == 1 else f"{self.name}[{feature}]"

    def _term(self, value: Any) -> str:
        names = spellings(value)
        return next((name for name in names if name in self.places), names[-1])

    def terms_in(self, cell: Any) -> list[str]:
        """Return the words of a cell, or its distinct categories or tags."""
        if cell is None:
            return []
        if self.type == "text":
            if self.is_literal:
                return plain_words(str(cell))
            return [word for part in tags_in(cell) for word in words(str(part))]
        if self.type == "tags" and not self.is_literal:
            cell = opened(cell)
        if isinstance(cell, str):
            parts = cell.split(self.separator) if self.separator else [cell]
        elif self.is_literal or self.type == "category":
            parts = cell if isinstance(cell, list) else [cell]
        else:
            parts = list(tags_in(cell))
        terms = (self._term(part) for part in parts if as_cell(part) is not None)
        return list(dict.fromkeys(terms))

    def _counts(self, rows: list[list[str]]) -> Any:
        places = self.places
        found = [[places[term] for term in row if term in places] for row in rows]
        indices = np.fromiter((place for row in found for place in row), np.int32)
        indptr = np.r_[0, np.cumsum([len(row) for row in found])]
        counts = sp.csr_array((np.ones(len(indices)), indices, indptr), (len(rows), len(places)))
        counts.sum_duplicates()
        return counts

    def _encode_terms(self, raw: RawColumn, is_later: bool) -> Any:
        cells = raw.without_gap_words(but=() if self.type == "text" else self.places).cells
        rows = [self.terms_in(cell) for cell in cells]
        if is_later and self.type != "text":  # new words are to be expected
            unseen = {term for row in rows for term in row} - self.places.keys()
            if unseen := {term for term in unseen if not is_gap_word(term)}:
                warn(
                    f"the feature {self.name!r} has {len(unseen):,} values that the fit did not "
                    f"see, such as {min(unseen)!r}; they count as gaps"
                )
        return self._counts(rows)

    def _require_width(self, matrix: Any) -> None:
        if matrix.shape[1] != self.width:
            raise InputError(
                f"the feature {self.name!r} must have {self.width} columns; got {matrix.shape[1]}"
            )

    def _numbers(self, raw: RawColumn, is_later: bool) -> Doubles:
        cells = raw.cells.toarray() if sp.issparse(raw.cells) else raw.cells
        reading = read_numbers(raw._replace(cells=cells), self.notation, self.width)
        if is_later:
            _report_strays(self.name, reading)
        self._require_width(reading.numbers)
        return reading.numbers

    def _encode_numbers(self, raw: RawColumn, is_later: bool) -> Any:
        numbers = self._numbers(raw, is_later)
        deviations = (_signed_log(numbers) if self.is_logged else numbers) - self.centres
        deviations = np.nan_to_num(deviations * self.scales)
        if is_later and np.abs(deviations).max() > _IN_ANOTHER_UNIT:
            farthest = numbers.flat[np.abs(deviations).argmax()]
            warn(
                f"the feature {self.name!r} has values such as {farthest:g}, which are far from "
                "all that the fit saw; check their unit"
            )
        deviations = deviations.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return sp.csr_array(deviations / math.sqrt(self.width))

    def encode(self, raw: RawColumn, is_later: bool) -> Any:
        """Return CSR of shape (cells, width). A row has about unit length, or is 0 if missing.

        Of rows that come later than the fit, it reports what the fit did not see.
        """
        if self.type == "number":
            return self._encode_numbers(raw, is_later)
        if self.type in ("category", "tags", "text"):
            matrix = self._encode_terms(raw, is_later)
        else:
            cells = raw.cells if sp.issparse(raw.cells) else self._numbers(raw, is_later)
            self._require_width(matrix := _as_sparse(self.name, cells))
        if self.type == "sparse":
            matrix.data *= self.scales[matrix.indices]
            return matrix
        matrix.data = np.log1p(np.abs(matrix.data)) * self.scales[matrix.indices]
        return _with_unit_rows(matrix)


def _as_sparse(name: str, cells: Any) -> Any:
    """Return a float64 CSR copy of the cells, without duplicates, NaN or stored zeros."""
    matrix = sp.csr_array(cells, copy=True).astype(np.float64)
    matrix.sum_duplicates()
    require_finite(name, matrix.data[:, None])
    matrix.data = np.nan_to_num(matrix.data)
    matrix.eliminate_zeros()
    return matrix


def _fit_numbers(raw: RawColumn, is_stated: bool) -> Column:
    name, reading = raw.name, read_numbers(raw, Notation())
    _report_strays(name, reading, "" if is_stated else offer_type("pass {}", name, "category"))
    if reading.doubt and not is_stated:
        remedy = offer_type("pass {} to confirm that", name, "number")
        warn(with_remedies(f"the feature {name!r} {reading.doubt}", remedy))
    gaps = sorted(cell for cell in reading.strays if len(cell) < 40)[:_MOST_GAP_WORDS]
    notation = reading.notation._replace(gaps=tuple(gaps), unit=reading.notation.unit or "")
    numbers = np.ma.masked_invalid(reading.numbers)

    def moments(values: Any) -> tuple[Any, Any]:
        return values.mean(axis=0).filled(0), values.std(axis=0).filled(0)

    centres, deviations = moments(numbers)
    is_logged = False
    if numbers.shape[1] == 1 and deviations[0] > 0:
        is_logged = bool(abs((((numbers - centres) / deviations) ** 3).mean()) > _SKEWED)
    if is_logged:
        centres, deviations = moments(np.ma.masked_invalid(_signed_log(numbers.filled(np.nan))))
    varies = deviations > 1e-12 * np.abs(centres)
    scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=varies)
    return Column(name, "number", (), "", is_logged, centres, scales, notation)


def _fit_sparse(name: str, cells: Any) -> Column:
    matrix = _as_sparse(name, cells)
    if matrix.nnz == 0:
        return Column(name, "sparse", scales=np.zeros(matrix.shape[1]))
    if (matrix.data > 0).all() and (matrix.data == np.floor(matrix.data)).all():
        return Column(name, "counts", scales=_idf(matrix))
    n_filled = np.count_nonzero(np.diff(matrix.indptr))
    length = math.sqrt(np.square(matrix.data).sum() / n_filled)
    return Column(name, "sparse", scales=np.full(matrix.shape[1], 1 / length))


def _fit_terms(raw: RawColumn, type: str) -> Column:
    name, cells, separator = raw.name, raw.cells, ""
    if type == "tags":
        plain = [cell for cell in cells if opened(cell) is cell]
        separator = " " if name.endswith(":token_seq") else separator_of_tags(plain)
    parser = Column(name, type, separator=separator)
    n_rows_with = Counter(term for cell in cells for term in set(parser.terms_in(cell)))
    # A word of one row tells nothing of another. A rare category may still be asked for by name.
    terms = sorted(term for term, count in n_rows_with.items() if count > 1 or type != "text")
    counts = np.array([n_rows_with[term] for term in terms], np.float64)
    return Column(
        name, type, tuple(terms), separator, scales=np.log((1 + len(cells)) / (1 + counts)) + 1
    )


def fit_column(raw: RawColumn, type: str, is_stated: bool) -> Column:
    """Return an encoding fitted to a column of this type, which the user stated or we guessed."""
    if sp.issparse(raw.cells):
        return _fit_sparse(raw.name, raw.cells)
    if type == "number":
        return _fit_numbers(raw, is_stated)
    column = _fit_terms(raw if is_stated and type != "text" else raw.without_gap_words(), type)
    if type == "text" and not column.terms and raw.filled:
        warn(f"no word of the feature {raw.name!r} is in two rows, so it was left out")
    return column
