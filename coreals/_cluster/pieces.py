"""The workers read a scan in pieces, and find the ids in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import pyarrow as pa
import pyarrow.dataset
from numpy.typing import NDArray

from .._data.cells import Cells
from .._data.frames import of_arrow, of_frame
from .._data.matrices import real_type
from .._data.scan import Scan, is_dask_frame
from .._data.table import Table
from .._data.weights import check_weight_range
from .._base.types import Integers, Reals
from ..backends._dask.cluster import Arrays, Future

_PIECE_ROWS = 1_000_000  # row groups are read together up to this many rows
_FAN_IN = 4  # a merge peaks at some 50 bytes for each id that it is given
Tally = tuple[NDArray[Any], Integers]  # sorted distinct ids, and the rows of each


@dataclass(frozen=True, eq=False)
class Piece(Arrays):
    """Some rows of the table. A user or an item is a place among the piece's own ids."""

    users: NDArray[np.int32]
    user_ids: NDArray[Any]
    items: NDArray[np.int32]
    item_ids: NDArray[Any]
    values: Reals
    weights: Reals | None

    def __sizeof__(self) -> int:
        texts = sum(len(ids) for ids in (self.user_ids, self.item_ids) if ids.dtype == object)
        return super().__sizeof__() + 64 * texts


def _parse(table: Table, roles: Sequence[str], place: str) -> Piece | None:
    """``table`` has a column for each role."""
    columns = table.read(list(range(len(roles))))
    if len(columns[0]) == 0:
        return None
    cells = {role: Cells(table, at, columns[at], role) for at, role in enumerate(roles)}
    try:
        values = cells["value"].numbers() if "value" in cells else np.ones(len(columns[0]), "f4")
        weights = check_weight_range(cells["weight"].numbers()) if "weight" in cells else None
        real = real_type(values.dtype)
        return Piece(*cells["user"].ids(), *cells["item"].ids(), values.astype(real), weights)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def parse_frame(frame: Any, roles: Sequence[str], number: int) -> Piece | None:
    return _parse(of_frame(frame.rename_axis(index=None)), roles, f"partition {number}")


def parse_fragment(fragment: Any, schema: Any, columns: dict[str, str], first: int) -> Piece | None:
    if absent := set(columns.values()) - {*fragment.physical_schema.names, *_keys(fragment)}:
        raise ValueError(f"{fragment.path} has no column {absent.pop()!r}")
    try:
        arrow = fragment.to_table(schema, list(columns.values()), use_threads=False)
    except pa.ArrowException as error:
        raise ValueError(f"{fragment.path}: {error}") from None
    table = of_arrow(arrow, lambda row: f"row {first + row} (counting from 0)")
    piece = _parse(table, list(columns), fragment.path)
    del arrow, table
    pa.default_memory_pool().release_unused()  # or it would count against the worker's limit
    return piece


def _keys(fragment: Any) -> list[str]:
    return list(pa.dataset.get_partition_keys(fragment.partition_expression))


def _runs(fragment: Any) -> list[tuple[int, list[int]]]:
    """A file's row groups in runs, each with the number of its first row."""
    runs: list[tuple[int, list[int]]] = []
    try:
        groups, at = fragment.row_groups, 0
    except pa.ArrowException as error:
        raise ValueError(f"{fragment.path} is not a whole Parquet file: {error}") from None
    for group in groups:
        if not runs or at + group.num_rows - runs[-1][0] > _PIECE_ROWS:
            runs.append((at, []))
        runs[-1][1].append(group.id)
        at += group.num_rows
    return runs


def read_pieces(client: Any, scan: Scan) -> list[Future]:
    """Each gives a Piece, or None if it has no rows. They are in the order of the table."""
    source, columns = scan._source, scan.columns
    if is_dask_frame(source):
        frames = source[list(columns.values())].to_delayed()
        tasks = [
            dask.delayed(parse_frame)(frame, list(columns), at) for at, frame in enumerate(frames)
        ]
    else:
        tasks = [
            dask.delayed(
                partial(parse_fragment, each.subset(row_group_ids=run), source.schema, columns),
                name="parse_fragment",
            )(first)
            for each in source.get_fragments()
            for first, run in _runs(each)
        ]
    return list(client.compute(tasks))


def tally(piece: Piece | None) -> tuple[Tally, Tally] | None:
    if piece is None:
        return None
    return (piece.user_ids, np.bincount(piece.users)), (piece.item_ids, np.bincount(piece.items))


def _merged(kind: str, tallies: Sequence[Tally]) -> Tally:
    arrays = [ids for ids, _ in tallies]
    if len({ids.dtype for ids in arrays}) > 1:  # NumPy would make floats of int64 and uint64
        arrays = [ids.astype(object) for ids in arrays]
    try:
        distinct, places = np.unique(np.concatenate(arrays), return_inverse=True)
    except TypeError:
        raise ValueError(f"the {kind}s are numbers in some partitions and text in others") from None
    counts = np.bincount(places, np.concatenate([counts for _, counts in tallies]))
    return distinct, counts.astype(np.int64)


def merge(tallies: Sequence[tuple[Tally, Tally] | None]) -> tuple[Tally, Tally] | None:
    found = [each for each in tallies if each is not None]
    if not found:
        return None
    return _merged("user", [each[0] for each in found]), _merged(
        "item", [each[1] for each in found]
    )


def find_ids(client: Any, pieces: Sequence[Future]) -> Future:
    """It gives the tallies of all users and of all items, or None if there are no rows."""
    level = client.map(tally, pieces, pure=False)
    while len(level) != 1:
        starts = range(0, len(level) or 1, _FAN_IN)
        level = [client.submit(merge, level[at : at + _FAN_IN], pure=False) for at in starts]
    return level[0]
