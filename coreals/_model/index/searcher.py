"""The candidates for a list, from an index. The caller scores them exactly."""

import numpy as np
from numpy.typing import NDArray

from ..._base.cached import cached_property
from ..._base.errors import InputError
from ..._base.types import Integers
from ..dense import dense_items, dense_users
from ..query import Query
from ..state import State
from ..terms.popularity import Popularity
from ..vectors import directions
from .clusters import Scanner
from .record import Index, fingerprint

_MARGIN = 2  # times as many candidates as are wanted, since the index rounds its scores


class Searcher:
    def __init__(self, state: State, index: Index) -> None:
        vectors = dense_items(state.scorer)
        n_items, width = vectors.shape
        shapes = [(len(c.labels), c.centres.shape[1]) for c in (index._lists, index._similar)]
        fits = shapes == [(n_items, width), (n_items, state.config.rank)]
        if not fits or index._fingerprint != fingerprint(vectors):
            raise InputError(
                "the index belongs to another model, or to this one before an update; build it anew"
            )
        self.index = index
        self._state = state
        self._lists = Scanner(index._lists, vectors)

    @cached_property
    def _similar(self) -> Scanner:
        """It is made on first use, since many servers never ask for similar items."""
        return Scanner(self.index._similar, directions(self._state.items.factors))

    def for_user(
        self, query: Query, eligible: NDArray[np.bool_], seen: NDArray[np.int32], n: int
    ) -> Integers | None:
        """Return items among which the inner products of a query's one user have their n best.

        The index's recall was measured on the top of unfiltered lists. So the result is None, for
        an exact search, if a filter leaves too few of those, and also if a cold user asks.
        """
        scorer, config = self._state.scorer, self._state.config
        if not (query.factors.any() or config.biases or config.horizon):
            return None
        if any(isinstance(t, Popularity) and t.covers_users(query)[0] for t in scorer.terms):
            return None
        is_unseen = np.ones(len(eligible), bool)
        is_unseen[seen] = False
        found = self._lists.search(dense_users(scorer, query)[0], is_unseen, _MARGIN * n)
        return found if found is not None and np.count_nonzero(eligible[found]) >= n else None

    def like_item(self, item: int, eligible: NDArray[np.bool_], n: int) -> Integers | None:
        """Return items among which the most similar to one are; or None, for an exact search."""
        return self._similar.search(self._state.items.factors[item], eligible, _MARGIN * (n + 1))
