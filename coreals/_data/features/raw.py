"""Features as they were given: a fit's, an update's or a visitor's."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base import checks as check
from ..._base.advice import warn, without
from ..._base.errors import InputError
from ..convert import is_table
from ..ids import IdIndex
from ..options import READ_OPTIONS
from ..tables.table import Table
from .cells import RawColumn, as_cell
from .key import INDEX, KnownIds, choose_key, key_of_later_rows, with_known_spellings

_MATRIX = "matrix"  # the name of the one column that a matrix is


class RawFeatures(NamedTuple):
    """A matrix has no ids: its rows are in the order of the side's."""

    ids: IdIndex | None
    columns: dict[str, RawColumn]
    n_rows: int
    id_column: str | None = None


def _from_matrix(source: Any, kind: str) -> RawFeatures:
    matrix = source if sp.issparse(source) else np.ma.filled(np.ma.asarray(source) + 0.0, np.nan)
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        allowed = f"a table, a file or a matrix of numbers with a row for each {kind}"
        check.refuse(f"{kind}_features", (matrix.dtype.name, matrix.shape), allowed)
    return RawFeatures(None, {_MATRIX: RawColumn(_MATRIX, matrix)}, matrix.shape[0])


def _names_of(table: Table, kind: str) -> list[str]:
    """Return them, with one made up for each nameless column but a frame's index."""
    given = table.header.names or [f"column {j}" for j in range(table.header.width)]
    names = [name or (f"column {j}" if j else INDEX) for j, name in enumerate(given)]
    if len(set(names)) < len(names):
        raise InputError(f"two columns of the {kind}s' features have one name; got {table.header}")
    return names


def _without_flaws(name: str, cells: list[Any], mark: str | None) -> list[Any]:
    """Return the cells with gaps for a workbook's failed formulas."""
    flawed = [cell for cell in cells if mark and cell and cell.startswith(mark)]
    if not flawed:
        return cells
    warn(f"the feature {name!r} has {flawed[0][1:]}, taken as a gap in {len(flawed):,} rows")
    return [None if cell and cell[0] == mark else cell for cell in cells]


def _read_key(table: Table, position: int, column: Any, index: IdIndex) -> IdIndex:
    from ..tables.cells import Cells  # these import Arrow
    from ..tables.id_cells import read_ids

    kind = index.kind
    coded = read_ids(replace(Cells.of(table, position, kind, column), remedy=""))
    assert coded.ids is not None
    if coded.size < len(coded.codes):
        repeated = coded.ids.item(np.bincount(coded.codes).argmax())
        raise InputError(
            f"the {kind} {repeated!r} has several rows of features, in "
            f"{table.header.label(position)}; give each one row, with its tags in a list"
        )
    ids = with_known_spellings(coded.ids[coded.codes], index)
    return IdIndex(kind, coded.size, ids, coded.lenient)


def _from_table(
    table: Table, known: KnownIds, types: Mapping[str, str], is_later: bool
) -> RawFeatures:
    from .tables import JsonTable, as_cells  # it imports Arrow

    index = known.index
    names = _names_of(table, index.kind)
    read = table.read(range(len(names))) if names else []
    if not names or len(read[0]) == 0:
        raise InputError(f"the {index.kind}s' features have no rows")
    cells = dict(zip(names, map(as_cells, read), strict=True))
    for name, given in zip(names, table.header.names or names, strict=True):
        if not given and all(cell is None for cell in cells[name]):
            del cells[name]  # as a spreadsheet's spare separators leave

    unstated = {name: each for name, each in cells.items() if name not in types}
    if stated := [name for name in cells if types.get(name) == "id"]:
        key = stated[0]
    elif is_later:
        key = key_of_later_rows(unstated, index, had_key=index.kind not in types)
    else:
        key = choose_key(unstated, known)
    ids = _read_key(table, names.index(key), read[names.index(key)], index)
    form = table.untyped or isinstance(table, JsonTable), table.may_group_by_points
    columns = {
        name: RawColumn(name, _without_flaws(name, each, table.flaw_mark), *form)
        for name, each in cells.items()
        if name not in (key, INDEX)
    }
    return RawFeatures(ids, columns, ids.size, key or index.kind)


def read_raw(
    source: Any, index: IdIndex, types: Mapping[str, str], is_later: bool = False
) -> RawFeatures:
    """Return the features for these ids. Those of ``is_later`` rows may all be new."""
    kind, known = index.kind, KnownIds(index, types if is_later else ())
    is_a_file = isinstance(source, str | os.PathLike)
    if sp.issparse(source) or not (is_a_file or is_table(source)):
        try:
            return _from_matrix(source, kind)
        except TypeError:
            check.refuse(f"{kind}_features", source, "a table, a file or a matrix of numbers")
    from ..files.read import naming  # these import Arrow
    from .tables import read_file, table_from_frame

    with without(READ_OPTIONS):  # they are for the ratings
        if not is_a_file:
            return _from_table(table_from_frame(source, known), known, types, is_later)
        with naming(Path(source)):
            found = read_file(Path(source), known)
            if isinstance(found, Table):
                return _from_table(found, known, types, is_later)
            return _from_matrix(found, kind)


def read_visitor(source: Any, id_column: str | None) -> RawFeatures:
    """Return one user's, from a value for each of some columns or from a row of a matrix."""
    if hasattr(source, "columns") and hasattr(source, "to_dict"):  # a pandas or a Polars frame
        if len(source) != 1:
            check.refuse("features", source.shape, "those of one user")
        source = {name: next(iter(source[name])) for name in source.columns}
    if sp.issparse(source) or not hasattr(source, "items"):
        return _from_matrix(source.reshape(1, -1) if sp.issparse(source) else [source], "user")
    columns = {str(name): RawColumn(str(name), [as_cell(cell)]) for name, cell in source.items()}
    columns.pop(id_column or INDEX, None)
    return RawFeatures(None, columns, 1)
