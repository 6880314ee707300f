"""The neighbours' part in a score: the sum, over a user's items, of their weights for an item."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Doubles, Integers, Reals
from .._kernels import neighbours as kernels
from .._problem.neighbours import NeighbourTable, Sparse, find_neighbours, strengths
from .._problem.rows import Interactions

_SAMPLED_USERS = 256
_SCORES_AT_A_TIME = 1 << 22


@dataclass(frozen=True, eq=False)
class Neighbours:
    """``scale`` brings the sums to the size of the factors' scores."""

    table: NeighbourTable
    scale: float = 1.0

    def _weighted(self, histories: Interactions, share: float = 1.0) -> Sparse:
        return histories.indptr, histories.indices, strengths(histories) * (share * self.scale)

    def add_scores(self, histories: Interactions, share: float, scores: Reals) -> None:
        """Add this share of each history's scores of all items to its row of ``scores``."""
        kernels.add_scores(self._weighted(histories, share), *self.table, scores)

    def pairs(
        self, seen: Interactions, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        """The scores of pairs of positions. One with a -1 gets zero."""
        known = np.flatnonzero((rows >= 0) & (columns >= 0))
        order = known[np.argsort(rows[known], kind="stable")]
        firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
        histories = self._weighted(seen.take(rows[order[firsts]]))
        bounds = np.append(firsts, len(order))
        scores = np.zeros(len(rows))
        scores[order] = kernels.pair_scores(
            histories, *self.table, bounds, columns[order], n_threads
        )
        return scores

    def contributions(self, history: Interactions, column: int) -> Doubles:
        """What each entry of one history adds to an item's score."""
        _, items, weights = self._weighted(history)
        found = self.table.weights[items] * (self.table.items[items] == column)
        return weights * found.sum(axis=1, dtype=np.float64)

    def closeness(self, item: int) -> Doubles:
        """The weight of every item as a neighbour of this one, as a share of the largest."""
        items, weights = self.table.items[item], self.table.weights[item]
        is_kept = weights > 0
        shares = np.zeros(len(self.table.items))
        shares[items[is_kept]] = weights[is_kept] / weights.max()
        return shares

    def grown(self, n_items: int, width: int | None = None) -> "Neighbours":
        """A copy with no neighbours for the added items, and rows of ``width`` if that is given."""
        n_old, old_width = self.table.items.shape
        growth = (0, n_items - n_old), (0, 0 if width is None else width - old_width)
        table = NeighbourTable(np.pad(self.table.items, growth), np.pad(self.table.weights, growth))
        return replace(self, table=table)

    def renewed(
        self, seen: Interactions, n_items: int, changed: Integers, n_threads: int
    ) -> "Neighbours":
        """For more ratings and items, with new rows for the items that have changed."""
        rows = find_neighbours(seen, n_items, n_threads, changed)
        result = self.grown(n_items, width=rows.items.shape[1])
        result.table.items[changed] = rows.items
        result.table.weights[changed] = rows.weights
        return result


def scaled_to_factors(
    table: NeighbourTable, seen: Interactions, users: Reals, items: Reals
) -> Neighbours:
    """Give both parts of a typical user's scores the same length, over the unseen items."""
    active = np.flatnonzero(np.diff(seen.indptr))
    n_sampled = int(np.clip(_SCORES_AT_A_TIME // len(items), 32, _SAMPLED_USERS))
    sample = active[:: max(1, len(active) // n_sampled)]
    histories = seen.take(sample)
    of_factors = users[sample] @ items.T
    of_neighbours = np.zeros_like(of_factors)
    Neighbours(table).add_scores(histories, 1.0, of_neighbours)
    is_seen = np.arange(len(sample)).repeat(np.diff(histories.indptr)), histories.indices
    of_factors[is_seen] = of_neighbours[is_seen] = 0
    lengths = np.linalg.norm(of_factors, axis=1), np.linalg.norm(of_neighbours, axis=1)
    has_both = (lengths[0] > 0) & (lengths[1] > 0)
    if not has_both.any():
        return Neighbours(table)
    return Neighbours(table, float(np.median(lengths[0][has_both] / lengths[1][has_both])))
