"""A model's lists in parts that can be sent to other processes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.memory import HoldsArrays
from .._base.types import Integers
from .._problem.event_log import EventLog
from .._problem.rows import Interactions
from .lists import LeftOut, as_columns, best_for_users
from .scorer import ScoredSide, Scorer
from .state import State


@dataclass(frozen=True, eq=False)
class UserBlock(HoldsArrays):
    """A run of users, with their items if their scores need those."""

    side: ScoredSide
    ids: NDArray[Any]
    histories: Interactions | None
    events: EventLog | None


@dataclass(frozen=True, eq=False)
class ListMaker(HoldsArrays):
    scorer: Scorer  # without users
    item_ids: NDArray[Any]
    columns: Integers
    n: int

    def __call__(self, users: UserBlock, seen: Interactions | None) -> dict[str, NDArray[Any]]:
        scorer = replace(
            self.scorer, users=users.side, histories=users.histories, events=users.events
        )
        rows = np.arange(len(users.ids))
        best, scores = best_for_users(
            scorer, rows, self.n, self.columns, LeftOut.seen_by(rows, seen)
        )
        return as_columns(best, scores, users.ids, self.item_ids)


class PortableLists:
    """The n best of ``columns`` for every user, leaving out ``seen``."""

    def __init__(self, state: State, n: int, columns: Integers, seen: Interactions | None) -> None:
        self.ids = state.ids
        self.n_rows = state.ids.users.size * min(n, len(columns))
        self.n_ratings = int(state.data.user_counts.sum())
        self._scorer = state.scorer
        self._seen = seen
        nobody, _ = self.users(0, 0)
        without_users = replace(
            self._scorer, users=nobody.side, histories=None, events=None, most_threads=1
        )
        self.maker = ListMaker(without_users, state.ids.items.ids, columns, n)

    def users(self, first: int, end: int) -> tuple[UserBlock, Interactions | None]:
        """Return the arguments of ``maker`` for a run of users."""
        rows, side = slice(first, end), self._scorer.users
        counts = None if side.counts is None else side.counts[rows]
        histories, seen = (
            None if each is None else each.run_of_rows(first, end)
            for each in (self._scorer.histories, self._seen)
        )
        part = ScoredSide(side.factors[rows], side.bias[rows], counts, side.stand_in)
        log = self._scorer.events
        events = None if log is None else log.run_of_rows(first, end)
        return UserBlock(part, self.ids.users.ids[rows], histories, events), seen
