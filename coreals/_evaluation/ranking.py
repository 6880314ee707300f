"""The metrics of top-k lists."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._model.diversity import Diversity
from .._model.lists import LeftOut, best_for_users
from .._model.scorer import Scorer
from .._problem.rows import Interactions


class Relevant(NamedTuple):
    """The lists to judge, and what they should hold. It serves any model of the same ratings."""

    rows: Integers  # the model's position of each list's user, or -1
    n_relevant: Integers  # of each list, counting items that the model lacks
    lists: Integers  # for each relevant item that the model knows, its list
    columns: Integers  # and its position
    left_out: LeftOut  # those items, and the ones seen in training

    @classmethod
    def of(
        cls, rows: Integers, lists: Integers, columns: Integers, seen: Interactions, n_items: int
    ) -> "Relevant":
        """Return the record. ``columns`` is -1 for an item that the model lacks."""
        known = columns >= 0
        shape = len(rows), n_items

        def marks(at_lists: Integers, at_columns: NDArray[np.integer]) -> sp.csr_array:
            return sp.csr_array((np.ones(len(at_lists), bool), (at_lists, at_columns)), shape)

        with_ratings = np.flatnonzero(rows >= 0)
        theirs = Interactions(seen.indptr, seen.indices, seen.values).select(
            rows[with_ratings], n_items
        )
        rated = marks(np.repeat(with_ratings, np.diff(theirs.indptr)), theirs.indices)
        taken = rated + marks(lists[known], columns[known])
        bounds = taken.indptr.astype(np.int64)
        left_out = LeftOut(bounds[:-1], bounds[1:], taken.indices.astype(np.int32))
        return cls(rows, np.bincount(lists), lists[known], columns[known], left_out)


class _Lists(NamedTuple):
    """A row for each. A short one ends in items of -1."""

    items: Integers
    scores: Doubles
    hits: NDArray[np.bool_]  # which places hold a relevant item

    def at(self, places: Integers) -> "_Lists":
        cells = np.arange(len(places))[:, None], places
        return _Lists(self.items[cells], self.scores[cells], self.hits[cells])


def _best_lists(scorer: Scorer, relevant: Relevant, k: int, columns: Integers) -> _Lists:
    """Return the top k. The relevant items are merged in after the others, so they lose ties."""
    k = min(k, scorer.n_items)
    rivals = best_for_users(scorer, relevant.rows, k, columns, relevant.left_out)
    is_offered = rivals >= 0
    lists = np.r_[np.nonzero(is_offered)[0], relevant.lists]
    items = np.r_[rivals[is_offered], relevant.columns]
    is_hit = np.arange(len(lists)) >= is_offered.sum()

    scores = scorer.predict(relevant.rows[lists], items)
    order = np.lexsort((is_hit, -scores, lists))
    lists = lists[order]
    places = np.arange(len(lists)) - np.searchsorted(lists, lists)
    listed = places < k

    def laid_out(values: NDArray[Any], blank: Any) -> NDArray[Any]:
        table = np.full((len(relevant.rows), k), blank, values.dtype)
        table[lists[listed], places[listed]] = values[order[listed]]
        return table

    return _Lists(laid_out(items, -1), laid_out(scores, -np.inf), laid_out(is_hit, False))


def list_metrics(
    scorer: Scorer,
    relevant: Relevant,
    k: int,
    among: Integers | None = None,
    diversity: Diversity | None = None,
) -> dict[str, float]:
    """Return the metrics of the top k. ``among`` are the items that compete; by default, all."""
    columns = np.arange(scorer.n_items) if among is None else among
    best = _best_lists(
        scorer, relevant, k if diversity is None else diversity.pool_size(k), columns
    )
    diversity_metric = {}
    if diversity is not None:
        places = diversity.choose(best.items, best.scores, k)
        best = best.at(places)
        diversity_metric["diversity"] = diversity.measure(best.items)
    coverage = len(np.unique(best.items[best.items >= 0])) / len(columns)
    return metrics_of_hits(best.hits, relevant.n_relevant, k, coverage) | diversity_metric


def metrics_of_hits(
    hits: NDArray[np.bool_], n_relevant: Integers, k: int, coverage: float
) -> dict[str, float]:
    """Return the metrics, given which places hold a relevant item, of shape (lists, places)."""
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
