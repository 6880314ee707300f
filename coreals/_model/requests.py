"""A model's lists: the candidates, their exact scores, and the choice among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.progress import Bar
from .._base.types import Doubles, Integers, Reals
from .._problem.rows import Interactions
from . import fold, lists
from .diversity import Diversity
from .index.searcher import Searcher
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

    def _candidates(self, factors: Reals, history: Interactions | None) -> Integers:
        """For a user who has these factors and these items."""
        seen = np.empty(0, np.int32)
        if history is not None and self.exclude_seen:
            seen = history.indices
        were_eligible = self.eligible[seen]
        self.eligible[seen] = False  # for a moment: a copy would cost as much as the search
        if self.searcher is None:
            columns = np.flatnonzero(self.eligible)
        else:
            columns = self.searcher.for_user(factors, history, self.eligible, self._pool_size)
        self.eligible[seen] = were_eligible
        return columns

    def _pool_of_user(self, row: int) -> tuple[Integers, Doubles]:
        state, scorer, history = self.state, self.state.scorer, None
        if row >= 0 and (self.exclude_seen or isinstance(state.data.held, Interactions)):
            history = state.seen.run_of_rows(row, row + 1)
        (factors, _), _ = scorer.users.rows(np.array([row]))
        columns = self._candidates(factors[0], history)
        scores = scorer.pairs(np.full(len(columns), row), columns)
        best = lists.best_of(scores, self._pool_size)
        return columns[best], scores[best]

    def _chosen(self, pool: Integers, scores: Doubles) -> tuple[Integers, Doubles]:
        places = self.diversity.choose(pool[None], scores[None], self.n)[0]
        return pool[places], scores[places]

    def for_user(self, row: int) -> tuple[Integers, Doubles]:
        """An unknown user is at -1."""
        return self._chosen(*self._pool_of_user(row))

    def for_new_user(
        self, rated: Integers, values: Doubles, described: Any
    ) -> tuple[Integers, Doubles]:
        state = self.state
        user = fold.fold_in(state, rated, values, described)
        nothing_was_learnt = not (user.factors.any() or user.bias)
        is_cold = nothing_was_learnt and not state.data.counts.items[rated].any()
        history = Interactions.from_row(rated, values)
        if is_cold:
            if self.exclude_seen:
                self.eligible[rated] = False
            return self.for_user(-1)
        columns = self._candidates(user.factors, history)
        scores = state.scorer.of_new_user(user, history, columns)
        best = lists.best_of(scores, self._pool_size)
        return self._chosen(columns[best], scores[best])

    def _pools_one_by_one(self, rows: Integers, progress: bool) -> Integers:
        pools = lists.empty_lists(len(rows), min(self._pool_size, int(self.eligible.sum())))
        with Bar(progress, len(rows), "recommend", "user") as bar:
            for pool, row in zip(pools, rows.tolist(), strict=True):
                found, _ = self._pool_of_user(row)
                pool[: len(found)] = found
                bar.advance()
        return pools

    def for_users(self, rows: Integers, progress: bool) -> tuple[Integers, Doubles]:
        """A row for each, which ends in -1s where too few items qualify."""
        scorer = self.state.scorer
        if self.searcher is None:
            left_out = lists.LeftOut.seen_by(rows, self.state.seen if self.exclude_seen else None)
            columns = np.flatnonzero(self.eligible)
            pools = lists.best_for_users(scorer, rows, self._pool_size, columns, left_out, progress)
        else:
            pools = self._pools_one_by_one(rows, progress)
        pools, scores = lists.scored(scorer, rows, pools)
        places = self.diversity.choose(pools, scores, self.n)
        return np.take_along_axis(pools, places, 1), np.take_along_axis(scores, places, 1)
