"""Building an index, with as many probes as its recall needs."""

import numpy as np

from ..._base import checks as check
from ..._base.types import Integers
from .. import lists
from ..dense import dense_items, dense_users
from ..scorer import ScoredSide, Scorer
from ..state import State
from ..vectors import directions
from .clusters import Clusters, find_clusters
from .record import Index, fingerprint

_QUERIES = 500  # on which recall is measured
_LIST_LENGTH = 10


def _some_of(counts: Integers) -> Integers:
    """Return a sample of the rows that have ratings."""
    return np.random.default_rng(0).permutation(np.flatnonzero(counts))[:_QUERIES]


def _for_lists(state: State, recall: float) -> Clusters:
    """Recall is that of the inner products' lists, without the items that each user has."""
    rows, scorer = _some_of(state.data.user_counts), state.scorer
    queries, items = dense_users(scorer, scorer.query(rows)), dense_items(scorer)
    sides = (ScoredSide(each, np.zeros(len(each), each.dtype)) for each in (queries, items))
    products = Scorer(next(sides), next(sides), most_threads=scorer.most_threads)
    left_out = lists.LeftOut.seen_by(rows, state.data.interactions_or_none)
    places, columns = np.arange(len(rows)), np.arange(len(items))
    best, _ = lists.best_for_users(products, places, _LIST_LENGTH, columns, left_out)
    return find_clusters(items, queries, best, recall, state.n_threads)


def _for_similar_items(state: State, recall: float) -> Clusters:
    vectors, rows = directions(state.items.factors), _some_of(state.data.counts.items)
    side = ScoredSide(vectors, np.zeros(len(vectors), vectors.dtype))
    itself = lists.LeftOut(np.arange(len(rows)), np.arange(len(rows)) + 1, rows.astype(np.int32))
    cosines = Scorer(side, side, most_threads=state.config.n_threads)
    best, _ = lists.best_for_users(cosines, rows, _LIST_LENGTH, np.arange(len(vectors)), itself)
    return find_clusters(vectors, vectors[rows], best, recall, state.n_threads)


def build(state: State, recall: float) -> Index:
    recall = check.fraction("recall", recall)
    for_lists, for_similar = _for_lists(state, recall), _for_similar_items(state, recall)
    return Index(for_lists, for_similar, fingerprint(dense_items(state.scorer)))
