"""Ratings as a list of entries, which is what every table is read into, and sorting such a list."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers
from .._kernels.sparse import group_by_row, transpose
from .._kernels.threads import default_threads, in_spans
from .._problem.times import Times
from .ids import Coded
from .matrices import check_shape, real_type
from .repeats import Columns, Log, merge


@dataclass(frozen=True, eq=False)
class Entries:
    """One entry for each row of a table, in the table's order. A pair may be repeated."""

    users: Coded
    items: Coded
    values: NDArray[Any] | None  # None where each entry is one implicit event
    times: Times | None = None
    weights: NDArray[Any] | None = None
    value_name: str | None = None  # of the table's column

    @property
    def timestamps(self) -> NDArray[Any] | None:
        return None if self.times is None else self.times.timestamps


def places_in_lists(users: NDArray[Any]) -> Integers:
    """Return how many entries of its user come before each one."""
    order = np.argsort(users, kind="stable")
    counts = np.bincount(users)
    places = np.empty(len(users), np.int64)
    places[order] = np.arange(len(users)) - (np.cumsum(counts) - counts).repeat(counts)
    return places


class Merged(NamedTuple):
    """Entries in CSR order, with one left for each pair."""

    indptr: Integers
    indices: NDArray[np.int32]
    columns: Columns
    n_repeats: int = 0
    example: tuple[int, int] | None = None  # the row and the column of a repeated pair
    log: Log | None = None


def _sort(
    rows: NDArray[Any], columns: NDArray[Any], shape: tuple[int, int]
) -> tuple[Integers, NDArray[np.int32], NDArray[Any]]:
    """Return the indptr and sorted indices, with repeats still apart; and each entry's origin.

    Two stable counting sorts do it, by column and then by row. They only move their values, so
    the origins can travel in the bits of floats.
    """
    check_shape(shape)
    index, real = (np.int32, np.float32) if len(rows) < 2**30 else (np.int64, np.float64)
    origins: Any = np.arange(len(rows), dtype=index).view(real)
    rows, columns = (np.require(each, np.int32, ["C", "A"]) for each in (rows, columns))
    by_column = group_by_row(columns, rows, origins, shape[1])
    indptr, indices, origins = transpose(*by_column, shape[0], default_threads())
    return indptr, indices, origins.view(index)


def _gather(column: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
    """Return ``column[places]``, on threads and without a 64-bit copy of the places."""
    column = np.ascontiguousarray(column)
    out = np.empty(len(places), column.dtype)

    def fill(span: slice) -> None:
        column.take(places[span], out=out[span], mode="clip")  # any other mode buffers

    in_spans(fill, len(places), default_threads())
    return out


def sort_and_merge(
    rows: NDArray[Any], columns: NDArray[Any], data: Columns, shape: tuple[int, int], rule: str
) -> Merged:
    """Return the entries in CSR order, with those of each repeated pair merged by ``rule``."""
    real = real_type(data.values.dtype)
    indptr, indices, origins = _sort(rows, columns, shape)
    ordered = Columns(
        _gather(data.values, origins).astype(real, copy=False),
        None if data.times is None else _gather(data.times, origins),
        None if data.weights is None else _gather(data.weights, origins),
    )
    del origins

    opens_run = np.ones(len(indices) + 1, bool)
    np.not_equal(indices[1:], indices[:-1], out=opens_run[1:-1])
    opens_run[indptr] = True
    if opens_run.all():
        return Merged(indptr, indices, ordered)

    repeat = int(opens_run.argmin())
    example = int(np.searchsorted(indptr, repeat, side="right")) - 1, int(indices[repeat])
    bounds = np.flatnonzero(opens_run)
    lengths = np.diff(bounds)
    merged = merge(ordered, lengths, rule)
    # With "first", the later entries are not ratings at all, on either side of a cut in time.
    is_needed = rule != "first" and (ordered.times is not None or ordered.weights is not None)
    return Merged(
        indptr=np.searchsorted(bounds, indptr),
        indices=indices[bounds[:-1]],
        columns=merged._replace(values=merged.values.astype(real, copy=False)),
        n_repeats=len(indices) - len(lengths),
        example=example,
        log=Log(ordered, lengths, rule) if is_needed else None,
    )
