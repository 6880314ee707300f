"""The metrics of top-k lists."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Integers
from .._model.lists import LeftOut, best_for_users
from .._model.scorer import Scorer
from .._problem.rows import Seen


class Relevant(NamedTuple):
    """The lists to judge, and what they should hold. It serves any model of the same ratings."""

    rows: Integers  # the model's position of each list's user, or -1
    n_relevant: Integers  # of each list, counting items that the model lacks
    lists: Integers  # for each relevant item that the model knows, its list
    columns: Integers  # and its position
    left_out: LeftOut  # those items, and the ones seen in training

    @classmethod
    def of(
        cls, rows: Integers, lists: Integers, columns: Integers, seen: Seen, n_items: int
    ) -> "Relevant":
        """``columns`` is -1 for an item that the model lacks."""
        known = columns >= 0
        shape = len(rows), n_items

        def marks(at_lists: Integers, at_columns: NDArray[np.integer]) -> sp.csr_array:
            return sp.csr_array((np.ones(len(at_lists), bool), (at_lists, at_columns)), shape)

        with_ratings = np.flatnonzero(rows >= 0)
        theirs = Seen(seen.indptr, seen.indices, seen.values).select(rows[with_ratings], n_items)
        rated = marks(np.repeat(with_ratings, np.diff(theirs.indptr)), theirs.indices)
        taken = rated + marks(lists[known], columns[known])
        bounds = taken.indptr.astype(np.int64)
        left_out = LeftOut(bounds[:-1], bounds[1:], taken.indices.astype(np.int32))
        return cls(rows, np.bincount(lists), lists[known], columns[known], left_out)


def _hits(
    scorer: Scorer, relevant: Relevant, k: int, columns: Integers
) -> tuple[NDArray[np.bool_], int]:
    """Which places of each list hold a relevant item; and the number of distinct items offered.

    The other items are ranked first and the relevant ones merged in, so that they lose every tie.
    """
    k = min(k, scorer.n_items)
    rivals = best_for_users(scorer, relevant.rows, k, columns, relevant.left_out)
    is_offered = rivals >= 0
    lists = np.r_[np.nonzero(is_offered)[0], relevant.lists]
    items = np.r_[rivals[is_offered], relevant.columns]
    is_hit = np.arange(len(lists)) >= is_offered.sum()

    order = np.lexsort((is_hit, -scorer.pairs(relevant.rows[lists], items), lists))
    lists, items, is_hit = lists[order], items[order], is_hit[order]
    places = np.arange(len(lists)) - np.searchsorted(lists, lists)
    listed = places < k
    hits = np.zeros((len(relevant.rows), k), bool)
    hits[lists[listed], places[listed]] = is_hit[listed]
    return hits, len(np.unique(items[listed]))


def list_metrics(
    scorer: Scorer, relevant: Relevant, k: int, among: Integers | None = None
) -> dict[str, float]:
    """``among`` are the items that compete for the lists; by default, all."""
    columns = np.arange(scorer.n_items) if among is None else among
    hits, n_offered = _hits(scorer, relevant, k, columns)
    return metrics_of_hits(hits, relevant.n_relevant, k, n_offered / len(columns))


def metrics_of_hits(
    hits: NDArray[np.bool_], n_relevant: Integers, k: int, coverage: float
) -> dict[str, float]:
    """``hits`` has a row for each list, and says which of its places hold a relevant item."""
    places = np.arange(1, hits.shape[1] + 1)
    found = hits.sum(axis=1)
    possible = np.minimum(n_relevant, k)
    discounts = 1 / np.log2(np.arange(max(len(places), possible.max())) + 2)
    each = {
        "precision": found / k,
        "recall": found / n_relevant,
        "hit_rate": found > 0,
        "ndcg": (hits * discounts[: len(places)]).sum(axis=1) / np.cumsum(discounts)[possible - 1],
        "map": (hits * hits.cumsum(axis=1) / places).sum(axis=1) / possible,
        "mrr": (hits / places).max(axis=1),
    }
    means = {name: float(values.mean()) for name, values in each.items()}
    return means | {"coverage": coverage}
