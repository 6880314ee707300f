"""How far ahead a model looks, and the latest parts of a log that have the shape of that task."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.advice import setting, warn, with_remedies
from .._base.types import Doubles, Integers
from .decay import check_duration, length_of
from .event_log import EventLog
from .times import PLACES, PLAIN, TimeUnit

NEXT = "next"
_MOST_PERIODS = 4
_MOST_HELD_OUT = 0.3  # of the events, in all the periods
#: However short the horizon, a period has this share of the events, or this many if that is less.
_LEAST_SHARE, _ENOUGH_EVENTS = 0.025, 20_000
_STRAY_SHARE = 0.001


def check_horizon(name: str, value: Any) -> float | str:
    is_next = isinstance(value, str) and value == NEXT
    return value if is_next else check_duration(name, value, f"{NEXT!r}, ")


def is_only_an_order(users: Integers, times: Doubles, unit: TimeUnit) -> bool:
    """Return whether the times count each user's events, and so cannot be compared between users.

    Then most users begin together, and they end when their events run out. ``users`` rise.
    """
    if unit != PLAIN:
        return unit == PLACES
    starts = np.flatnonzero(np.diff(users, prepend=-1))
    firsts, lasts = np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)
    least, most = firsts.min(), lasts.max()
    begin_together = np.mean(firsts <= least + 1) > 0.5
    end_together = np.mean(lasts >= most - 0.05 * (most - least)) > 0.5
    return bool(least == most or (begin_together and not end_together))


def present(times: Doubles, horizon: float | str, log: EventLog) -> float:
    """Return the latest of these times, but for a few that come long after all the others.

    Those would leave nothing recent. ``log`` has the events so far, which set what is long.
    """
    n_suspects = min(2 + int(_STRAY_SHARE * len(log)), len(log) // 20, len(times) - 1)
    latest = np.sort(np.partition(times, -n_suspects - 1)[-n_suspects - 1 :])
    span = latest[0] - np.quantile(log.times, 0.05, method="lower")
    gaps = np.flatnonzero(np.diff(latest) > span / 2)
    if span <= 0 or len(gaps) == 0:
        return float(latest[-1])
    now, show = float(latest[gaps[0]]), log.clock.unit.show
    problem = (
        f"with {setting('horizon', horizon)}, the present is taken to be {show(now)}, although "
        f"{np.count_nonzero(latest > now):,} events come long after it, up to {show(latest[-1])}"
    )
    warn(with_remedies(problem, "check their times"))
    return now


def length_of_horizon(horizon: float | str, log: EventLog) -> float:
    """Return it in the numbers of the log's times. That of the next event is 0."""
    if horizon == NEXT:
        return 0.0
    return length_of("horizon", horizon, log.clock.now, log.clock.unit)


def period_starts(log: EventLog, length: float, most: int = _MOST_PERIODS) -> list[float]:
    """Return the rising times at which the latest few periods of at least this length begin.

    Each ends where the next begins, and the last now. They leave most of the events before them.
    """
    times = np.sort(log.times).clip(max=log.clock.now)
    n_least = int(np.clip(_LEAST_SHARE * len(times), 1, _ENOUGH_EVENTS))
    n_before = int((1 - _MOST_HELD_OUT) * len(times))
    starts: list[float] = []
    end, n_left = log.clock.now, len(times)
    while len(starts) < most and n_left > n_least:
        start = min(end - length, float(times[n_left - n_least]))
        if length and start == end - length and not starts:
            start = float(np.nextafter(start, np.inf))  # so that a day of daily times is one day
        end, n_left = start, int(np.searchsorted(times, start))
        if n_left < n_before:
            break
        starts.insert(0, start)
    if starts or times[0] == times[-1]:
        return starts
    # The log is too short for a whole period, so a shorter one stands in.
    return [float(max(times[n_before], times[np.searchsorted(times, times[0], "right")]))]


def with_horizon(log: EventLog, horizon: float | str) -> EventLog:
    """Return the log with the clock of a model that has this horizon."""
    length = length_of_horizon(horizon, log)
    if is_only_an_order(log.users, log.times, log.clock.unit):
        return log
    log = log.at(present(log.times, horizon, log))
    starts = period_starts(log, length)
    if not starts:
        return log
    spans = np.diff([*starts, log.clock.now])
    period = float(np.median(spans[spans > 0])) if spans.max() > 0 else float(np.ptp(log.times))
    return replace(log, clock=log.clock._replace(period=period))
