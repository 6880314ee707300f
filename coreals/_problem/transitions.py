"""The core elements of a matrix of transitions between items. docs/method.md defines it."""

from typing import NamedTuple

import numpy as np

from .._base.types import Doubles, Integers
from .._kernels.sparse import group_by_row
from .._kernels.transitions import core_of_transitions
from .event_log import EventLog
from .neighbours import Sparse
from .rows import entries_of_rows

MOST_PAIRS = 128  # of one event, so that the work is linear however large a basket is
SHARPNESS = 1.5  # it sets the count at which the logarithm bends
_FEWEST_KEPT, _MOST_KEPT = 200, 2000
_KEPT_PER_EVENT = 8
_ENTRIES_AT_A_TIME = 1 << 23  # between them, Ctrl-C is heard


class Window(NamedTuple):
    """With which of its user's events one is paired: its basket, and so many before and after."""

    before: int
    after: int
    by_distance: bool = True  # whether a pair counts for less the further apart it is

    def bounds(self, log: EventLog) -> tuple[Integers, Integers]:
        """Return where the window of each event begins and ends. It holds whole baskets."""
        (starts, ends), users = log.baskets, log.users
        first = np.maximum(starts - self.before, log.indptr[users])
        last = np.minimum(ends + self.after, log.indptr[users + 1]) - 1
        return starts[first], ends[last]


class Shape(NamedTuple):
    """What a fit sets for good, so that the rows which an update makes are like the others."""

    n_kept: int  # in each row
    typical_count: float  # of an item's events

    @classmethod
    def of(cls, log: EventLog) -> "Shape":
        counts = np.bincount(log.items)
        counts = counts[counts > 0]
        n_kept = np.clip(_KEPT_PER_EVENT * counts.mean(), _FEWEST_KEPT, _MOST_KEPT)
        return cls(int(n_kept), float(np.sqrt(counts).mean() ** 2))


def find_transitions(
    log: EventLog,
    n_items: int,
    window: Window,
    shape: Shape,
    n_threads: int,
    sources: Integers | None = None,
    recency: Doubles | float = 1.0,
) -> Sparse:
    """Return the rows of the matrix for ``sources``, or for all items, with unsorted columns.

    ``recency`` multiplies what each event counts for as the target of a transition.
    """
    roots, baskets = np.sqrt(log.weights), log.baskets
    counts = np.bincount(log.items, minlength=n_items)[log.items]
    as_target = roots * recency * SHARPNESS * shape.typical_count / np.sqrt(counts)
    events = (
        log.items,
        as_target.astype(np.float32),
        (baskets.starts + baskets.ends) / 2,
        baskets.sizes.astype(np.int32),
        *window.bounds(log),
    )
    by_item = group_by_row(log.items, np.arange(len(log), dtype=np.int32), roots, n_items)
    wanted = np.arange(n_items) if sources is None else sources
    width = min(shape.n_kept + 1, n_items)
    step = max(_ENTRIES_AT_A_TIME // width, n_items // 64)
    lengths, columns, values = [np.zeros(1, np.int64)], [], []
    for rows in np.array_split(wanted, 1 + len(wanted) // step):
        items, sums = core_of_transitions(
            by_item, *events, window.by_distance, MOST_PAIRS, rows, width, n_threads
        )
        # Values are measured from the largest that is left out, so that the cut makes no step.
        cuts = sums.min(axis=1, keepdims=True)
        is_kept = sums > cuts
        lengths.append(is_kept.sum(axis=1))
        columns.append(items[is_kept])
        values.append(np.log1p(sums[is_kept]) - np.log1p(cuts).repeat(lengths[-1]))
    return np.cumsum(np.concatenate(lengths)), np.concatenate(columns), np.concatenate(values)


def sources_near(log: EventLog, window: Window, items: Integers) -> Integers:
    """Return the items whose rows have changed, if these items have new events."""
    firsts, ends = window.bounds(log)
    n_before = np.r_[0, np.cumsum(np.isin(log.items, items))]
    return np.flatnonzero(np.bincount(log.items[n_before[ends] > n_before[firsts]]))


def with_rows(matrix: Sparse, n_items: int, sources: Integers, rows: Sparse) -> Sparse:
    """Return a matrix of ``n_items`` rows, which has these in place of its own."""
    n_old = len(matrix[0]) - 1
    origins = np.where(np.arange(n_items) < n_old, np.arange(n_items), -1)
    origins[sources] = n_old + np.arange(len(sources))
    indptr, entries = entries_of_rows(np.r_[matrix[0], matrix[0][-1] + rows[0][1:]], origins)
    return indptr, np.r_[matrix[1], rows[1]][entries], np.r_[matrix[2], rows[2]][entries]
