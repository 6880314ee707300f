"""A model's lists in parts that can be sent to other processes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.memory import HoldsArrays
from .._base.types import Integers
from .._problem.rows import Interactions
from .lists import LeftOut, as_columns, best_for_users, scored
from .scorer import ScoredSide, Scorer
from .state import State


def _known(value: Any) -> Any:
    return value


def _detached(side: ScoredSide, rows: slice) -> ScoredSide:
    """Some rows of a side, without the functions that refer to the whole model."""
    unrated = side.unrated()
    return ScoredSide(
        side.factors[rows],
        side.bias[rows],
        partial(_known, None if unrated is None else unrated[rows]),
        partial(_known, side.stand_in()),
    )


def _starting_from(scorer: Scorer, histories: Interactions | None) -> Scorer:
    """For the parts of a score that start from a user's items."""
    blend, resemblance = scorer.blend, scorer.resemblance
    if histories is None:
        return scorer
    return replace(
        scorer,
        blend=None if blend is None else blend._replace(seen=histories),
        resemblance=None if resemblance is None else resemblance._replace(seen=histories),
    )


def _histories(scorer: Scorer, first: int, end: int) -> Interactions | None:
    part = scorer.blend or scorer.resemblance
    return None if part is None else part.seen.run_of_rows(first, end)


@dataclass(frozen=True, eq=False)
class Users(HoldsArrays):
    """A run of users, with their items if their scores need those."""

    side: ScoredSide
    ids: NDArray[Any]
    histories: Interactions | None


@dataclass(frozen=True, eq=False)
class ListMaker(HoldsArrays):
    scorer: Scorer  # without users
    item_ids: NDArray[Any]
    columns: Integers
    n: int

    def __call__(self, users: Users, seen: Interactions | None) -> dict[str, NDArray[Any]]:
        side, user_ids, histories = users.side, users.ids, users.histories
        scorer = _starting_from(replace(self.scorer, users=side), histories)
        rows = np.arange(len(user_ids))
        best = best_for_users(scorer, rows, self.n, self.columns, LeftOut.seen_by(rows, seen))
        return as_columns(*scored(scorer, rows, best), user_ids, self.item_ids)


class PortableLists:
    """The n best of ``columns`` for every user, leaving out ``seen``."""

    def __init__(self, state: State, n: int, columns: Integers, seen: Interactions | None) -> None:
        self.ids = state.ids
        self.n_rows = state.ids.users.size * min(n, len(columns))
        self.n_ratings = int(state.data.user_counts.sum())
        self._scorer = scorer = state.scorer
        self._seen = seen
        without_users = replace(
            _starting_from(scorer, _histories(scorer, 0, 0)),
            users=_detached(scorer.users, slice(0)),
            items=_detached(scorer.items, slice(None)),
            popularity=partial(_known, scorer.popularity()),
            most_threads=1,
        )
        self.maker = ListMaker(without_users, state.ids.items.ids, columns, n)

    def users(self, first: int, end: int) -> tuple[Users, Interactions | None]:
        rows = slice(first, end)
        histories = _histories(self._scorer, first, end)
        users = Users(_detached(self._scorer.users, rows), self.ids.users.ids[rows], histories)
        return users, None if self._seen is None else self._seen.run_of_rows(first, end)
