"""A model's lists: the candidates, their exact scores, and the choice among them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.progress import Bar
from .._base.types import Doubles, Integers
from . import lists
from .diversity import Diversity
from .index.searcher import Searcher
from .query import Query
from .state import State


@dataclass(frozen=True, eq=False)
class Request:
    """One call's lists of n of the eligible items. The results are positions and scores."""

    state: State
    searcher: Searcher | None
    n: int
    eligible: NDArray[np.bool_]
    exclude_seen: bool
    diversity: Diversity

    @property
    def _pool_size(self) -> int:
        return self.diversity.pool_size(self.n)

    def _pool(self, query: Query, seen: NDArray[np.int32]) -> tuple[Integers, Doubles]:
        """Return the best items of a query's one user, from which a list is chosen, and scores."""
        left_out = seen if self.exclude_seen else seen[:0]
        were_eligible = self.eligible[left_out]
        self.eligible[left_out] = False  # for a moment: a copy would cost as much as the search
        if self.searcher is None:
            columns = np.flatnonzero(self.eligible)
        else:
            columns = self.searcher.for_user(query, self.eligible, self._pool_size)
        self.eligible[left_out] = were_eligible
        scores = self.state.scorer.pair_scores(query, np.zeros(len(columns), np.int64), columns)
        best = lists.best_of(scores, self._pool_size)
        return columns[best], scores[best]

    def _stored_user(self, row: int) -> tuple[Query, NDArray[np.int32]]:
        """Return the query of a user, who is at -1 if unknown, and the items to leave out."""
        seen = np.empty(0, np.int32)
        if row >= 0 and self.exclude_seen:
            seen = self.state.interactions.indices[self.state.interactions.span(row)]
        return self.state.scorer.query(np.array([row])), seen

    def for_query(self, query: Query, seen: NDArray[np.int32]) -> tuple[Integers, Doubles]:
        """Return the list of a query's one user, who has seen these items."""
        pool, scores = self._pool(query, seen)
        places = self.diversity.choose(pool[None], scores[None], self.n)[0]
        return pool[places], scores[places]

    def for_user(self, row: int) -> tuple[Integers, Doubles]:
        return self.for_query(*self._stored_user(row))

    def _pools_one_by_one(self, rows: Integers, progress: bool) -> Integers:
        pools = lists.empty_lists(len(rows), min(self._pool_size, int(self.eligible.sum())))
        with Bar(progress, len(rows), "recommend", "user") as bar:
            for pool, row in zip(pools, rows.tolist(), strict=True):
                found, _ = self._pool(*self._stored_user(row))
                pool[: len(found)] = found
                bar.advance()
        return pools

    def for_users(self, rows: Integers, progress: bool) -> tuple[Integers, Doubles]:
        """Return a list in each row, of shape (users, n). A short one ends in -1s."""
        scorer = self.state.scorer
        if self.searcher is None:
            left_out = lists.LeftOut.seen_by(
                rows, self.state.interactions if self.exclude_seen else None
            )
            columns = np.flatnonzero(self.eligible)
            pools = lists.best_for_users(scorer, rows, self._pool_size, columns, left_out, progress)
        else:
            pools = self._pools_one_by_one(rows, progress)
        pools, scores = lists.scored(scorer, rows, pools)
        places = self.diversity.choose(pools, scores, self.n)
        return np.take_along_axis(pools, places, 1), np.take_along_axis(scores, places, 1)
