"""The candidates for a list, from an index. The caller scores them exactly."""

import numpy as np
from numpy.typing import NDArray

from ..._base.cached import cached_property
from ..._base.errors import InputError
from ..._base.types import Integers, Reals
from ..._problem.rows import Interactions
from ..lists import best_of
from ..state import State
from ..vectors import directions
from .clusters import Scanner
from .record import Index, fingerprint

_MARGIN = 2  # times as many candidates as are wanted, since the index rounds its scores


def item_vectors(state: State) -> Reals:
    """Each item's factors and bias."""
    return state.scorer.item_vectors(np.arange(state.ids.items.size), with_popularity=False)


def user_queries(factors: Reals) -> Reals:
    """What multiplies ``item_vectors``."""
    return np.concatenate([factors, np.ones_like(factors[..., :1])], axis=-1)


class Searcher:
    def __init__(self, state: State, index: Index) -> None:
        vectors = item_vectors(state)
        n_items, width = vectors.shape
        shapes = [(len(c.labels), c.centres.shape[1]) for c in (index._lists, index._similar)]
        fits = shapes == [(n_items, width), (n_items, width - 1)]
        if not fits or index._fingerprint != fingerprint(vectors):
            raise InputError(
                "the index belongs to another model, or to this one before an update; build it anew"
            )
        self.index = index
        self._state = state
        resemblance = state.scorer.resemblance
        self._new_items = None if resemblance is None else np.flatnonzero(resemblance.is_new)
        self._lists = Scanner(index._lists, vectors)

    @cached_property
    def _similar(self) -> Scanner:
        """It is made on first use, since many servers never ask for similar items."""
        return Scanner(self.index._similar, directions(self._state.items.factors))

    def _by_other_parts(
        self, history: Interactions, eligible: NDArray[np.bool_], n: int
    ) -> list[Integers]:
        """Items that may owe their place to a part of the score that is no product of factors."""
        state, found = self._state, []
        if state.neighbours is not None:
            near = np.unique(state.neighbours.table.items[history.indices]).astype(np.int64)
            near = near[(near >= 0) & eligible[near]]
            sums = state.neighbours.pairs(history, np.zeros_like(near), near, 1)
            found.append(near[best_of(sums, _MARGIN * _MARGIN * n)])
        if self._new_items is not None:
            found.append(self._new_items[eligible[self._new_items]])
        return found

    def for_user(
        self, factors: Reals, history: Interactions | None, eligible: NDArray[np.bool_], n: int
    ) -> Integers:
        """Positions in rising order. ``history`` is needed only with implicit feedback."""
        is_by_popularity = self._state.loss.covers_all_cells and not factors.any()
        found = None
        if n > 0 and not is_by_popularity:
            found = self._lists.search(user_queries(factors), eligible, _MARGIN * n)
        if found is None:
            return np.flatnonzero(eligible)
        others = [] if history is None else self._by_other_parts(history, eligible, n)
        return np.unique(np.concatenate([found, *others]))

    def like_item(self, item: int, eligible: NDArray[np.bool_], n: int) -> Integers:
        """Positions in rising order."""
        state = self._state
        found = self._similar.search(state.items.factors[item], eligible, _MARGIN * (n + 1))
        if found is None:
            return np.flatnonzero(eligible)
        if state.neighbours is not None:
            found = np.r_[found, np.flatnonzero(eligible & (state.neighbours.closeness(item) > 0))]
        return np.unique(found)
