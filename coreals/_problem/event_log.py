"""Each user's events in the order of their times. Events at one time are a basket."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.cached import cached_property
from .._base.container import Arrays, Header
from .._base.errors import InputError
from .._base.types import Doubles, Integers
from .rows import entries_of_rows
from .times import PLACES, TIME_UNITS, Times, TimeUnit


class Clock(NamedTuple):
    """The numbers are in seconds, or in the unit of times that are plain numbers."""

    unit: TimeUnit
    now: float  # the time of asking
    #: The length of time in which trends are measured. It is None without a horizon, and
    #: where the times only order each user's events and cannot be compared between users.
    period: float | None = None
    weight_unit: float = 1.0  # by which the given weights of events are divided

    def instants(self, times: Times | None) -> Doubles | None:
        """Return other times as it counts them; None if there are none, or they cannot be."""
        if times is None or times.unit == PLACES:
            return None
        try:
            return times.in_unit_of(self.unit, self.now).instants()
        except InputError:
            return None


class Baskets(NamedTuple):
    """For each event, where its basket begins and ends among the events."""

    starts: Integers
    ends: Integers

    @property
    def sizes(self) -> Integers:
        return self.ends - self.starts


@dataclass(frozen=True, eq=False)
class EventLog:
    """Events in CSR form, with a row for each user. A row is sorted by time, and then by item."""

    indptr: Integers
    items: NDArray[np.int32]
    times: Doubles
    weights: NDArray[np.float32]  # 1 for a typical event
    clock: Clock

    @classmethod
    def of(
        cls, n_users: int, users: Any, items: Any, times: Doubles, weights: Any, clock: Clock
    ) -> "EventLog":
        """Return the log of events that are in any order."""
        order = np.lexsort((weights, items, times, users))
        indptr = np.r_[0, np.cumsum(np.bincount(users, minlength=n_users))]
        columns = items[order].astype(np.int32), times[order], weights[order].astype(np.float32)
        return cls(indptr, *columns, clock)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def n_users(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def users(self) -> Integers:
        """The row of each event."""
        return np.arange(self.n_users).repeat(np.diff(self.indptr))

    @cached_property
    def baskets(self) -> Baskets:
        opens = np.ones(len(self) + 1, bool)
        np.not_equal(self.times[1:], self.times[:-1], out=opens[1:-1])
        opens[self.indptr] = True
        bounds = np.flatnonzero(opens)
        sizes = np.diff(bounds)
        return Baskets(bounds[:-1].repeat(sizes), bounds[1:].repeat(sizes))

    def last_times(self, otherwise: float) -> Doubles:
        """Return the time of each user's latest event, of shape (users,)."""
        has_events = np.diff(self.indptr) > 0
        times = np.full(self.n_users, otherwise)
        times[has_events] = self.times[self.indptr[1:][has_events] - 1]
        return times

    def times_after(self, users: Integers, places: Integers) -> Doubles:
        """Return times for new events that have only an order: after all of their user's own."""
        lasts = self.last_times(0.0)[users]
        if self.clock.period is None:
            return lasts + 1 + places
        # The least steps that keep them apart, so that they all count as happening now.
        now = np.maximum(lasts, self.clock.now)
        return now + 2 * np.spacing(np.abs(now) + 1) * (1 + places)

    def decayed(self, half_life: float) -> Doubles:
        """Return the weights, halved for each half-life before now. Later events count in full."""
        halvings = ((self.clock.now - self.times) / half_life).clip(0, 100)
        return self.weights * np.exp2(-halvings)

    def entries(self, indptr: Integers, chosen: Any) -> "EventLog":
        """Return the chosen events, in the rows that ``indptr`` marks off."""
        columns = self.items[chosen], self.times[chosen], self.weights[chosen]
        return EventLog(indptr, *columns, self.clock)

    def take(self, rows: Integers) -> "EventLog":
        """Return a copy of a few rows, at a cost that depends on them alone. Row -1 is empty."""
        return self.entries(*entries_of_rows(self.indptr, rows))

    def run_of_rows(self, first: int, end: int) -> "EventLog":
        """Return a view of consecutive rows."""
        starts = self.indptr[first : end + 1]
        return self.entries(starts - starts[0], slice(starts[0], starts[-1]))

    def subset(self, keep: NDArray[np.bool_]) -> "EventLog":
        """Return the events where ``keep`` is true, in the same rows."""
        chosen = np.flatnonzero(keep)
        return self.entries(np.searchsorted(chosen, self.indptr), chosen)

    def at(self, now: float) -> "EventLog":
        """Return the same events with another time of asking."""
        return replace(self, clock=self.clock._replace(now=now))

    def before(self, time: float) -> "EventLog":
        """Return the log as it was at an earlier time."""
        return self.subset(self.times < time).at(time)

    def grown(self, n_users: int) -> "EventLog":
        return replace(self, indptr=np.pad(self.indptr, (0, n_users - self.n_users), mode="edge"))

    def joined(self, new: "EventLog") -> "EventLog":
        """Return both logs' events, with the clock of ``new``, which may have more rows."""
        old = self.grown(new.n_users)
        touched = np.flatnonzero(np.diff(new.indptr))
        theirs = old.take(touched)
        both = EventLog.of(
            new.n_users,
            np.r_[touched[theirs.users], new.users],
            np.r_[theirs.items, new.items],
            np.r_[theirs.times, new.times],
            np.r_[theirs.weights, new.weights],
            new.clock,
        )
        # Each row comes whole, from the old log or from the one that was just sorted.
        is_touched = np.diff(new.indptr) > 0
        indptr = old.indptr + new.indptr
        was_touched = is_touched.repeat(np.diff(old.indptr))
        is_sorted = is_touched.repeat(np.diff(indptr))

        def column(before: NDArray[Any], now: NDArray[Any]) -> NDArray[Any]:
            result = np.empty(indptr[-1], before.dtype)
            result[is_sorted], result[~is_sorted] = now, before[~was_touched]
            return result

        items, times = column(old.items, both.items), column(old.times, both.times)
        return EventLog(indptr, items, times, column(old.weights, both.weights), new.clock)

    def to_file(self) -> tuple[Header, Arrays]:
        header = self.clock._asdict() | {"unit": self.clock.unit.name}
        names = "indptr", "items", "times", "weights"
        return header, {f"event_{name}": getattr(self, name) for name in names}

    @classmethod
    def from_file(cls, header: Header, arrays: Arrays, shape: tuple[int, int]) -> "EventLog":
        """Return what was saved, or raise ValueError if it does not fit a model of this shape."""
        columns = [arrays[f"event_{name}"] for name in ("indptr", "items", "times", "weights")]
        indptr, items, times, weights = columns
        is_sound = (
            [each.dtype.name for each in columns] == ["int64", "int32", "float64", "float32"]
            and indptr.shape == (shape[0] + 1,)
            and items.shape == times.shape == weights.shape == (indptr[-1],)
            and indptr[0] == 0
            and (np.diff(indptr) >= 0).all()
            and 0 <= items.min(initial=0) <= items.max(initial=0) < shape[1]
        )
        if not is_sound:
            raise ValueError("the arrays of the events do not fit together")
        period = None if header["period"] is None else float(header["period"])
        unit, now = TIME_UNITS[header["unit"]], float(header["now"])
        clock = Clock(unit, now, period, float(header["weight_unit"]))
        return cls(indptr, items, times, weights, clock)
