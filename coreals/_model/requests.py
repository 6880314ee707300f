"""A model's lists: the candidates, their exact scores, and the choice among them."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.progress import Bar
from .._base.types import ITEMS, Doubles, Integers
from . import lists
from .diversity import Diversity
from .index.searcher import Searcher
from .panels import SCANS_TO_MAKE_PANELS, Panels
from .query import Query
from .similar import Directions, most_similar
from .state import State

_PASSES_FOR_A_SCORE = 4  # so many items may pass the screen in the time of one exact score
_SCANS_IN_FLOAT64 = 4  # a scan for similar rows takes as long as so many for a list


class Request(NamedTuple):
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

    def _panels(self, n_users: int) -> Panels | None:
        """Return those of all items; or None if it is quicker to look at just the eligible ones.

        An ineligible item may pass the screen for every user.
        """
        state = self.state
        if self.eligible is not state.all_items:
            n_eligible = np.count_nonzero(self.eligible)
            without = n_eligible * min(n_users, SCANS_TO_MAKE_PANELS)
            if n_users * (len(self.eligible) - n_eligible) > _PASSES_FOR_A_SCORE * without:
                return None

        def make() -> Panels:
            return lists.panels_for(state.scorer, np.arange(len(self.eligible)))

        return state.memo.layout(ITEMS, "lists", n_users, make)

    def _pool(self, query: Query, seen: NDArray[np.int32]) -> tuple[Integers, Doubles]:
        """Return the best items of a query's one user, from which a list is chosen, and scores."""
        n = min(self._pool_size, len(self.eligible))
        left_out = seen if self.exclude_seen else seen[:0]
        if n == 0:
            return np.empty(0, np.int64), np.empty(0)
        among: Panels | Integers | None = None
        if self.searcher is not None:
            among = self.searcher.for_user(query, self.eligible, left_out, n)
        if among is None:
            among = self._panels(1)
        best, scores = lists.best_for_query(
            self.state.scorer, query, n, self.eligible, lists.LeftOut.for_one_user(left_out), among
        )
        length = n if best[0, -1] >= 0 else np.count_nonzero(best >= 0)
        return best[0, :length], scores[0, :length]

    def _stored_user(self, row: int) -> tuple[Query, NDArray[np.int32]]:
        """Return the query of a user, who is at -1 if unknown, and the items to leave out."""
        query = self.state.scorer.query_of_one(row)
        if row < 0 or not self.exclude_seen:
            return query, np.empty(0, np.int32)
        interactions = self.state.interactions
        return query, interactions.indices[interactions.span(row)]

    def for_query(self, query: Query, seen: NDArray[np.int32]) -> tuple[Integers, Doubles]:
        """Return the list of a query's one user, who has seen these items."""
        pool, scores = self._pool(query, seen)
        if not self.diversity.weight:
            return pool, scores
        places = self.diversity.choose(pool[None], scores[None], self.n)[0]
        return pool[places], scores[places]

    def for_user(self, row: int) -> tuple[Integers, Doubles]:
        return self.for_query(*self._stored_user(row))

    def _pools_one_by_one(self, rows: Integers, progress: bool) -> tuple[Integers, Doubles]:
        pools = lists.empty_lists(len(rows), min(self._pool_size, int(self.eligible.sum())))
        scores = np.full(pools.shape, -np.inf)
        with Bar(progress, len(rows), "recommend", "user") as bar:
            for at, row in enumerate(rows.tolist()):
                found, its_scores = self._pool(*self._stored_user(row))
                pools[at, : len(found)], scores[at, : len(found)] = found, its_scores
                bar.advance()
        return pools, scores

    def for_users(self, rows: Integers, progress: bool) -> tuple[Integers, Doubles]:
        """Return a list in each row, of shape (users, n). A short one ends in -1s."""
        if self.searcher is None:
            seen = self.state.interactions if self.exclude_seen else None
            left_out, columns = lists.LeftOut.seen_by(rows, seen), np.flatnonzero(self.eligible)
            panels = self._panels(len(rows))
            pools, scores = lists.best_for_users(
                self.state.scorer, rows, self._pool_size, columns, left_out, progress, panels
            )
        else:
            pools, scores = self._pools_one_by_one(rows, progress)
        places = self.diversity.choose(pools, scores, self.n)
        return np.take_along_axis(pools, places, 1), np.take_along_axis(scores, places, 1)


def similar_rows(
    state: State,
    side: int,
    row: int,
    n: int,
    eligible: NDArray[np.bool_],
    searcher: Searcher | None = None,
) -> tuple[Integers, Doubles]:
    """Return the n eligible users or items that are most like one, and how like it they are."""
    factors = state.sides[side].factors
    near = None if searcher is None else searcher.like_item(row, eligible, n)
    if near is None:
        make = functools.partial(Directions, factors, state.n_threads)
        if directions := state.memo.layout(side, "similar", _SCANS_IN_FLOAT64, make):
            near = directions.near(row, eligible, n)
    return most_similar(factors, row, n, eligible, near, state.terms if side == ITEMS else ())
