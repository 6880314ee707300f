"""Each item's neighbours: the core elements of the item-item matrix. docs/method.md defines it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._kernels.neighbours import core_of_product
from .rows import Interactions, row_totals

N_NEIGHBOURS = 200
MOST_OF_A_USER = 500  # the work grows as the square of a user's items, and their weight falls
SOURCE_EXPONENT = 0.8
USUAL_DISCOUNT = 0.4  # the exponent of the target
_FAINTEST = 1e-12  # products of fainter entries would underflow
_ITEMS_AT_A_TIME = 1 << 15  # between them, Ctrl-C is heard

Sparse = tuple[Integers, NDArray[np.int32], Reals]


class NeighbourTable(NamedTuple):
    """A row for each item: its neighbours and their weights, in no order, and then zeros."""

    items: NDArray[np.int32]
    weights: NDArray[np.float32]


def strengths(ratings: Interactions) -> NDArray[np.float32]:
    """Return what each entry counts for: 1 or its weight, but 0 for a dislike."""
    liked = np.asarray(ratings.values > 0, np.float32)
    return liked if ratings.weights is None else liked * ratings.weights.astype(np.float32)


def _capped(ratings: Interactions, users: Integers) -> Interactions:
    """Return them with an evenly spaced MOST_OF_A_USER of the entries of a user who has more."""
    counts = np.diff(ratings.indptr)
    keep = np.ones(len(ratings.values), bool)
    for row in np.flatnonzero(counts > MOST_OF_A_USER).tolist():
        span, count = ratings.span(row), counts[row]
        keep[span] = (np.arange(count) + users[row]) * MOST_OF_A_USER % count < MOST_OF_A_USER
    return ratings.subset(keep)


def _liked(seen: Interactions) -> Interactions:
    """Return the entries that count for something, with their strengths as their values."""
    entries = Interactions(seen.indptr, seen.indices, strengths(seen))
    return entries.subset(entries.values > _FAINTEST)


def halves(
    seen: Interactions,
    n_items: int,
    n_threads: int,
    sources: Integers | None = None,
    discount: float = USUAL_DISCOUNT,
) -> tuple[Sparse, Sparse]:
    """Return a matrix by item and a matrix by user, whose product is the item-item matrix.

    With ``sources``, only those rows of the product are right.
    """
    entries, users = _liked(seen), np.arange(len(seen.indptr) - 1)
    weights = None if seen.weights is None else entries.values
    item_totals = entries._replace(weights=weights).column_totals(n_items).clip(1)
    if sources is not None:
        users = np.unique(entries.take_columns(sources, n_items, n_threads).indices).astype(
            np.int64
        )
        entries = entries.take(users)
    indptr, indices, values, _ = _capped(entries, users)
    user_totals = row_totals(indptr, values).clip(1)

    def scaled(scales: Doubles) -> Reals:
        return np.maximum(values * scales, _FAINTEST).astype(np.float32)

    from_items = scaled((item_totals**-SOURCE_EXPONENT)[indices])
    to_items = scaled((item_totals**-discount)[indices] / user_totals.repeat(np.diff(indptr)))
    by_item = Interactions(indptr, indices, from_items).transposed(n_items, n_threads)
    return by_item[:3], (indptr, indices, to_items)


def find_neighbours(
    seen: Interactions,
    n_items: int,
    n_threads: int,
    sources: Integers | None = None,
    discount: float = USUAL_DISCOUNT,
) -> NeighbourTable:
    """Return the rows of the table for ``sources``, or for all items."""
    by_item, by_user = halves(seen, n_items, n_threads, sources, discount)
    wanted = np.arange(n_items) if sources is None else sources
    shape = len(wanted), min(N_NEIGHBOURS, n_items)
    table = NeighbourTable(np.empty(shape, np.int32), np.empty(shape, np.float32))
    step = max(_ITEMS_AT_A_TIME, n_items // 16)
    for first in range(0, len(wanted), step):
        rows = slice(first, first + step)
        table.items[rows], table.weights[rows] = core_of_product(
            by_item, by_user, wanted[rows], shape[1], n_threads
        )
    return table
