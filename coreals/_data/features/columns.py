"""How one column of features becomes numbers. docs/features.md describes each type."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

import numpy as np
import scipy.sparse as sp

from ..._base.cached import cached_property
from ..._base.errors import InputError
from ..._base.types import Doubles
from ..id_types import spelling

TYPES = ("number", "category", "tags", "text", "id", "ignore")
_WORD = re.compile(r"\w\w+")
_SEPARATORS = "|;,"
_MOST_DEVIATIONS = 4.0
_SKEWED = 3.0  # a column that is more skewed than this is taken as logarithms
_SAMPLE = 2000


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


def as_numbers(name: str, cells: Any) -> Doubles:
    """Return floats of shape (cells, numbers per cell), with NaN for a missing value."""
    if not isinstance(cells, np.ndarray):
        lists = [cell for cell in cells if isinstance(cell, list)]
        missing = [math.nan] * len(lists[0]) if lists else math.nan
        cells = [missing if cell is None else cell for cell in cells]
    try:
        numbers = np.array(cells, np.float64).reshape(len(cells), -1)
    except (TypeError, ValueError) as error:
        raise InputError(f"the feature {name!r} must hold numbers; {error}") from None
    if np.isinf(numbers).any() or (np.abs(numbers) > 1e100).any():
        row = int((np.abs(numbers) > 1e100).any(axis=1).argmax())
        raise InputError(f"the feature {name!r} is infinite or too large in row {row}")
    return numbers


def _label(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)
    return normalize("NFC", cell.strip()) if isinstance(cell, str) else spelling(cell)


def find_separator(cells: Sequence[Any]) -> str:
    """Return the separator that splits the cells into short, recurring tags, or "" if none does."""
    texts = [cell for cell in cells[:: max(1, len(cells) // _SAMPLE)] if isinstance(cell, str)]
    for separator in _SEPARATORS:
        if sum(separator in text for text in texts) > (0 if separator == "|" else len(texts) / 5):
            tags = [tag.strip() for text in texts for tag in text.split(separator)]
            is_short = sum(tag.count(" ") for tag in tags) < 2 * len(tags)
            if is_short and (separator == "|" or len(set(tags)) < len(tags) / 2):
                return separator
    return ""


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
    """

    name: str
    type: str
    terms: tuple[str, ...] = ()
    separator: str = ""
    is_logged: bool = False
    centres: Doubles = field(default_factory=_empty)
    scales: Doubles = field(default_factory=_empty)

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

    def terms_in(self, cell: Any) -> list[str]:
        if cell is None:
            return []
        if self.type == "text":
            return _WORD.findall(normalize("NFKC", str(cell)).casefold())
        if isinstance(cell, list):
            parts = [part for part in cell if part is not None]
        else:
            parts = (
                cell.split(self.separator) if self.separator and isinstance(cell, str) else [cell]
            )
        return [label for label in dict.fromkeys(map(_label, parts)) if label]

    def _counts(self, rows: list[list[str]]) -> Any:
        places = self.places
        found = [[places[term] for term in row if term in places] for row in rows]
        indices = np.fromiter((place for row in found for place in row), np.int32)
        indptr = np.r_[0, np.cumsum([len(row) for row in found])]
        counts = sp.csr_array((np.ones(len(indices)), indices, indptr), (len(rows), len(places)))
        counts.sum_duplicates()
        return counts

    def unseen(self, cells: Any) -> list[str]:
        """Return the categories or tags that have no feature. New words in text are expected."""
        if self.type not in ("category", "tags"):
            return []
        found = {term for cell in _listed(cells) for term in self.terms_in(cell)}
        return sorted(found - self.places.keys())

    def encode(self, cells: Any) -> Any:
        """Return CSR of shape (cells, width). A row has about unit length, or is 0 if missing."""
        if self.type in ("category", "tags", "text"):
            matrix = self._counts([self.terms_in(cell) for cell in _listed(cells)])
        elif self.type == "number" and not sp.issparse(cells):
            matrix = as_numbers(self.name, cells)
        else:
            matrix = cells.toarray() if self.type == "number" else _as_sparse(self.name, cells)
        if matrix.shape[1] != self.width:
            raise InputError(
                f"the feature {self.name!r} must have {self.width} columns; got {matrix.shape[1]}"
            )
        if self.type == "number":
            deviations = (
                (_signed_log(matrix) if self.is_logged else matrix) - self.centres
            ) * self.scales
            deviations = np.nan_to_num(deviations).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            return sp.csr_array(deviations / math.sqrt(self.width))
        if self.type == "sparse":
            matrix.data *= self.scales[matrix.indices]
            return matrix
        matrix.data = np.log1p(np.abs(matrix.data)) * self.scales[matrix.indices]
        return _with_unit_rows(matrix)


def _listed(cells: Any) -> list[Any]:
    return cells.tolist() if isinstance(cells, np.ndarray) else list(cells)


def _as_sparse(name: str, cells: Any) -> Any:
    """Return a float64 CSR copy of the cells, without duplicates, NaN or stored zeros."""
    matrix = sp.csr_array(cells if sp.issparse(cells) else as_numbers(name, cells), copy=True)
    matrix = matrix.astype(np.float64)
    matrix.sum_duplicates()
    matrix.data = (
        np.nan_to_num(as_numbers(name, matrix.data).ravel()) if matrix.nnz else matrix.data
    )
    matrix.eliminate_zeros()
    return matrix


def _fit_numbers(name: str, cells: Any) -> Column:
    numbers = np.ma.masked_invalid(as_numbers(name, cells))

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
    return Column(name, "number", is_logged=is_logged, centres=centres, scales=scales)


def _fit_sparse(name: str, cells: Any) -> Column:
    matrix = _as_sparse(name, cells)
    if matrix.nnz == 0:
        return Column(name, "sparse", scales=np.zeros(matrix.shape[1]))
    if (matrix.data > 0).all() and (matrix.data == np.floor(matrix.data)).all():
        return Column(name, "counts", scales=_idf(matrix))
    n_filled = np.count_nonzero(np.diff(matrix.indptr))
    length = math.sqrt(np.square(matrix.data).sum() / n_filled)
    return Column(name, "sparse", scales=np.full(matrix.shape[1], 1 / length))


def _fit_terms(name: str, type: str, cells: list[Any]) -> Column:
    separator = ""
    if type == "tags":
        texts = [cell for cell in cells if isinstance(cell, str)]
        used = (mark for mark in _SEPARATORS if any(mark in text for text in texts))
        separator = find_separator(cells) or next(used, "|")
    parser = Column(name, type, separator=separator)
    n_rows_with = Counter(term for cell in cells for term in set(parser.terms_in(cell)))
    # A word of one row tells nothing of another. A rare category may still be asked for by name.
    terms = sorted(term for term, count in n_rows_with.items() if count > 1 or type != "text")
    counts = np.array([n_rows_with[term] for term in terms], np.float64)
    return Column(
        name, type, tuple(terms), separator, scales=np.log((1 + len(cells)) / (1 + counts)) + 1
    )


def fit_column(name: str, type: str, cells: Any) -> Column:
    """Return an encoding fitted to a list, array or sparse matrix with a row per user or item."""
    if sp.issparse(cells):
        return _fit_sparse(name, cells)
    return _fit_numbers(name, cells) if type == "number" else _fit_terms(name, type, _listed(cells))
