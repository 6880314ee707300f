"""The workers' steps from shuffled ratings to blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.memory import HoldsArrays
from ..._base.types import Integers, Reals
from ..._data.entries import sort_and_merge
from ..._data.repeats import COUNTS
from ..._kernels.threads import using_threads
from ..._problem.digest import digest
from ..._problem.losses import Loss, Sample
from ..._problem.rows import Interactions, row_totals
from ..._problem.units import Moments, Units, moments_of
from .blocks import Block, make_block
from .pieces import Piece, TableSummary, places_among
from .shuffle import CooEntries, join


@dataclass(frozen=True, eq=False)
class Sorted(HoldsArrays):
    """A block in CSR form, without repeated pairs, and with the values as they were given."""

    first: int
    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    weights: Reals | None
    n_repeats: int = 0
    repeated: tuple[int, int] | None = None  # the row and the column of one

    @property
    def ratings(self) -> Interactions:
        return Interactions(self.indptr, self.indices, self.values, self.weights)


class Merging(NamedTuple):
    """How a block's entries become ratings."""

    rule: str  # for repeated pairs
    are_counts: bool
    has_weights: bool


class Facts(NamedTuple):
    """What the driver needs to know of a block of users."""

    n_ratings: int
    moments: Moments
    heaviest: float
    n_repeats: int
    repeated: tuple[int, int] | None
    digest: int


class RowSizes(NamedTuple):
    counts: Integers
    totals: NDArray[Any]  # of the weights
    liked: Integers  # the counts without dislikes
    n_needs: int  # the fixed rows that the block refers to


def place(piece: Piece, summary: TableSummary) -> CooEntries | None:
    """Return its entries, with the users and items numbered as in the whole table."""
    if len(piece.values) == 0:
        return None
    users = places_among(summary.users.ids, piece.user_ids)[piece.users]
    items = places_among(summary.items.ids, piece.item_ids)[piece.items]
    times = piece.times if summary.timed else None
    return CooEntries(users, items, piece.values, times, piece.weights)


def sort_block(
    parts: Sequence[CooEntries | None], first: int, shape: tuple[int, int], merging: Merging
) -> Sorted:
    entries = join(parts)
    if entries is not None and entries.weights is not None and not entries.weights.all():
        entries = entries.take(entries.weights > 0)
    if entries is None or len(entries.values) == 0:
        indptr = np.zeros(shape[0] + 1, np.int64)
        values = np.empty(0, np.float32)
        weights = values if merging.has_weights else None
        return Sorted(first, indptr, np.empty(0, np.int32), values, weights)
    with using_threads(1):
        rows = entries.rows - np.int32(first)
        rule = COUNTS if merging.are_counts and merging.rule == "sum" else merging.rule
        merged = sort_and_merge(rows, entries.columns, entries.data, shape, rule)
    ratings = Interactions(
        merged.indptr, merged.indices, merged.columns.values, merged.columns.weights
    )
    if merging.are_counts:
        ratings = ratings.without_zeros()
    repeated = None if merged.example is None else (first + merged.example[0], merged.example[1])
    return Sorted(first, *ratings, merged.n_repeats, repeated)


def _weights(block: Sorted, dtype: str) -> Reals | None:
    return None if block.weights is None else block.weights.astype(dtype)


def facts(block: Sorted, dtype: str, with_digest: bool) -> Facts:
    return Facts(
        len(block.values),
        moments_of(block.values, _weights(block, dtype), dtype, 1),
        1.0 if block.weights is None else float(block.weights.max(initial=0)),
        block.n_repeats,
        block.repeated,
        digest(block.ratings, block.first) if with_digest else 0,
    )


def row_counts(block: Sorted) -> Integers:
    return np.diff(block.indptr)


def sample(
    block: Sorted, offset: int, column_counts: Integers | None, stride: int, dtype: str
) -> Sample:
    """Return the block's part of every ``stride``-th entry, if ``offset`` come before it."""
    ratings = Interactions(
        block.indptr, block.indices, block.values.astype(dtype), _weights(block, dtype)
    )
    return Sample.of(ratings, column_counts, slice(-offset % stride, None, stride))


def transposed(block: Sorted) -> CooEntries:
    rows = np.arange(len(block.indptr) - 1, dtype=np.int32) + np.int32(block.first)
    row_of_each = rows.repeat(np.diff(block.indptr))
    return CooEntries(block.indices, row_of_each, block.values, weights=block.weights)


def in_units(block: Sorted, units: Units, dtype: str) -> Interactions:
    values = units.standardize(block.values, dtype, 1)
    return Interactions(block.indptr, block.indices, values, _weights(block, dtype))


def finish(
    block: Sorted, units: Units, loss: Loss, column_counts: Integers | None, dtype: str
) -> Block:
    return make_block(*loss.terms(in_units(block, units, dtype), column_counts))


def liked_weights(block: Sorted) -> Any:
    """Return the total weight of each row's entries that are not dislikes."""
    assert block.weights is not None
    return row_totals(block.indptr, block.weights * (block.values > 0)).astype(np.float64)


def measure(block: Block, loss: Loss) -> RowSizes:
    counts = np.diff(block.indptr)
    liked = row_totals(block.indptr, block.values) if loss.values_are_counts else counts
    totals = row_totals(block.indptr, block.weights)
    return RowSizes(counts, totals, liked.astype(np.int64), len(block.needs))
