"""What a model must beat: biases alone, popularity, what is popular now, and own items again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._kernels.sparse import locate
from .._model.query import Query
from .._model.scorer import Scorer
from .._model.state import State
from .._model.summands import SparseScores, Wanted
from .._problem.event_log import EventLog
from .._problem.prior import BIAS_PENALTY

_SWEEPS = 6
_N_HALF_LIVES = 12  # to try; each is half of the one before


def bias_baseline(state: State) -> Scorer:
    """Return the least-squares biases, under the penalty that a fit puts on them."""
    seen = state.interactions
    mean = state.global_mean + float(
        np.average(seen.values.astype(np.float64), weights=seen.weights)
    )
    centred = seen.values.astype(np.float64) + (state.global_mean - mean)
    n_users, n_items = state.ids.users.size, state.ids.items.size
    user_rows = np.repeat(np.arange(n_users), np.diff(seen.indptr))
    item_rows = seen.indices.astype(np.int64)
    user_totals = np.bincount(user_rows, seen.weights, n_users)
    item_totals = np.bincount(item_rows, seen.weights, n_items)

    def solve(owners: Integers, residuals: Doubles, totals: NDArray[Any]) -> Doubles:
        weighted = residuals if seen.weights is None else residuals * seen.weights
        return np.bincount(owners, weighted, len(totals)) / (totals + BIAS_PENALTY)

    users = np.zeros(n_users)
    for _ in range(_SWEEPS):
        items = solve(item_rows, centred - users[user_rows], item_totals)
        users = solve(user_rows, centred - items[item_rows], user_totals)
    return Scorer.from_biases(users, items, mean)


def popularity_baseline(state: State) -> Scorer:
    """Return the items' numbers of ratings, whatever weights or decay the model has."""
    n_users = state.ids.users.size
    return Scorer.from_biases(np.zeros(n_users), state.data.counts.liked / n_users)


class RecentlyPopular:
    """The items by their numbers of events, which halve in weight with each half-life of age.

    The half-life is the one that best predicts the end of the training events from those before.
    """

    def __init__(self, state: State, log: EventLog, span: float, k: int) -> None:
        """``span`` is how far past the training events the held-out ones reach."""
        self._log = replace(log, weights=np.ones_like(log.weights))
        self._n_users = state.ids.users.size
        self._popularity = state.data.counts.liked / (state.data.counts.liked.max() + 1)
        times, now = log.times, log.clock.now
        early, late = np.quantile(times, [0.5, 0.99], method="lower").tolist()
        cut = float(np.clip(now - span, early, late))
        earlier = self._log.before(cut)
        later = np.bincount(log.items[times >= cut], minlength=len(self._popularity))

        def hits(half_life: float) -> float:
            best = np.argsort(-self._counts(earlier, half_life), kind="stable")[:k]
            return float(later[best] @ (1 / np.log2(np.arange(len(best)) + 2)))

        longest = 4 * (now - early) or 1.0
        self._half_life = max(longest / 2.0 ** np.arange(_N_HALF_LIVES), key=hits)

    def _counts(self, log: EventLog, half_life: float) -> Doubles:
        return np.bincount(log.items, log.decayed(half_life), len(self._popularity)).astype(float)

    def as_of(self, time: float) -> Scorer:
        """Return its lists at a time. Items with no recent events go by their popularity."""
        log = self._log if time >= self._log.clock.now else self._log.before(time)
        scores = self._counts(log, self._half_life) + 1e-9 * self._popularity
        return Scorer.from_biases(np.zeros(self._n_users), scores)


@dataclass(frozen=True, eq=False)
class _OwnItemsFirst(Scorer):
    """It adds each pair's own count, or its rating, to the items' biases."""

    def _counts(self, query: Query) -> Doubles:
        assert query.histories is not None
        return query.histories.values.astype(np.float64) + self.mean

    def pair_scores(self, query: Query, rows: Integers, columns: Integers) -> Doubles:
        assert query.histories is not None
        places, found = locate(query.histories.indptr, query.histories.indices, rows, columns)
        scores = self.items.bias[columns].astype(np.float64)
        scores[found] += self._counts(query)[places[found]]
        return scores

    def sparse_scores(self, query: Query, wanted: Wanted) -> SparseScores:
        assert query.histories is not None
        return SparseScores.of(*query.histories[:2], self._counts(query))


def own_items_baseline(state: State) -> Scorer:
    """Return each user's own items, most often had first, and then the others by popularity."""
    liked = state.data.counts.liked
    plain = Scorer.from_biases(np.zeros(state.ids.users.size), 1e-6 * liked / (liked.max() + 1))
    return _OwnItemsFirst(plain.users, plain.items, state.global_mean, histories=state.interactions)
