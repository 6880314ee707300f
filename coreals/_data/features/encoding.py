"""The features of one side, read and encoded."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base import checks as check
from ..._base.advice import adjust, warn, with_remedies
from ..._base.errors import InputError
from ..convert import is_table
from ..ids import IdIndex
from ..tables.table import Table
from .columns import TYPES, Column, fit_column
from .guessing import guess_type

_MATRIX = "matrix"  # the name of the one column that a matrix is


class RawFeatures(NamedTuple):
    """Features as they were given. A matrix has no ids: its rows are in the order of the side's."""

    ids: IdIndex | None
    columns: dict[str, Any]
    n_rows: int
    id_column: str | None = None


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

    def place(self, name: str, value: Any) -> int:
        """Return the position, among all features, of a column's category, tag or word."""
        with_terms = [column.name for column in self.columns if column.terms]
        at = list(self.types).index(check.choice("column", name, with_terms))
        column = self.columns[at]
        terms = column.terms_in(value)
        if len(terms) != 1 or terms[0] not in column.places:
            some = ", ".join(map(repr, column.terms[:5]))
            check.refuse("value", value, f"one value of {name!r}, such as {some}")
        return sum(before.width for before in self.columns[:at]) + column.places[terms[0]]

    def encode(self, raw: RawFeatures) -> Any:
        """Return CSR of shape (rows, width), rows of about unit length. Absent columns are 0."""
        for name in raw.columns.keys() - self.types.keys():
            raise InputError(f"the model has no feature {name!r}; it has {list(self.types)}")
        parts = []
        for column in self.columns:
            if column.name in raw.columns:
                parts.append(column.encode(raw.columns[column.name]))
            else:
                parts.append(sp.csr_array((raw.n_rows, column.width)))
        matrix = sp.csr_array(sp.hstack(parts, "csr") / math.sqrt(len(parts)), dtype=np.float32)
        matrix.eliminate_zeros()
        return matrix

    def encode_new(self, raw: RawFeatures) -> Any:
        """Return ``encode(raw)`` for rows that the fit did not see, and warn of unseen values."""
        for column in self.columns:
            if column.name in raw.columns and (unseen := column.unseen(raw.columns[column.name])):
                warn(
                    f"the feature {column.name!r} has {len(unseen):,} values that the fit did not "
                    f"see, such as {unseen[0]!r}; they count as gaps"
                )
        return self.encode(raw)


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


def _raw_from_matrix(source: Any, kind: str) -> RawFeatures:
    matrix = source if sp.issparse(source) else np.ma.filled(np.ma.asarray(source) + 0.0, np.nan)
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        allowed = f"a table, a file or a matrix of numbers with a row for each {kind}"
        check.refuse(f"{kind}_features", (matrix.dtype.name, matrix.shape), allowed)
    return RawFeatures(None, {_MATRIX: matrix}, matrix.shape[0])


def read_raw(source: Any, kind: str, types: Mapping[str, str]) -> RawFeatures:
    is_a_file = isinstance(source, str | os.PathLike)
    if sp.issparse(source) or not (is_a_file or is_table(source)):
        try:
            return _raw_from_matrix(source, kind)
        except TypeError:
            check.refuse(f"{kind}_features", source, "a table, a file or a matrix of numbers")
    from ..files.read import naming  # these import Arrow
    from . import tables

    def raw_from_table(table: Any) -> RawFeatures:
        ids, id_column, columns = tables.read_table(table, kind, types)
        return RawFeatures(ids, columns, ids.size, id_column)

    if not is_a_file:
        return raw_from_table(tables.table_from_frame(source, kind, types))
    with naming(Path(source)):
        found = tables.read_file(Path(source))
        return raw_from_table(found) if isinstance(found, Table) else _raw_from_matrix(found, kind)


def read_user_features(source: Any) -> RawFeatures:
    """Return one user's raw features, from a value for each of some columns or a matrix row."""
    if sp.issparse(source) or not hasattr(source, "items"):
        return _raw_from_matrix(source.reshape(1, -1) if sp.issparse(source) else [source], "user")
    from .tables import as_cells  # it imports Arrow

    return RawFeatures(None, {str(name): as_cells([cell]) for name, cell in source.items()}, 1)


def read_features(source: Any, kind: str, types: Mapping[str, str]) -> Features:
    """Return the features, read and encoded. A column's type is guessed unless ``types`` has it."""
    if isinstance(source, Features):
        return source
    raw = read_raw(source, kind, types)
    columns, ignored = [], []
    for name, cells in raw.columns.items():
        type = "number" if raw.ids is None else types.get(name) or guess_type(name, cells)
        column = None if type in ("id", "ignore") else fit_column(name, type, cells)
        if column is not None and column.scales.any():
            columns.append(column)
        else:
            ignored.append(name)
    if not columns:
        problem = f"the {kind}s' features have no column to learn from, among {ignored}"
        raise InputError(with_remedies(problem, adjust("name their types in {}", "feature_types")))
    encoding = Encoding(tuple(columns), tuple(ignored), raw.id_column)
    return Features(encoding, raw.ids, encoding.encode(raw))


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
