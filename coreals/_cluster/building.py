"""The workers' steps from shuffled ratings to blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers, Reals
from .._config import Config
from .._data.entries import sort_and_merge
from .._fit.digest import digest
from .._fit.units import Moments, Units, moments, standardized
from .._kernels.threads import using_threads
from .._model.state import Seen
from .._objective import implicit_terms
from ..backends._base import row_totals
from ..backends._dask.blocks import Block, make_block
from ..backends._dask.cluster import Arrays
from .pieces import Piece, Summary, places_among
from .shuffle import Entries, join


@dataclass(frozen=True, eq=False)
class Sorted(Arrays):
    """A block in CSR form, without repeated pairs, and with the values as they were given."""

    first: int
    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    weights: Reals | None
    n_repeats: int = 0
    repeated: tuple[int, int] | None = None  # the row and the column of one

    @property
    def ratings(self) -> Seen:
        return Seen(self.indptr, self.indices, self.values, self.weights)


class Facts(NamedTuple):
    n: int
    moments: Moments
    heaviest: float
    n_repeats: int
    repeated: tuple[int, int] | None
    digest: int


def place(piece: Piece, summary: Summary) -> Entries | None:
    """Number the users and items as the whole table does."""
    if len(piece.values) == 0:
        return None
    users = places_among(summary.users.ids, piece.user_ids)[piece.users]
    items = places_among(summary.items.ids, piece.item_ids)[piece.items]
    return Entries(
        users, items, piece.values, piece.times if summary.timed else None, piece.weights
    )


def sort_block(
    parts: Sequence[Entries | None], first: int, shape: tuple[int, int], rule: str, config: Config
) -> Sorted:
    entries = join(parts)
    if entries is None:
        nothing = np.empty(0, np.float32)
        indptr = np.zeros(shape[0] + 1, np.int64)
        return Sorted(
            first, indptr, np.empty(0, np.int32), nothing, nothing if config.weights else None
        )
    with using_threads(1):
        rows = entries.rows - np.int32(first)
        merged = sort_and_merge(rows, entries.columns, entries.held, shape, rule)
    ratings = Seen(merged.indptr, merged.indices, merged.columns.values, merged.columns.weights)
    if config.implicit and not ratings.values.all():
        keep = np.flatnonzero(ratings.values)
        ratings = Seen(
            np.searchsorted(keep, ratings.indptr), ratings.indices[keep], ratings.values[keep]
        )
    repeated = None if merged.example is None else (first + merged.example[0], merged.example[1])
    return Sorted(first, *ratings, merged.n_repeats, repeated)


def _weights(block: Sorted, config: Config) -> Reals | None:
    return None if block.weights is None else block.weights.astype(config.dtype)


def facts(block: Sorted, config: Config, fingerprint: bool) -> Facts:
    return Facts(
        len(block.values),
        moments(block.values, _weights(block, config), config),
        1.0 if block.weights is None else float(block.weights.max(initial=0)),
        block.n_repeats,
        block.repeated,
        digest(block.ratings, block.first) if fingerprint else 0,
    )


def sample(block: Sorted, offset: int, step: int, config: Config) -> Reals:
    return block.values[-offset % step :: step].astype(config.dtype)


def transposed(block: Sorted) -> Entries:
    rows = np.arange(len(block.indptr) - 1, dtype=np.int32) + np.int32(block.first)
    return Entries(
        block.indices, rows.repeat(np.diff(block.indptr)), block.values, None, block.weights
    )


def in_units(block: Sorted, units: Units, config: Config) -> Seen:
    values = standardized(block.values, units, config)
    return Seen(block.indptr, block.indices, values, _weights(block, config))


def finish(block: Sorted, units: Units, alpha: float | None, config: Config) -> Block:
    indptr, indices, values, weights = in_units(block, units, config)
    if alpha is not None:
        values, weights = implicit_terms(config, alpha, values)
    return make_block(indptr, indices, values, weights)


def measure(block: Block, implicit: bool) -> tuple[NDArray[Any], ...]:
    """Each row's count, total weight, and count without dislikes; and the number of needs."""
    liked = row_totals(block.indptr, block.values if implicit else None).astype(np.int64)
    totals = row_totals(block.indptr, block.weights)
    return np.diff(block.indptr), totals, liked, np.array([len(block.needs)])
