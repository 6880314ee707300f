"""``half_life``: the weight of an event halves with each such span before the newest event."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.types import Doubles

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400, "y": 365.25 * 86_400}
_DURATION = re.compile(rf"(\d+\.?\d*(?:e[+-]?\d+)?) ?({'|'.join(SECONDS)})")
_FIRST_DATE = 1e8  # 1973, in seconds since 1970; smaller times are taken for something else
_MOST_HALVINGS = 40  # so that no weight is zero in float32, even when multiplied by another


def _seconds(duration: str) -> float | None:
    found = _DURATION.fullmatch(duration)
    return None if found is None else float(found[1]) * SECONDS[found[2]]


def number_or_duration(text: str) -> float | str:
    """A flag's value."""
    try:
        return float(text)
    except ValueError:
        return text


def check_half_life(name: str, value: Any) -> float | str:
    """A number in the units of the times, or a duration as text."""
    allowed = f"a positive number, or a duration such as '30d' in {', '.join(SECONDS)}"
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, datetime.timedelta):
        value = f"{value.total_seconds()}s"
    size = _seconds(value) if isinstance(value, str) else check.non_negative(name, value)
    if not size or not np.isfinite(size):
        check.refuse(name, value, allowed)
    return value if isinstance(value, str) else size


def ticks_a_second(newest: float) -> float | None:
    """For times since 1970 in seconds, or in their thousandths and so on; None for other times."""
    if newest < _FIRST_DATE:
        return None
    return float(1000 ** int(np.log10(newest / _FIRST_DATE) // 3))


def fading(times: NDArray[Any], newest: float, half_life: float | str) -> Doubles:
    """The weight of an event at each of the times."""
    if isinstance(half_life, str):
        ticks, seconds = ticks_a_second(newest), _seconds(half_life)
        if ticks is None or seconds is None:
            allowed = (
                f"a number in the units of the times, which are not dates but up to {newest:g}"
            )
            check.refuse("half_life", half_life, allowed)
        half_life = ticks * seconds
    ages = (newest - times.astype(np.float64)).clip(0, _MOST_HALVINGS * half_life)
    return np.exp2(-ages / half_life)
