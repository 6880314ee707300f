"""The workers read a scan in pieces, and find the ids in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._base.advice import Calls, current_calls, within, without
from ..._base.errors import InputError
from ..._base.memory import HoldsArrays
from ..._base.types import Integers
from ..._data.files.parquet import ParquetPiece, ParquetTable, with_first_schema
from ..._data.id_types import id_array, sorted_ids
from ..._data.matrices import real_type
from ..._data.mistakes import Clues
from ..._data.options import READ_OPTIONS, ReadOptions
from ..._data.repeats import Columns
from ..._data.scan import Scan, is_dask_frame
from ..._data.tables.frames import ColumnTable
from ..._data.tables.long import parse_entries, read_cells
from ..._data.tables.table import Skipped, Table
from ..._data.tables.time_cells import read_times
from ..._kernels.threads import using_threads
from .cluster import Future

_PIECE_ROWS = 1_000_000  # row groups are read together up to this many rows
_FAN_IN = 4  # a merge peaks at some 50 bytes for each id that it is given
_NOT_FOR_SCANS = set(READ_OPTIONS) - {"time", "missing", "bad_rows"}


@dataclass(frozen=True, eq=False)
class Piece(HoldsArrays):
    """Some rows of the table. A user or an item is a place among the piece's own ids."""

    users: NDArray[np.int32]
    user_ids: NDArray[Any]
    items: NDArray[np.int32]
    item_ids: NDArray[Any]
    values: NDArray[Any]
    times: NDArray[Any] | None
    weights: NDArray[Any] | None
    skipped: Skipped

    @property
    def columns(self) -> Columns:
        return Columns(self.values, self.times, self.weights)


@dataclass(frozen=True)
class Reading:
    """What a worker needs in order to read a piece as the driver would."""

    roles: dict[str, Any]  # the name of each role's column
    options: ReadOptions
    calls: Calls

    def _read(self, table: Table) -> Piece:
        columns = read_cells(table, {role: at for at, role in enumerate(self.roles)})
        if "time" in columns and self.options.time is None:
            try:
                read_times(columns["time"], None, None)
            except InputError:  # nobody asked for them, so the order of the rows stands in
                del columns["time"]
        # One piece cannot tell whether the numbers of all are spreadsheet serials.
        entries = parse_entries(columns, self.options, find_serials=False)
        if entries is None:
            none = np.empty(0, np.int32)
            no_ids = np.empty(0, np.int64)
            return Piece(none, no_ids, none, no_ids, np.empty(0), None, None, table.skipped)
        users, items = entries.users, entries.items
        assert users.ids is not None
        assert items.ids is not None
        values = np.ones(len(users.codes), np.float32) if entries.values is None else entries.values
        values = values.astype(real_type(values.dtype), copy=False)
        data = Columns(values, entries.timestamps, entries.weights)
        return Piece(users.codes, users.ids, items.codes, items.ids, *data, table.skipped)

    def parse(self, table: Table, place: str) -> Piece:
        """Return the piece. ``table`` has a column for each role, in order."""
        with within(self.calls), without(_NOT_FOR_SCANS), using_threads(1):
            try:
                return self._read(table)
            except InputError as error:
                message = str(error)
                raise InputError(
                    message if message.startswith(place) else f"{place}: {message}"
                ) from None


def parse_frame(reading: Reading, frame: Any, number: int) -> Piece:
    table = ColumnTable(list(frame.columns), [series for _, series in frame.items()])
    return reading.parse(table, f"partition {number}")


def parse_parquet(reading: Reading, source: ParquetPiece) -> Piece:
    table = ParquetTable([source], list(reading.roles.values()), use_threads=False)
    piece = reading.parse(table, source.name)
    pa.default_memory_pool().release_unused()  # or it would count against the worker's limit
    return piece


def _in_runs(file: ParquetPiece) -> list[ParquetPiece]:
    """Return a file's row groups, in runs of up to ``_PIECE_ROWS``."""
    runs: list[tuple[int, list[int]]] = []
    at = 0
    for group, (n_rows, _) in enumerate(file.group_sizes()):
        if not runs or at + n_rows - runs[-1][0] > _PIECE_ROWS:
            runs.append((at, []))
        runs[-1][1].append(group)
        at += n_rows
    return [replace(file, first_row=first, row_groups=groups) for first, groups in runs]


