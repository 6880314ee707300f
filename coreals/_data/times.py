"""What the times of ratings are used for."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.advice import earlier_call, offer, with_remedies
from .._base.errors import InputError
from .._problem.decay import fading
from .ratings import Ratings
from .repeats import Columns, Log


def times_of(ratings: Ratings, purpose: str) -> NDArray[Any]:
    if ratings.timestamps is not None:
        return ratings.timestamps
    readers = " or ".join(
        earlier_call(reader, time=...) for reader in ("read_ratings", "Ratings.from_frame")
    )
    remedy = offer("name their column with {}", time=...) or f"name their column in {readers}"
    raise InputError(with_remedies(f"{purpose} needs timestamps", remedy))


def current_log(ratings: Ratings, log: Log) -> Log:
    """The log, with any values or weights that have been changed since it was merged."""
    merged = log.merged()
    now = ratings._columns
    same_values = np.array_equal(merged.values.astype(now.values.dtype), now.values)
    same_weights = now.weights is merged.weights or np.array_equal(now.weights, merged.weights)  # type: ignore[arg-type]
    if same_values and same_weights:
        return log
    of_rating = np.repeat(np.arange(len(ratings)), log.lengths)
    return Log(now.take(of_rating)._replace(times=log.entries.times), log.lengths, "last")


def _mean_fading(log: Log, newest: float, half_life: float | str) -> NDArray[Any]:
    """Over each run of summed events, in proportion to their sizes."""
    values, times, _ = log.entries
    assert times is not None
    sizes = np.abs(values, dtype=np.float64)
    faded_sizes = Columns(sizes * fading(times, newest, half_life))
    totals = Log(Columns(sizes), log.lengths, "sum").merged().values
    return Log(faded_sizes, log.lengths, "sum").merged().values / np.where(totals, totals, 1)


def faded(ratings: Ratings, newest: float, half_life: float | str) -> Ratings:
    """With the weights multiplied by the fading. Summed events each fade from their own time."""
    log = None if ratings._log is None else current_log(ratings, ratings._log)
    if log is not None and log.rule == "sum":
        weights = _mean_fading(log, newest, half_life)
    else:
        weights = fading(times_of(ratings, "fading"), newest, half_life)
    result = copy.copy(ratings)
    result._weights = weights if ratings.weights is None else weights * ratings.weights
    return result
