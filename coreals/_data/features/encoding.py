"""The features of one side, read and encoded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import checks as check
from ..._base.advice import adjust, with_remedies
from ..._base.errors import InputError
from ..ids import IdIndex
from .cells import as_cell
from .columns import TYPES, Column, fit_column
from .guessing import guess_type
from .raw import RawFeatures, read_raw


@dataclass(frozen=True, eq=False)
class Encoding:
    columns: tuple[Column, ...]
    ignored: tuple[str, ...] = ()
    id_column: str | None = None

    @property
    def width(self) -> int:
        return sum(column.width for column in self.columns)

    @property
    def types(self) -> dict[str, str]:
        used = {column.name: column.type for column in self.columns}
        return used | dict.fromkeys(self.ignored, "ignore")

    @property
    def types_for_reading(self) -> dict[str, str]:
        """The types that make a later table's columns, its ids included, read as the first's."""
        return self.types | ({} if self.id_column is None else {self.id_column: "id"})

    def label(self, feature: int) -> str:
        for column in self.columns:
            if feature < column.width:
                return column.label(feature)
            feature -= column.width
        raise IndexError(feature)

    def places(self, name: str, value: Any) -> list[int]:
        """Return the positions, among all features, of the categories, tags or words of a value."""
        with_terms = [column.name for column in self.columns if column.terms]
        at = list(self.types).index(check.choice("column", name, with_terms))
        column = self.columns[at]
        terms = column.terms_in(as_cell(value))
        if not terms or not column.places.keys() >= set(terms):
            some = ", ".join(map(repr, column.terms[:5]))
            check.refuse("value", value, f"one value of {name!r}, such as {some}")
        first = sum(before.width for before in self.columns[:at])
        return [first + column.places[term] for term in terms]

    def encode(self, raw: RawFeatures, is_later: bool = True) -> Any:
        """Return CSR of shape (rows, width), rows of about unit length. Absent columns are 0."""
        for name in raw.columns.keys() - self.types.keys():
            raise InputError(f"the model has no feature {name!r}; it has {list(self.types)}")
        parts = []
        for column in self.columns:
            if column.name in raw.columns:
                parts.append(column.encode(raw.columns[column.name], is_later))
            else:
                parts.append(sp.csr_array((raw.n_rows, column.width)))
        matrix = sp.csr_array(sp.hstack(parts, "csr") / math.sqrt(len(parts)), dtype=np.float32)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True, eq=False)
class Features:
    """Encoded rows, which any number of fits may share."""

    encoding: Encoding
    ids: IdIndex | None
    matrix: Any


def checked_types(types: Any) -> dict[str, str]:
    if types is None:
        return {}
    if not isinstance(types, Mapping):
        check.refuse("feature_types", types, "a mapping from a column's name to its type")
    return {str(name): check.choice("feature_types", type, TYPES) for name, type in types.items()}


def read_features(source: Any, index: IdIndex, types: Mapping[str, str]) -> Features:
    """Return the features of these ids, encoded. A type is guessed unless ``types`` has it."""
    if isinstance(source, Features):
        return source
    raw, kind = read_raw(source, index, types), index.kind
    columns, ignored = [], []
    for name, cells in raw.columns.items():
        type = "number" if raw.ids is None else types.get(name)
        is_stated, type = type is not None, type or guess_type(cells.without_gap_words())
        column = None if type in ("id", "ignore") else fit_column(cells, type, is_stated)
        if column is not None and column.scales.any():
            columns.append(column)
        else:
            ignored.append(name)
    if not columns:
        problem = f"the {kind}s' features have no column to learn from, among {ignored}"
        raise InputError(with_remedies(problem, adjust("name their types in {}", "feature_types")))
    encoding = Encoding(tuple(columns), tuple(ignored), raw.id_column)
    return Features(encoding, raw.ids, encoding.encode(raw, is_later=False))


def align_to_ids(given: IdIndex | None, matrix: Any, ids: IdIndex) -> tuple[IdIndex, Any, Any]:
    """Return the ids with any new ones appended, the matrix in their order, and its rows' places.

    The result has shape (ids, features), with an empty row for an id without features. The places,
    of shape (rows of ``matrix``,), are positions among the returned ids.
    """
    kind, n_rows = ids.kind, matrix.shape[0]
    if given is not None:
        ids, positions = ids.extended(given)
    elif n_rows == ids.size or (ids.positional and n_rows > ids.size):
        ids, positions = IdIndex(kind, n_rows) if ids.positional else ids, np.arange(n_rows)
    else:
        allowed = f"a table with ids, or a matrix with a row for each of the {ids.size:,} {kind}s"
        check.refuse(f"{kind}_features", matrix.shape, allowed)
    ones = np.ones(n_rows, np.float32)
    placing = sp.csr_array((ones, (positions, np.arange(n_rows))), (ids.size, n_rows))
    placed = sp.csr_array(placing @ matrix)
    placed.sort_indices()
    return ids, placed, positions
