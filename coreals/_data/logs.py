"""From ratings to the log of events that a model keeps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.advice import earlier_call, offer, setting, with_remedies
from .._base.errors import InputError
from .._base.types import Doubles, Integers
from .._problem.event_log import Clock, EventLog
from .._problem.horizon import is_only_an_order, present, with_horizon
from .._problem.times import Times
from .._problem.units import typical_weight
from .events import events_of, has_times, order_of, pairs_of_events, users_of_pairs
from .ratings import Ratings

_MOST_RECENT = 100_000  # the events that a model without a horizon keeps
_LIGHTEST, _HEAVIEST = 1e-6, 1e6  # in typical weights


class Events(NamedTuple):
    """Those that show a liking, in no order: all ratings, or the counts that are positive."""

    users: Integers
    items: NDArray[Any]
    times: Times | None
    weights: Doubles | None

    @classmethod
    def of(cls, ratings: Ratings, are_counts: bool) -> "Events":
        """Return a pair's events one by one if they add up, and else the one that stands for it."""
        if ratings._log is not None and ratings._log.rule == "sum":
            columns, pairs = events_of(ratings)[0], pairs_of_events(ratings)
        else:
            columns, pairs = ratings._columns, np.arange(len(ratings))
        if are_counts and columns.values.min() <= 0:
            is_liked = columns.values > 0
            columns, pairs = columns.take(is_liked), pairs[is_liked]
        times = None
        if columns.times is not None:
            times = Times(columns.times, order_of(ratings, "events").unit)
        users, items = users_of_pairs(ratings)[pairs], ratings.matrix.indices[pairs]
        return cls(users, items, times, columns.weights)

    def in_units(self, weight_unit: float) -> Doubles:
        """Return the weights, of shape (events,)."""
        if self.weights is None:
            return np.ones(len(self.users))
        return (self.weights / weight_unit).clip(_LIGHTEST, _HEAVIEST)


def log_for_horizon(ratings: Ratings, horizon: float | str) -> EventLog:
    """Return all the events, with the clock of a model that has this horizon."""
    events = Events.of(ratings, are_counts=True)
    if events.times is None:
        reader = earlier_call("read_ratings", time=...)
        raise InputError(
            with_remedies(
                f"{setting('horizon', horizon)} needs the time of each event: a date, or its "
                "place in its user's order",
                offer("name their column with {}", time=...)
                or f"give a table with a column named 'time', or name the column in {reader}",
                "give a file with a line for each user, oldest item first",
            )
        )
    if len(events.users) == 0:
        raise InputError(f"{setting('horizon', horizon)} needs some counts that are positive")
    unit = 1.0 if events.weights is None else typical_weight(events.weights)
    instants = events.times.instants()
    clock = Clock(events.times.unit, float(instants.max()), weight_unit=unit)
    columns = events.users, events.items, instants, events.in_units(unit)
    return with_horizon(EventLog.of(ratings.shape[0], *columns, clock), horizon)


def among_latest(instants: Doubles) -> NDArray[np.bool_]:
    """Return which events a model without a horizon keeps, for the baseline of recent items."""
    n_dropped = len(instants) - _MOST_RECENT
    if n_dropped <= 0:
        return np.ones(len(instants), bool)
    cut = np.partition(instants, n_dropped)[n_dropped]
    is_later = instants > cut
    tied = np.flatnonzero(instants == cut)
    n_more = _MOST_RECENT - np.count_nonzero(is_later)
    is_later[tied[np.arange(n_more) * len(tied) // n_more]] = True
    return is_later


def recent_log(ratings: Ratings, are_counts: bool) -> EventLog | None:
    """Return the latest events; None without times that can be compared between users."""
    if not has_times(ratings):
        return None
    users, items, times, _ = Events.of(ratings, are_counts)
    if times is None or len(users) == 0:
        return None
    instants = times.instants()
    if is_only_an_order(users, instants, times.unit):
        return None
    kept = np.flatnonzero(among_latest(instants))
    columns = users[kept], items[kept], instants[kept], np.ones(len(kept))
    return EventLog.of(ratings.shape[0], *columns, Clock(times.unit, present(instants, instants)))
