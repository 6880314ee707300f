"""How far ahead a model looks, and the latest parts of a log that have the shape of that task."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from .._base.advice import setting, warn, with_remedies
from .._base.types import Doubles, Integers
from .decay import check_duration, length_of
from .event_log import Clock, EventLog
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

    Then a user's numbers run on without a gap. Or else most users begin together, and end when
    their events run out. ``users`` rise.
    """
    if unit != PLAIN:
        return unit == PLACES
    starts = np.flatnonzero(np.diff(users, prepend=-1))
    firsts, lasts = np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)
    counts, least, most = np.diff(starts, append=len(users)), firsts.min(), lasts.max()
    has_no_gap = (lasts - firsts + 1 == counts)[counts > 1]
    begin_together = np.mean(firsts == least) > 0.5
    end_together = np.mean(lasts >= most - 0.05 * (most - least)) > 0.5
    are_counted = has_no_gap.sum() > 0.9 * len(has_no_gap)
    return bool(least == most or are_counted or (begin_together and not end_together))


def present(times: Doubles, so_far: Doubles) -> float:
    """Return the latest of the times, but for a few that come long after all the others.

    Those would leave nothing recent. The times ``so_far`` set what is long, and what is a few.
    """
    n_suspects = min(2 + int(_STRAY_SHARE * len(so_far)), len(so_far) // 20, len(times) - 1)
    latest = np.sort(np.partition(times, -n_suspects - 1)[-n_suspects - 1 :])
    span = latest[0] - np.quantile(so_far[:: 1 + len(so_far) // 10_000], 0.05, method="lower")
    gaps = np.flatnonzero(np.diff(latest) > span / 2)
    return float(latest[gaps[0] if span > 0 and len(gaps) else -1])


def warn_of_strays(times: Doubles, clock: Clock, horizon: float | str) -> None:
    """Warn of any of these times that are after the present."""
    if n_strays := np.count_nonzero(times > clock.now):
        problem = (
            f"with {setting('horizon', horizon)}, the present is taken to be "
            f"{clock.unit.show(clock.now)}, although it is long before {n_strays:,} of the events, "
            f"which go up to {clock.unit.show(times.max())}"
        )
        warn(with_remedies(problem, "check their times"))


def length_of_horizon(horizon: float | str, log: EventLog) -> float:
    """Return it in the numbers of the log's times. That of the next event is 0."""
    if horizon == NEXT:
        return 0.0
    return length_of("horizon", horizon, log.clock.now, log.clock.unit)


def least_in_a_period(n_events: int) -> int:
    return int(np.clip(_LEAST_SHARE * n_events, 1, _ENOUGH_EVENTS))


def latest_periods(times: Doubles, length: float, n_least: int) -> Iterator[tuple[float, int]]:
    """Yield the start of each period, the latest first, and how many of the times are before it.

    The times rise, and end at the present. A period has at least this length and so many of them.
    """
    end, n_left = float(times[-1]), len(times)
    while n_left > n_least:
        start = min(end - length, float(times[n_left - n_least]))
        if length and start == times[-1] - length:
            start = float(np.nextafter(start, np.inf))  # so that a day of daily times is one day
        end, n_left = start, int(np.searchsorted(times, start))
        if n_left:
            yield start, n_left


def period_starts(log: EventLog, length: float) -> list[float]:
    """Return the rising starts of the periods that a fit holds out, which leave most events."""
    times = np.sort(log.times).clip(max=log.clock.now)
    n_before = int((1 - _MOST_HELD_OUT) * len(times))
    periods = islice(latest_periods(times, length, least_in_a_period(len(times))), _MOST_PERIODS)
    starts = sorted(start for start, n_left in periods if n_left >= n_before)
    if starts or times[0] == times[-1]:
        return starts
    # The log is too short for a whole period, so a shorter one stands in.
    return [float(max(times[n_before], times[np.searchsorted(times, times[0], "right")]))]


def with_horizon(log: EventLog, horizon: float | str) -> EventLog:
    """Return the log with the clock of a model that has this horizon."""
    length = length_of_horizon(horizon, log)
    if is_only_an_order(log.users, log.times, log.clock.unit):
        return log
    log = log.at(present(log.times, log.times))
    warn_of_strays(log.times, log.clock, horizon)
    starts = period_starts(log, length)
    if not starts:
        return log
    spans = np.diff([*starts, log.clock.now])
    period = float(np.median(spans[spans > 0])) if spans.max() > 0 else float(np.ptp(log.times))
    return replace(log, clock=log.clock._replace(period=period))
