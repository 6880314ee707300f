"""Taking the events of an update into a model's log."""

import numpy as np

from .._base.types import Doubles, Integers, Pair
from .._data.logs import Events, among_latest
from .._data.ratings import Ratings
from .._problem.event_log import EventLog
from .._problem.horizon import present, warn_of_strays
from .._problem.times import PLACES, Times
from .state import State


def _instants(log: EventLog, users: Integers, times: Times | None) -> Doubles:
    """Return the times of new events. Without any, each user's are one basket after their last."""
    if times is None:
        return log.times_after(users, np.zeros_like(users))
    if PLACES in (times.unit, log.clock.unit):
        return log.times_after(users, np.unique(times.timestamps, return_inverse=True)[1])
    return times.in_unit_of(log.clock.unit, log.clock.now).instants()


def advanced(log: EventLog, instants: Doubles) -> EventLog:
    """Return it as of these new times. Once enough events follow a pause, they are no strays.

    Times that were made up, by the least steps after another, do not count toward that.
    """
    now = log.clock.now
    later = np.r_[log.times[log.times > now], instants[instants > now]]
    distinct, places = np.unique(later, return_inverse=True)
    is_given = np.diff(distinct, prepend=-np.inf) > 4 * np.spacing(np.abs(distinct) + 1)
    now = present(np.r_[now, later[is_given[places]]], log.times)
    next_given = distinct[is_given & (distinct > now)].min(initial=np.inf)
    return log.at(float(distinct[distinct < next_given].max(initial=now)))


def _with_all(log: EventLog, new: Events, horizon: float | str) -> EventLog:
    instants = _instants(log, new.users, new.times)
    weights = new.in_units(log.clock.weight_unit)
    if log.clock.period is not None:
        log = advanced(log, instants)
        warn_of_strays(instants, log.clock, horizon)
    return log.joined(EventLog.of(log.n_users, new.users, new.items, instants, weights, log.clock))


def _with_latest(log: EventLog, new: Events) -> EventLog | None:
    """Return None if the new times are in another unit. No score needs them, so that is allowed."""
    has_times = new.times is not None and new.times.unit != PLACES
    now = np.full(len(new.users), log.clock.now)
    if (instants := log.clock.instants(new.times) if has_times else now) is None:
        return None
    clock = advanced(log, instants).clock
    ones = np.ones(len(instants))
    log = log.joined(EventLog.of(log.n_users, new.users, new.items, instants, ones, clock))
    return log.subset(among_latest(log.times))


def with_new_events(state: State, ratings: Ratings, positions: Pair[Integers]) -> EventLog | None:
    """Return the state's log with these ratings, whose rows and columns have these positions."""
    log, horizon = state.events, state.config.horizon
    if log is None:
        return None
    new = Events.of(ratings, state.loss.values_are_counts)
    if len(new.users) == 0:
        return log
    new = new._replace(users=positions.users[new.users], items=positions.items[new.items])
    return _with_latest(log, new) if horizon is None else _with_all(log, new, horizon)
