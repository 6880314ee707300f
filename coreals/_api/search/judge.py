"""Scoring a trial's model on the validation ratings, with the best share of neighbours for it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.cached import cached_property
from ..._base.types import Integers
from ..._evaluation.held_out import HeldOut
from ..._evaluation.ranking import Relevant, metrics_of_hits
from ..._model.lists import LeftOut, best_for_users
from ..._model.neighbours import Neighbours
from ..._model.scorer import Blend, Scorer
from ..._model.state import State
from ..._problem.losses import ERROR_METRICS
from ..._problem.neighbours import NeighbourTable, find_neighbours
from ..._problem.rows import Interactions

SHARES = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)
_MOST_SCORES = 3e8  # in judging one trial's lists
_FEWEST_USERS, _MOST_USERS = 2000, 20_000
_SHORTLIST = 4  # times the length of a list, from the factors and again from the neighbours


def n_users_to_judge(n_items: int) -> int:
    return int(np.clip(_MOST_SCORES / n_items, _FEWEST_USERS, _MOST_USERS))


class Verdict(NamedTuple):
    score: float
    share: float  # of neighbours
    state: State  # with that share


class _Found(NamedTuple):
    """What follows from the neighbours alone, and so serves every trial with the same fading."""

    half_life: Any
    table: NeighbourTable
    shortlists: Integers


@dataclass
class Judge:
    """``least`` is the least relevant value, and ``seen`` the ratings that trials are fitted to."""

    held: HeldOut
    seen: Interactions
    metric: str
    k: int
    least: float | None
    seconds_for_neighbours: float = 0.0
    _found: _Found | None = None

    @cached_property
    def _relevant(self) -> Relevant:
        return self.held.relevant(self.seen, self.least, n_users_to_judge(self.held.ids.items.size))

    def is_better(self, score: float, than: float) -> bool:
        return score < than if self.metric in ERROR_METRICS else score > than

    def _shortlists(self, scorer: Scorer) -> Integers:
        rows, columns = self._relevant.rows, np.arange(scorer.n_items)
        left_out = LeftOut.seen_by(rows, self.seen)
        return best_for_users(scorer, rows, _SHORTLIST * self.k, columns, left_out)

    def _neighbours_for(self, state: State) -> _Found:
        if self._found is None or self._found.half_life != state.config.half_life:
            n_users, n_items = state.ids.users.size, state.ids.items.size
            began = time.perf_counter()
            table = find_neighbours(state.seen, n_items, state.n_threads)
            self.seconds_for_neighbours = time.perf_counter() - began
            without_factors = Scorer.of_biases(np.zeros(n_users), np.zeros(n_items))
            alone = replace(without_factors, blend=Blend(Neighbours(table), state.seen, 1.0))
            self._found = _Found(state.config.half_life, table, self._shortlists(alone))
        return self._found

    def _best_share(self, state: State, shares: Sequence[float]) -> Verdict:
        """Ranking all items for each share would be slow, so only two shortlists are ranked."""
        relevant, n_items = self._relevant, state.ids.items.size
        items = self._shortlists(state.scorer)
        if any(shares):
            found = self._neighbours_for(state)
            state = state.with_neighbours(found.table)
            items = np.sort(np.hstack([items, found.shortlists]))
            items[:, 1:][items[:, 1:] == items[:, :-1]] = -1

        rows, columns = relevant.rows.repeat(items.shape[1]), items.ravel()
        of_factors = state.scorer.factor_pairs(rows, columns.clip(0)).reshape(items.shape)
        of_neighbours = np.zeros(items.shape)
        if state.neighbours is not None:
            sums = state.neighbours.pairs(state.seen, rows, columns, state.n_threads)
            of_neighbours = sums.reshape(items.shape)
        cells = np.arange(len(items))[:, None] * n_items + items
        is_hit = np.isin(cells, relevant.lists * n_items + relevant.columns) & (items >= 0)

        def score(share: float) -> float:
            scores = np.where(items < 0, -np.inf, (1 - share) * of_factors + share * of_neighbours)
            scores[is_hit] = np.nextafter(scores[is_hit], -np.inf)  # a hit loses every tie
            best = np.argsort(-scores)[:, : self.k]
            hits = np.take_along_axis(is_hit, best, axis=1)
            offered = np.take_along_axis(items, best, axis=1)
            coverage = np.count_nonzero(np.bincount(offered[offered >= 0])) / n_items
            return metrics_of_hits(hits, relevant.n_relevant, self.k, coverage)[self.metric]

        scores = [score(share) for share in shares]
        share = shares[int(np.argmax(scores))]
        blended = replace(
            state,
            config=replace(state.config, neighbours=share),
            neighbours=state.neighbours if share else None,
        )
        return Verdict(max(scores), share, blended)

    def __call__(self, state: State, shares: Sequence[float]) -> Verdict:
        """The model is one without neighbours."""
        if self.metric in ERROR_METRICS:
            return Verdict(self.held.errors(state.scorer)[self.metric], 0.0, state)
        return self._best_share(state, shares)
