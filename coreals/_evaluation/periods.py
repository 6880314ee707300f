"""Successive splits by time: each trains on all that came before its held-out part."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._base.advice import adjust, with_remedies
from .._base.errors import InputError
from .._base.types import Doubles, Integers
from .._data.events import keep_events, order_of, pairs_of_events, users_of_pairs
from .._data.ratings import Ratings
from .._problem.decay import length_of
from .._problem.horizon import NEXT, is_only_an_order

_HELD_OUT = 0.1  # of the events in each period, without a duration; but at most half in all


def _by_user(users: Integers, times: Doubles, length: float) -> Integers:
    """Return how many baskets, or stretches of this length, come after each event of its user.

    A user's first events are never held out, so they get a number above any fold's.
    """
    order = np.lexsort((times, users))
    users, times = users[order], times[order]
    firsts, lasts = np.searchsorted(users, users), np.searchsorted(users, users, "right") - 1
    baskets = np.cumsum(np.diff(times, prepend=times[0]) != 0)
    later = (times[lasts] - times) // length if length else baskets[lasts] - baskets
    result = np.empty(len(order), np.int64)
    result[order] = np.where(later == later[firsts], np.iinfo(np.int64).max, later)
    return result


def _periods_after(ratings: Ratings, n_periods: int, horizon: float | str | None) -> Integers:
    """Return how many periods come after that of each event."""
    times = order_of(ratings, "a temporal split")
    instants, users = times.instants(), users_of_pairs(ratings)[pairs_of_events(ratings)]
    newest, length = float(instants.max()), 0.0
    if horizon not in (None, NEXT):
        length = length_of("horizon", horizon, newest, times.unit)
    if is_only_an_order(users, instants, times.unit):
        return _by_user(users, instants, length)
    if length:
        return ((newest - instants) // length).astype(np.int64)
    shares = 1 - min(_HELD_OUT, 0.5 / n_periods) * np.arange(n_periods, 0, -1)
    cuts = np.quantile(instants, shares, method="higher")
    return n_periods - np.searchsorted(cuts, instants, "right")


def successive_splits(
    ratings: Ratings, n_periods: int, horizon: float | str | None
) -> Iterator[tuple[Ratings, Ratings]]:
    """Yield the training and the test part of each of the latest periods, the earliest first.

    A period is as long as a horizon that is a duration. Where the times only order each user's
    events, it is each user's own.
    """
    after = _periods_after(ratings, n_periods, horizon)
    is_there: NDArray[np.bool_] = np.isin(np.arange(n_periods), after)
    if not is_there.all() or after.max() < n_periods:
        problem = (
            f"the ratings do not fill {n_periods} periods and leave some before them to train on"
        )
        remedies = adjust("lower {}", "folds"), adjust("shorten {}", "horizon"), "check the times"
        raise InputError(with_remedies(problem, *remedies))
    for n_later in reversed(range(n_periods)):
        test = keep_events(ratings, after == n_later)
        test._follows_training = True
        yield keep_events(ratings, after > n_later), test
