"""What the numbers in a column of times mean. That is decided once, as they are read."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError
from .._base.types import Doubles

_DAY = 86_400
_SERIAL_OF_1970 = 25_569  # a spreadsheet counts days from the end of 1899
_FIRST_UNIX_TIME = 1e8  # 1973, in seconds; smaller numbers are taken for something else
_LAST_UNIX_TIME = 7e9  # 2191
_SAMPLE = 1000


@dataclass(frozen=True)
class TimeUnit:
    """Instants, which are compared as seconds since 1970; or plain numbers, which stay as they are.

    Attributes
    ----------
    name
        As messages and files have it.
    seconds
        The length of one step of the numbers that the user wrote; None for plain numbers.
    """

    name: str
    seconds: float | None

    def timestamps(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """Return the numbers that a user wrote as ``Ratings.timestamps`` has them."""
        return numbers

    def numbers(self, timestamps: NDArray[Any]) -> NDArray[Any]:
        """Return the timestamps as the user wrote them."""
        return timestamps

    def instants(self, timestamps: NDArray[Any]) -> Doubles:
        """Return the timestamps as seconds since 1970, or as they are if they are plain."""
        return np.divide(timestamps, round(1 / (self.seconds or 1)), dtype=np.float64)

    def for_people(self, timestamps: NDArray[Any]) -> NDArray[Any]:
        """Return the timestamps as dates to the microsecond, or as they are if they are plain."""
        if self.seconds is None:
            return timestamps
        microseconds = np.rint(1e6 * self.instants(timestamps)).clip(-9e18, 9e18)
        return microseconds.astype(np.int64).astype("datetime64[us]")

    def show(self, instant: float) -> str:
        is_date = self.seconds is not None and abs(instant) < 1e15
        return str(np.datetime64(round(instant), "s")) if is_date else f"{instant:.12g}"


class _SerialDays(TimeUnit):
    """The timestamps of spreadsheet dates are seconds already."""

    def timestamps(self, numbers: NDArray[Any]) -> NDArray[Any]:
        seconds = (numbers.astype(np.float64) - _SERIAL_OF_1970) * _DAY
        return np.rint(seconds.clip(-1e18, 1e18)).astype(np.int64)

    def numbers(self, timestamps: NDArray[Any]) -> NDArray[Any]:
        return timestamps / _DAY + _SERIAL_OF_1970

    def instants(self, timestamps: NDArray[Any]) -> Doubles:
        return timestamps.astype(np.float64)


class _Digits(TimeUnit):
    """A date written as one number, down to the day, the hour, the minute or the second."""

    def _fields(self, timestamps: NDArray[Any]) -> list[NDArray[np.int64]]:
        """Return the years, months, days, hours, minutes and seconds."""
        n_missing = (1, 60, 3600, _DAY).index(int(self.seconds or 1))
        whole = np.clip(timestamps, 0, 10**14).astype(np.int64).clip(0, 10**14 // 100**n_missing)
        whole = whole * 100**n_missing
        return [whole // 10**10, *(whole // 100**place % 100 for place in (4, 3, 2, 1, 0))]

    def fits(self, timestamps: NDArray[Any]) -> NDArray[np.bool_]:
        years, months, days, hours, minutes, seconds = self._fields(timestamps)
        is_day = (years >= 1900) & (years < 2200) & (months >= 1) & (months <= 12) & (days >= 1)
        return is_day & (days <= 31) & (hours < 24) & (minutes < 60) & (seconds < 60)

    def instants(self, timestamps: NDArray[Any]) -> Doubles:
        years, months, days, hours, minutes, seconds = self._fields(timestamps)
        firsts = (12 * (years - 1970) + months - 1).astype("datetime64[M]").astype("datetime64[D]")
        day_numbers = firsts.astype(np.float64) + days - 1
        return _DAY * day_numbers + 3600 * hours + 60 * minutes + seconds


PLAIN = TimeUnit("plain numbers", None)
#: The order of a list of items. It says nothing of when, nor of the order of two lists.
PLACES = TimeUnit("places in a list", None)
DATES = TimeUnit("dates", 1)
SERIAL_DAYS = _SerialDays("spreadsheet dates", _DAY)
_UNIX = [
    TimeUnit(f"Unix {prefix}seconds", 1000.0**-power)
    for power, prefix in enumerate(("", "milli", "micro", "nano"))
]
_DIGITS = [
    _Digits(f"dates of the form {'YYYYMMDDhhmmss'[:length]}", seconds)
    for length, seconds in ((8, _DAY), (10, 3600), (12, 60), (14, 1))
]
TIME_UNITS = {unit.name: unit for unit in (PLAIN, PLACES, DATES, SERIAL_DAYS, *_UNIX, *_DIGITS)}


def unix_or_plain(typical: float) -> TimeUnit:
    """Return the unit in which a number of this size is a time since 1973, if there is one."""
    if typical < _FIRST_UNIX_TIME:
        return PLAIN
    power = int(np.log10(typical / _FIRST_UNIX_TIME) // 3)
    return _UNIX[power] if power < len(_UNIX) else PLAIN


def unit_of_numbers(numbers: NDArray[Any]) -> TimeUnit:
    """Return the unit that most of them fit, so that a few strays do not decide it."""
    places = np.random.default_rng(0).integers(len(numbers), size=_SAMPLE)
    sample = numbers if len(numbers) <= _SAMPLE else numbers[places]
    sample = sample[sample > 0]
    if len(sample) == 0:
        return PLAIN
    for unit in _DIGITS:
        if unit.fits(sample).mean() >= 0.9:
            return unit
    typical = np.quantile(sample, 0.5, method="lower")
    unix = unix_or_plain(float(typical))
    return unix if unix.instants(typical) < _LAST_UNIX_TIME else PLAIN


class Times(NamedTuple):
    """A column of times, as it was read."""

    timestamps: NDArray[Any]
    unit: TimeUnit

    def instants(self) -> Doubles:
        return self.unit.instants(self.timestamps)

    def in_unit_of(self, unit: TimeUnit, newest: float) -> "Times":
        """Return them comparable with a model's times, which have that unit and that newest one.

        A few numbers may look like another unit than they are in. So if they can be read in two
        ways, the reading that is nearer to the model's times is taken.
        """
        if self.unit == unit:
            return self
        readings = [self] if (self.unit == PLAIN) == (unit == PLAIN) else []
        as_ours = Times(unit.timestamps(self.unit.numbers(self.timestamps)), unit)
        is_near = newest / 3 <= np.median(as_ours.instants()) <= 3 * newest
        # Any five digits may be taken for a spreadsheet's date, so that guess is a weak one.
        if is_near or (self.unit, unit) == (SERIAL_DAYS, PLAIN):
            readings.append(as_ours)
        if not readings:
            raise InputError(
                f"the new times are {self.unit.name}, but those of the model are {unit.name}, up "
                f"to {unit.show(newest)}; give them in the same unit"
            )
        return min(readings, key=lambda times: abs(float(np.median(times.instants())) - newest))
