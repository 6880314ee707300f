"""Time decay: the weight of an event halves with each half-life before the newest event."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import adjust, setting, warn, with_remedies
from .._base.types import Doubles
from .times import DATES, PLAIN, SERIAL_DAYS, TIME_UNITS, Times, TimeUnit

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400, "y": 365.25 * 86_400}
_DURATION = re.compile(rf"(\d+\.?\d*(?:e[+-]?\d+)?) ?({'|'.join(SECONDS)})")
_MOST_HALVINGS = 40  # so that no weight is zero in float32, even when multiplied by another
_MOST_DAYS = 73_000  # all that spreadsheet dates span
_JANUARY_1970 = 31 * 86_400
_LONG_GAP = 3  # half-lives without an event
_FAR = 30  # how many times too large or small an instant is if it is in another unit


def _seconds(duration: str) -> float | None:
    found = _DURATION.fullmatch(duration)
    return None if found is None else float(found[1]) * SECONDS[found[2]]


def number_or_duration(text: str) -> float | str:
    """Return the value of a flag."""
    try:
        return float(text)
    except ValueError:
        return text


def check_duration(name: str, value: Any, alternative: str = "") -> float | str:
    """Return a number in the units of the times, or a duration as text."""
    allowed = f"{alternative}a positive number, or a duration such as '30d' in {', '.join(SECONDS)}"
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, datetime.timedelta):
        value = f"{value.total_seconds()}s"
    size = _seconds(value) if isinstance(value, str) else check.non_negative(name, value)
    if not size or not np.isfinite(size):
        check.refuse(name, value, allowed)
    return value if isinstance(value, str) else size


def length_of(name: str, duration: float | str, now: float, unit: TimeUnit) -> float:
    """Return an option's duration in seconds, or in the unit of times that are plain numbers."""
    if isinstance(duration, str):
        if unit.seconds is None:
            allowed = f"a number in the units of the times, which are not dates but up to {now:g}"
            check.refuse(name, duration, allowed)
        return _seconds(duration) or 0.0
    if unit == SERIAL_DAYS and duration > _MOST_DAYS:  # it is meant for their timestamps
        return duration
    return duration * (unit.seconds or 1)


@dataclass(frozen=True)
class Decay:
    """The numbers are in seconds, or in the unit of times that are plain numbers."""

    half_life: float
    now: float  # the time of the newest event, which has the weight 1
    unit: TimeUnit

    @classmethod
    def of(cls, half_life: float | str, now: float, unit: TimeUnit) -> "Decay":
        """Return the decay that the option asks for."""
        return cls(length_of("half_life", half_life, now, unit), now, unit)

    def advanced(self, instants: Doubles) -> "Decay":
        """Return it as of the newest of these times, if that is later than its own."""
        return replace(self, now=float(instants.max(initial=self.now)))

    def halvings(self, instants: Doubles) -> Doubles:
        return (self.now - instants) / self.half_life

    def weights(self, instants: Doubles) -> Doubles:
        return np.exp2(-self.halvings(instants).clip(0, _MOST_HALVINGS))

    def to_file(self) -> dict[str, Any]:
        return {"half_life": self.half_life, "now": self.now, "unit": self.unit.name}

    @classmethod
    def from_file(cls, saved: dict[str, Any]) -> "Decay":
        return cls(float(saved["half_life"]), float(saved["now"]), TIME_UNITS[saved["unit"]])


def _strays_ahead(decay: Decay, instants: Doubles, total: float) -> str | None:
    """Return a description of a few events that come long after the rest, and erase them."""
    halvings = decay.halvings(instants)
    is_recent = halvings <= _LONG_GAP
    n_recent = np.count_nonzero(is_recent)
    if 2 * n_recent >= len(instants):
        return None
    earlier = instants[~is_recent]
    without_them = replace(decay, now=float(earlier.max()))
    gap = (instants[is_recent].min() - without_them.now) / decay.half_life
    if gap <= _LONG_GAP or without_them.weights(earlier).sum() <= total:
        return None
    return (
        f"the newest {n_recent:,}, up to {decay.unit.show(decay.now)}, come long after all the "
        f"others, which end at {decay.unit.show(without_them.now)}"
    )


def find_fault(decay: Decay, instants: Doubles) -> str | None:
    """Return why the decay leaves almost nothing of events at these times; None if it does not."""
    n, total = len(instants), float(decay.weights(instants).sum())
    cause = _strays_ahead(decay, instants, total)
    if cause is None and total < max(n / 500, min(n / 20, 50)):
        length = f"{decay.half_life:g}" + ("" if decay.unit == PLAIN else " seconds")
        cause = (
            f"it is {length}, the newest time is {decay.unit.show(decay.now)}, and half of the "
            f"times are before {decay.unit.show(float(np.median(instants)))}"
        )
    return cause and f"leaves the weight of only {total:,.0f} of the {n:,} ratings: {cause}"


def warn_of_decay(half_life: float | str, fault: str) -> None:
    remedies = "check the times", adjust("raise {}", "half_life")
    warn(with_remedies(f"{setting('half_life', half_life)} {fault}", *remedies))


def warn_of_odd_times(half_life: float | str, times: Times) -> None:
    """Warn of times that were converted in a wrong unit, or are not in the unit of the others."""
    numbers = times.timestamps
    if times.unit == DATES and numbers.min() > 0 and numbers.max() < _JANUARY_1970:
        fault = "finds every time in January 1970, as after converting Unix times in a wrong unit"
        warn_of_decay(half_life, fault)
    elif times.unit not in (PLAIN, DATES, SERIAL_DAYS):
        typical = float(np.quantile(numbers, 0.5, method="lower"))
        is_stray = (numbers < typical / _FAR) | (numbers > typical * _FAR)
        strays = numbers[is_stray]
        # Times that count from the start of a log run down to zero, with no gap.
        if len(strays) and not typical / (3 * _FAR) < strays.max() < typical:
            warn_of_decay(
                half_life,
                f"takes the times for {times.unit.name}, but {len(strays):,} of them, such as "
                f"{strays[0]}, are of another size, and get weights that are far off",
            )


def later_events(decay: Decay, half_life: float | str, times: Times) -> tuple[Decay, Doubles]:
    """Return a model's decay as of an update or a history with these times, and their instants."""
    times = times.in_unit_of(decay.unit, decay.now)
    warn_of_odd_times(half_life, times)
    instants = times.instants()
    advanced = decay.advanced(instants)
    if advanced.halvings(np.array(decay.now)) > _LONG_GAP:
        strays = _strays_ahead(advanced, instants, float(advanced.weights(instants).sum()))
        if strays:
            warn_of_decay(
                half_life, f"leaves little of the {len(instants):,} new ratings: {strays}"
            )
    return advanced, instants