def read_pieces(client: Any, scan: Scan, with_times: bool) -> list[Future]:
    """Return a future of each Piece, in the order of the table."""
    roles = scan._roles if with_times else scan.columns
    reading = Reading(roles, scan._options, current_calls())
    if is_dask_frame(scan._source):
        frames = scan._source[list(roles.values())].to_delayed()
        parse = dask.delayed(parse_frame, pure=False)
        opaque = dask.delayed(reading, pure=False, traverse=False)
        return list(client.compute([parse(opaque, frame, at) for at, frame in enumerate(frames)]))
    files = [ParquetPiece(str(path), path, constants) for path, constants in scan._source]
    runs = [run for file in with_first_schema(files) for run in _in_runs(file)]
    return list(client.map(parse_parquet, [reading] * len(runs), runs, pure=False))


class Tally(NamedTuple):
    """Distinct ids in order, and the number of rows with each."""

    ids: NDArray[Any]
    counts: Integers


@dataclass(frozen=True, eq=False)
class TableSummary(HoldsArrays):
    """What the driver needs to know of some pieces."""

    users: Tally
    items: Tally
    only_value: float | None  # if they all have one and the same
    long_tail: bool
    timed: bool
    skipped: Skipped


def summarize(piece: Piece) -> TableSummary:
    clues = Clues.of(piece.values, n_cells=len(piece.values) ** 2, column=None)
    is_empty = len(piece.values) == 0
    return TableSummary(
        Tally(piece.user_ids, np.bincount(piece.users)),
        Tally(piece.item_ids, np.bincount(piece.items)),
        only_value=clues.only_value,
        long_tail=clues.long_tail,
        timed=piece.times is not None or is_empty,
        skipped=piece.skipped,
    )


def places_among(every: NDArray[Any], some: NDArray[Any]) -> NDArray[np.int32]:
    """Return the position of each of some ids among all, which are as ``sorted_ids`` has them."""
    if every.dtype != object or set(map(type, every)) == {str}:
        return np.searchsorted(every, some.astype(every.dtype)).astype(np.int32)
    place = {one: position for position, one in enumerate(every.tolist())}
    return np.array([place[one] for one in some.tolist()], np.int32)


def _combined(kind: str, tallies: Sequence[Tally]) -> Tally:
    tallies = [tally for tally in tallies if len(tally.ids)] or tallies[:1]
    if len({tally.ids.dtype == object for tally in tallies}) > 1:
        texts = (tally.ids for tally in tallies if tally.ids.dtype == object)
        if any(set(map(type, ids)) == {str} for ids in texts):
            raise InputError(f"the {kind}s are numbers in some partitions and text in others")
    if all(np.can_cast(tally.ids.dtype, np.int64) for tally in tallies):
        distinct = np.unique(np.concatenate([tally.ids for tally in tallies], dtype=np.int64))
    else:
        distinct = id_array(sorted_ids({one for tally in tallies for one in tally.ids.tolist()}))
    places = places_among(distinct, np.concatenate([t.ids.astype(distinct.dtype) for t in tallies]))
    counts = np.bincount(places, np.concatenate([tally.counts for tally in tallies]))
    return Tally(distinct, counts.astype(np.int64))


def combine(summaries: Sequence[TableSummary]) -> TableSummary:
    values = {each.only_value for each in summaries if len(each.users.ids)}
    skipped = Skipped()
    for each in summaries:
        skipped.add(each.skipped.count, each.skipped.example)
    return TableSummary(
        _combined("user", [each.users for each in summaries]),
        _combined("item", [each.items for each in summaries]),
        only_value=values.pop() if len(values) == 1 else None,
        long_tail=any(each.long_tail for each in summaries),
        timed=all(each.timed for each in summaries),
        skipped=skipped,
    )


def summarize_all(client: Any, pieces: Sequence[Future]) -> Future:
    """Return a future of the summary of the whole table."""
    level = client.map(summarize, pieces, pure=False)
    while len(level) > 1:
        starts = range(0, len(level), _FAN_IN)
        level = [client.submit(combine, level[at : at + _FAN_IN], pure=False) for at in starts]
    return level[0]
