"""The ratings as the sweep loop sees them, wherever they are held."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers, Reals
from .._config import Config
from .._data.ids import IdIndex
from .._data.ratings import Ratings
from .._kernels import sparse
from .._model.state import Counts, Seen
from .._objective import implicit_terms
from ..backends import Backend, get_backend
from ..backends._base import HalfSweep, Rows, row_totals
from .digest import digest
from .implicit import resolve_alpha, sample_step
from .units import Units, moments, standardized, units_of


class Sizes(NamedTuple):
    """Of each user, or of each item: the number of ratings, and their total weight."""

    counts: Integers
    totals: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Problem:
    ids: tuple[IdIndex, IdIndex]
    units: Units
    alpha: float | None
    sizes: tuple[Sizes, Sizes]
    ratings: Seen | Counts  # in the new units
    prepare: Callable[[Config], Sequence[HalfSweep]]  # for the users, and for the items
    digest: int | None = None  # of the ratings, if a checkpoint needs it


def standardize(ratings: Ratings, config: Config, private: bool) -> tuple[Units, Seen]:
    """The ratings by user, in new units if they are explicit. A private copy is overwritten."""
    matrix = ratings.matrix
    weights = None if ratings.weights is None else ratings.weights.astype(config.dtype)
    units = units_of([moments(matrix.data, weights, config)], config)
    indices = matrix.indices
    if indices.dtype != np.int32:
        indices = sparse.copy_indices(indices, config.n_threads)
    values = standardized(matrix.data, units, config, overwrite=private)
    return units, Seen(matrix.indptr.astype(np.int64), indices, values, weights)


def digest_of(ratings: Ratings) -> int:
    matrix = ratings.matrix
    return digest(Seen(matrix.indptr, matrix.indices, matrix.data, ratings.weights))


def local_problem(
    engine: Backend,
    config: Config,
    ids: tuple[IdIndex, IdIndex],
    units: Units,
    seen: Seen,
    fingerprint: int | None,
) -> Problem:
    alpha, by_user = None, seen
    if config.implicit:
        n, shape = len(seen.values), (ids[0].size, ids[1].size)
        alpha = resolve_alpha(config, seen.values[:: sample_step(n)], n, shape)
        by_user = Seen(seen.indptr, seen.indices, *implicit_terms(config, alpha, seen.values))
    rows = both_ways(by_user, ids[1].size, config.n_threads)

    def prepare(wanted: Config) -> list[HalfSweep]:
        backend = engine if wanted.backend == config.backend else get_backend(wanted.backend)
        return [backend.prepare(side, wanted) for side in rows]

    return Problem(ids, units, alpha, sizes_of(rows), seen, prepare, fingerprint)


def sizes_of(rows: tuple[Rows, Rows]) -> tuple[Sizes, Sizes]:
    users, items = rows
    return Sizes(users.counts, items.column_totals), Sizes(items.counts, users.column_totals)


def both_ways(by_user: Seen, n_items: int, n_threads: int) -> tuple[Rows, Rows]:
    """Return the ratings by user and by item."""
    indptr, indices, values, weights = by_user

    def transpose(numbers: Reals) -> tuple[Integers, NDArray[np.int32], Reals]:
        return sparse.transpose(indptr, indices, numbers, n_items, n_threads)

    if weights is not None and values.min() == values.max():  # implicit preferences, as a rule
        starts, users, moved = transpose(weights)
        by_item = Seen(starts, users, values, moved)
    else:
        moved_weights = None if weights is None else transpose(weights)[2]
        by_item = Seen(*transpose(values), moved_weights)
    totals = [row_totals(each.indptr, each.weights, n_threads) for each in (by_item, by_user)]
    return as_rows(by_user, totals[0]), as_rows(by_item, totals[1])


def as_rows(ratings: Seen, column_totals: NDArray[Any]) -> Rows:
    """Read-only views, for a backend."""
    views: list[Any] = [None if array is None else array.view() for array in ratings]
    for view in views[: 3 + (ratings.weights is not None)]:
        view.flags.writeable = False
    return Rows(views[0], views[1], views[2], column_totals, views[3])
