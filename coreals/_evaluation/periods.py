"""Successive splits by time: each trains on all that came before its held-out part."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from .._base.advice import adjust, with_remedies
from .._base.errors import InputError
from .._base.types import Doubles, Integers
from .._data.events import keep_events, order_of, pairs_of_events, users_of_pairs
from .._data.ratings import Ratings
from .._problem.decay import length_of
from .._problem.horizon import NEXT, is_only_an_order, latest_periods, least_in_a_period, present

_HELD_OUT = 0.1  # of the events in each period, without a duration; but at most half in all


def _periods_after_by_user(users: Integers, times: Doubles, length: float) -> Integers:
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


def has_only_an_order(ratings: Ratings) -> bool:
    """Return whether their times count each user's events. It refuses ratings that have none."""
    times = order_of(ratings, "a temporal split")
    users = users_of_pairs(ratings)[pairs_of_events(ratings)]
    return is_only_an_order(users, times.instants(), times.unit)


def _periods_after(ratings: Ratings, n_periods: int, horizon: float | str | None) -> Integers:
    """Return how many periods come after that of each event."""
    times = order_of(ratings, "a temporal split")
    instants, length = times.instants(), 0.0
    if horizon is not None and horizon != NEXT:
        length = length_of("horizon", horizon, float(instants.max()), times.unit)
    users = users_of_pairs(ratings)[pairs_of_events(ratings)]
    if is_only_an_order(users, instants, times.unit):
        return _periods_after_by_user(users, instants, length)
    n_least = max(int(min(_HELD_OUT, 0.5 / n_periods) * len(instants)), 1)
    if length:
        n_least = min(n_least, least_in_a_period(len(instants)))
    periods = latest_periods(
        np.sort(instants).clip(max=present(instants, instants)), length, n_least
    )
    starts = sorted(start for start, _ in islice(periods, n_periods))
    return len(starts) - np.searchsorted(starts, instants, "right")


def successive_splits(
    ratings: Ratings, n_periods: int, horizon: float | str | None
) -> Iterator[tuple[Ratings, Ratings]]:
    """Yield the training and the test part of each of the latest periods, the earliest first.

    A period is as long as a horizon that is a duration, or longer if that holds few events.
    Where the times only order each user's events, it is each user's own.
    """
    after = _periods_after(ratings, n_periods, horizon)
    is_there: NDArray[np.bool_] = np.isin(np.arange(n_periods), after)
    if not is_there.all() or after.max() < n_periods:
        periods = "a period" if n_periods == 1 else f"{n_periods} periods"
        problem = f"the ratings do not fill {periods} and leave some before to train on"
        remedies = adjust("lower {}", "folds"), adjust("shorten {}", "horizon"), "check the times"
        raise InputError(with_remedies(problem, *remedies))
    for n_later in reversed(range(n_periods)):
        test = keep_events(ratings, after == n_later)
        test._follows_training = True
        yield keep_events(ratings, after > n_later), test
