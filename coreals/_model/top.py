"""The best items for one user or for many."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.blas import serial_blas
from .._base.memory import require_memory
from .._base.progress import Bar
from .._base.types import Doubles, Integers
from .._kernels.ranking import best_of_segments, best_unseen
from .state import Seen, State

_BLOCK_SCORES = 1 << 21  # a thread's scores at a time, which stay in the last-level cache


def eligible_items(state: State, include: Any, exclude: Any) -> NDArray[np.bool_]:
    items = state.ids[1]
    eligible = np.full(items.size, include is None)
    if include is not None:
        eligible[items.require(include)] = True
    if exclude is not None:
        eligible[items.find_known(exclude, "exclude")] = False
    return eligible


def seen_by(seen: Seen | None, rows: Integers) -> tuple[Integers, Integers, NDArray[np.int32]]:
    """What ``best_for_users`` is to leave out for these users."""
    if seen is None:
        return np.zeros_like(rows), np.zeros_like(rows), np.empty(0, np.int32)
    return seen.indptr[rows] * (rows >= 0), seen.indptr[rows + 1] * (rows >= 0), seen.indices


def best_of(scores: Doubles, n: int) -> Integers:
    """The positions of the n best scores, best first."""
    n = min(n, len(scores))
    if n == 0:
        return np.empty(0, np.int64)
    best = best_of_segments(scores, np.array([0, len(scores)]), n, 1)[0]
    return best[best >= 0]


def best_for_users(
    state: State,
    rows: Integers,
    n: int,
    columns: Integers,
    left_out: tuple[Integers, Integers, NDArray[np.int32]],
    progress: bool = False,
) -> Integers:
    """For each user (-1 if unknown), the positions of the n best of ``columns``, then -1.

    ``left_out`` is (starts, ends, items): user i is not offered ``items[starts[i]:ends[i]]``.
    """
    n = min(n, len(columns))
    require_memory(64 * len(rows) * n, f"{n:,} items for each of {len(rows):,} users", "lower n")
    best = np.full((len(rows), n), -1, np.int64)
    if best.size == 0:
        return best
    # One product gives every score: a known user is (u, 1, 0), and an unknown one (0, 0, 1).
    rank, dtype = state.items.factors.shape[1], state.items.factors.dtype
    extra = [state.items.bias, *([state.strangers[0]] if (rows < 0).any() else [])]
    items = np.empty((len(columns), rank + len(extra)), dtype)
    items[:, :rank], items[:, rank:] = state.items.factors[columns], np.column_stack(extra)[columns]
    column_of = np.full(state.ids[1].size, -1, np.int64)
    column_of[columns] = np.arange(len(columns))
    height = int(np.clip(_BLOCK_SCORES // len(columns), 8, 512))
    starts, ends, seen = left_out

    def rank_block(first: int) -> None:
        block = slice(first, first + height)
        known = rows[block] >= 0
        users = np.zeros((len(known), items.shape[1]), dtype)
        users[known, :rank], users[known, rank] = state.users.factors[rows[block][known]], 1
        users[~known, -1] = 1
        found = best_unseen(users @ items.T, starts[block], ends[block], seen, column_of, n)
        best[block] = np.where(found < 0, -1, columns[found])

    blocks = range(0, len(rows), height)
    with serial_blas(), Bar(progress, len(blocks), "recommend", "block") as bar:
        pool = ThreadPoolExecutor(min(state.n_threads, len(blocks)))
        try:
            for _ in pool.map(rank_block, blocks):
                bar.advance()
        finally:
            pool.shutdown(cancel_futures=True)
    return best


def long_table(
    state: State, user_ids: NDArray[Any], rows: Integers, best: Integers
) -> NDArray[Any]:
    """One record for each item offered, scored as ``predict`` scores it."""
    offered = best >= 0
    scores = np.full(best.shape, -np.inf)
    scores[offered] = state.scores(np.repeat(rows, offered.sum(axis=1)), best[offered])
    # The products rounded differently, so near ties may have to change places.
    order = np.lexsort((best, -scores))
    best, scores = np.take_along_axis(best, order, 1), np.take_along_axis(scores, order, 1)
    who, place = np.nonzero(offered)
    items = state.ids[1].ids
    fields = [("user", user_ids.dtype), ("rank", "i8"), ("item", items.dtype), ("score", "f8")]
    table = np.empty(len(who), fields)
    table["user"], table["rank"] = user_ids[who], place + 1
    table["item"], table["score"] = items[best[offered]], scores[offered]
    return table


def most_similar(
    factors: NDArray[Any], row: int, n: int, eligible: NDArray[np.bool_]
) -> tuple[Integers, Doubles]:
    """The rows with the largest cosine to one. A row of zeros has no neighbours."""
    lengths = np.sqrt(np.einsum("ij,ij->i", factors, factors, dtype=np.float64))
    others = np.flatnonzero(eligible & (lengths * lengths[row] > 0))
    others = others[others != row]
    products = np.einsum("ij,j->i", factors, factors[row], dtype=np.float64)
    cosines = (products[others] / (lengths[others] * lengths[row])).clip(-1, 1)
    best = best_of(cosines, n)
    return others[best], cosines[best]
