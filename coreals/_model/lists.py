"""The best items for one user or for many."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.advice import adjust
from .._base.blas import serial_blas
from .._base.memory import require_memory
from .._base.progress import Bar
from .._base.types import Doubles, Integers
from .._data.ids import IdIndex
from .._kernels.ranking import best_of_segments, best_unseen
from .._problem.rows import Interactions
from .scorer import Scorer
from .terms import Term

_BLOCK_SCORES = 1 << 21  # a thread's scores at a time, which stay in the last-level cache


class LeftOut(NamedTuple):
    """The i-th user is not offered ``items[starts[i]:ends[i]]``."""

    starts: Integers
    ends: Integers
    items: NDArray[np.int32]

    @classmethod
    def seen_by(cls, rows: Integers, seen: Interactions | None) -> "LeftOut":
        """Return what these users have rated. An unknown one, at -1, has rated nothing."""
        if seen is None:
            return cls(np.zeros_like(rows), np.zeros_like(rows), np.empty(0, np.int32))
        known = rows >= 0
        starts = np.where(known, seen.indptr[rows], 0)
        return cls(starts, np.where(known, seen.indptr[rows + 1], 0), seen.indices)


def eligible_items(items: IdIndex, include: Any, exclude: Any) -> NDArray[np.bool_]:
    eligible = np.full(items.size, include is None)
    if include is not None:
        eligible[items.require(include)] = True
    if exclude is not None:
        eligible[items.find_known(exclude, "exclude")] = False
    return eligible


def best_of(scores: Doubles, n: int) -> Integers:
    """Return the positions of the n best scores, best first."""
    n = min(n, len(scores))
    if n == 0:
        return np.empty(0, np.int64)
    best = best_of_segments(scores, np.array([0, len(scores)], np.int64), n, 1)[0]
    return best[best >= 0]


def empty_lists(n_users: int, n: int) -> Integers:
    what = f"{n:,} items for each of {n_users:,} users"
    require_memory(64 * n_users * n, what, adjust("lower {}", "n"), adjust("lower {}", "k"))
    return np.full((n_users, n), -1, np.int64)


def best_for_users(
    scorer: Scorer,
    rows: Integers,
    n: int,
    columns: Integers,
    left_out: LeftOut,
    progress: bool = False,
) -> Integers:
    """Return each user's n best of ``columns`` and then -1s, of shape (users, n)."""
    n = min(n, len(columns))
    best = empty_lists(len(rows), n)
    if best.size == 0:
        return best
    items = scorer.item_vectors(columns)
    column_of = np.full(scorer.n_items, -1, np.int64)
    column_of[columns] = np.arange(len(columns))
    width = len(columns) if scorer.histories is None else scorer.n_items
    height = int(np.clip(_BLOCK_SCORES // width, 8, 512))

    def rank_block(first: int) -> None:
        block = slice(first, first + height)
        scores = scorer.block_scores(scorer.query(rows[block]), columns, items)
        starts, ends = left_out.starts[block], left_out.ends[block]
        found = best_unseen(scores, starts, ends, left_out.items, column_of, n)
        best[block] = np.where(found < 0, -1, columns[found])

    blocks = range(0, len(rows), height)
    pool = ThreadPoolExecutor(min(scorer.n_threads, len(blocks)))
    with serial_blas(), Bar(progress, len(blocks), "recommend", "block") as bar:
        try:
            for _ in pool.map(rank_block, blocks):
                bar.advance()
        finally:
            pool.shutdown(cancel_futures=True)
    return best


def scored(scorer: Scorer, rows: Integers, best: Integers) -> tuple[Integers, Doubles]:
    """Return the lists, and their scores as ``predict`` gives them."""
    offered = best >= 0
    scores = np.full(best.shape, -np.inf)
    scores[offered] = scorer.predict(np.repeat(rows, offered.sum(axis=1)), best[offered])
    # The products rounded differently, so near ties may have to change places.
    order = np.lexsort((best, -scores))
    return np.take_along_axis(best, order, axis=1), np.take_along_axis(scores, order, axis=1)


def as_columns(
    best: Integers, scores: Doubles, user_ids: NDArray[Any], item_ids: NDArray[Any]
) -> dict[str, NDArray[Any]]:
    """Return the user, rank, item and score of each item offered."""
    offered = best >= 0
    who, place = np.nonzero(offered)
    return {
        "user": user_ids[who],
        "rank": place.astype(np.int64) + 1,
        "item": item_ids[best[offered]],
        "score": scores[offered],
    }


def as_records(columns: dict[str, NDArray[Any]]) -> NDArray[Any]:
    fields = [(name, column.dtype) for name, column in columns.items()]
    records = np.empty(len(columns["item"]), fields)
    for name, column in columns.items():
        records[name] = column
    return records


def most_similar(
    factors: NDArray[Any], row: int, n: int, among: Integers, terms: Sequence[Term] = ()
) -> tuple[Integers, Doubles]:
    """Return the rows with the largest cosine to one, and those. Zeros are similar to none."""
    others = among[among != row]
    # A few rows are copied out. For many, it is quicker to work on all of them.
    is_few = 2 * len(others) < len(factors)
    rows, places = (factors[others], slice(None)) if is_few else (factors, others)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64))[places]
    lengths *= np.sqrt(np.einsum("j,j", factors[row], factors[row], dtype=np.float64))
    products = np.einsum("ij,j->i", rows, factors[row], dtype=np.float64)[places]
    has_direction = lengths > 0
    others = others[has_direction]
    cosines = (products[has_direction] / lengths[has_direction]).clip(-1, 1)
    for term in terms:
        if (similarities := term.similarities(row)) is not None:
            cosines += term.weight * (similarities[others] - cosines)
    best = best_of(cosines, n)
    return others[best], cosines[best]
