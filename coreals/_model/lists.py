"""The best items for one user or for many."""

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
from .._kernels.machine import INSTRUCTION_SET
from .._kernels.ranking import best_of_segments
from .._kernels.sparse import locate
from .._kernels.top_items import top_items
from .._problem.neighbours import N_NEIGHBOURS
from .._problem.rows import Interactions, entries_between
from .panels import SCANS_TO_MAKE_PANELS, Panels, make_panels
from .query import Query
from .scorer import Scorer
from .summands import Wanted

_FIRST = np.zeros(1, np.int64)
_SAMPLED_USERS = 64
_BLOCK_USERS, _BLOCK_ENTRIES = 2048, 1 << 20  # the most users and sparse scores at a time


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

    @classmethod
    def for_one_user(cls, items: NDArray[np.int32]) -> "LeftOut":
        return cls(_FIRST, np.array([len(items)]), items)

    def of_users(self, block: slice) -> "LeftOut":
        return LeftOut(self.starts[block], self.ends[block], self.items)

    def covers(self, histories: Interactions | None) -> bool:
        """Return whether it surely has all the items of these histories."""
        if histories is None:
            return False
        if len(self.starts) == 1:
            return np.array_equal(self.items[self.starts[0] : self.ends[0]], histories.indices)
        indptr, entries = entries_between(self.starts, self.ends)
        rows = np.arange(len(self.starts)).repeat(np.diff(histories.indptr))
        own = histories.indices.astype(np.int64)
        return bool(locate(indptr, self.items[entries], rows, own)[1].all())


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


def best_for_query(
    scorer: Scorer,
    query: Query,
    n: int,
    eligible: NDArray[np.bool_],
    left_out: LeftOut,
    among: Panels | Integers | None = None,
) -> tuple[Integers, Doubles]:
    """Return each user's n best items and their scores, both of shape (users, n), on one thread.

    A short list ends in items of -1. The search is ``among`` the items of some panels, or among
    some candidates and the items that have sparse scores, or by default among all.
    """
    if isinstance(among, Panels):
        panels, candidates = among, among.outliers
    else:
        panels, candidates = None, np.flatnonzero(eligible) if among is None else among
    sparse = scorer.sparse_scores(query, Wanted(eligible, not left_out.covers(query.histories)))
    best, scores = top_items(
        scorer.inner_products(query),
        sparse,
        query.bias.astype(np.float64),
        scorer.mean / scorer.scale,
        left_out,
        eligible.view(np.uint8),
        panels,
        candidates,
        n,
        INSTRUCTION_SET,
    )
    return best, scores if scorer.scale == 1 else scores * scorer.scale


def panels_for(scorer: Scorer, columns: Integers) -> Panels:
    """Return the panels of these items, in the best order for the stored users."""
    n_users = len(scorer.users.bias)
    sample = np.arange(0, n_users, -(-n_users // _SAMPLED_USERS))
    return make_panels(scorer.inner_products(scorer.query(sample)), columns, scorer.n_threads)


def _blocks(scorer: Scorer, rows: Integers, n: int) -> list[slice]:
    """Return runs of the users that take about equal time, and bounded memory."""
    work = np.full(len(rows), _BLOCK_ENTRIES // _BLOCK_USERS + 8 * n)
    if (histories := scorer.histories) is not None:
        lengths = np.where(rows < 0, 0, histories.indptr[rows + 1] - histories.indptr[rows])
        covered = (term.covered_items for term in scorer.terms)
        n_covered = sum(np.count_nonzero(each) for each in covered if each is not None)
        work += np.minimum(N_NEIGHBOURS * lengths + n_covered, scorer.n_items)
    totals = np.cumsum(work)
    size = min(_BLOCK_ENTRIES, totals[-1] // scorer.n_threads + 1)
    inner_cuts = np.searchsorted(totals, np.arange(size, totals[-1], size))
    cuts = np.unique(np.r_[0, inner_cuts, len(rows)])
    return list(map(slice, cuts[:-1], cuts[1:]))


def best_for_users(
    scorer: Scorer,
    rows: Integers,
    n: int,
    columns: Integers,
    left_out: LeftOut,
    progress: bool = False,
    panels: Panels | None = None,
) -> tuple[Integers, Doubles]:
    """Return each stored user's n best of ``columns`` and their scores, as ``best_for_query``.

    ``panels`` that hold those items save making them anew.
    """
    n = min(n, len(columns))
    best = empty_lists(len(rows), n)
    scores = np.empty(best.shape)
    if best.size == 0:
        return best, scores
    eligible = np.zeros(scorer.n_items, bool)
    eligible[columns] = True
    if panels is None and len(rows) >= SCANS_TO_MAKE_PANELS:
        panels = panels_for(scorer, columns)

    def search(block: slice) -> None:
        query, among = scorer.query(rows[block]), panels or columns
        found = best_for_query(scorer, query, n, eligible, left_out.of_users(block), among)
        best[block], scores[block] = found

    blocks = _blocks(scorer, rows, n)
    pool = ThreadPoolExecutor(min(scorer.n_threads, len(blocks)))
    with serial_blas(), Bar(progress, len(blocks), "recommend", "block") as bar:
        try:
            for _ in pool.map(search, blocks):
                bar.advance()
        finally:
            pool.shutdown(cancel_futures=True)
    return best, scores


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
