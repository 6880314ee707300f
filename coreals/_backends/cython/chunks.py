"""How the rows of a half-sweep are shared between threads."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Integers
from ..._problem.methods import Solver

_CHUNK_FLOPS = 4e6  # a fraction of a millisecond, against a scheduling cost of 100 ns
_HIGH_RANK = 128
_ROWS_TO_ROTATE = 128
_HUGE_ROW = 1 << 16
_HUGE_FRACTION = 1 / 64


class Chunks(NamedTuple):
    bounds: Integers  # the first row and the end of each chunk
    n_huge: int  # the first chunks are single rows, which all threads solve together


def chunks(counts: Integers, rank: int, solver: Solver) -> Chunks:
    """Return runs of rows of similar cost, dearest first. They do not depend on the threads."""
    if solver is Solver.DESCENT:
        cost = 10.0 * rank * (counts + rank / 2)
        # Rows are rotated together, and one alone would not repay reading the rotation.
        most_chunks = len(counts) / _ROWS_TO_ROTATE if rank > _HIGH_RANK else len(counts)
    else:
        cost = float(rank) * (counts + 8) * (np.minimum(counts, rank) + 16)
        most_chunks = len(counts)
    cum_cost = np.r_[0, np.cumsum(cost)]
    # Selection within a row is serial, so a sketched row is better left to one thread.
    can_be_shared = solver in (Solver.DESCENT, Solver.EXACT)
    huge_from = max(_HUGE_ROW, _HUGE_FRACTION * counts.sum()) if can_be_shared else np.inf
    huge = np.flatnonzero(counts >= huge_from)
    marks = np.linspace(0, cum_cost[-1], int(min(cum_cost[-1] / _CHUNK_FLOPS, most_chunks)) + 2)
    cuts = np.unique(np.r_[np.searchsorted(cum_cost, marks), huge, huge + 1, len(counts)])
    order = np.lexsort((-np.diff(cum_cost[cuts]), ~np.isin(cuts[:-1], huge)))
    return Chunks(np.column_stack([cuts[:-1], cuts[1:]])[order], len(huge))
