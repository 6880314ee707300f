"""From events to what a model holds of them. They decay first, and are merged afterwards.

A fit, an update and a new user's history all go through ``merge_events``.
"""

import copy

import numpy as np
from numpy.typing import NDArray

from .._base.advice import earlier_call, offer, with_remedies
from .._base.errors import InputError
from .._base.types import Doubles, Integers
from .._problem.times import Times, unit_of_numbers
from .matrices import csr_of
from .ratings import Ratings
from .repeats import COUNTS, Columns, Log, current_log, merge


def events_of(ratings: Ratings) -> tuple[Columns, Log | None]:
    """Return the rows of the table behind the ratings, and their log if some were merged."""
    log = None if ratings._log is None else current_log(ratings._log, ratings._columns)
    return (ratings._columns if log is None else log.entries), log


def has_times(ratings: Ratings) -> bool:
    """Return whether they have times, and not just the order of each user's list."""
    return ratings.timestamps is not None


def order_of(ratings: Ratings, purpose: str) -> Times:
    """Return the time or the place of each of ``events_of``, or refuse ratings with neither."""
    if ratings._timestamps is None:
        raise _no_times(purpose)
    logged = None if ratings._log is None else ratings._log.entries.times
    timestamps = ratings._timestamps if logged is None else logged
    return Times(timestamps, ratings._time_unit or unit_of_numbers(timestamps))


def times_of(ratings: Ratings, purpose: str) -> Times:
    """Return the time of each of ``events_of``, or refuse ratings that have none."""
    if not has_times(ratings):
        raise _no_times(purpose)
    return order_of(ratings, purpose)


def _no_times(purpose: str) -> InputError:
    readers = " or ".join(
        earlier_call(reader, time=...) for reader in ("read_ratings", "Ratings.from_frame")
    )
    remedy = offer("name their column with {}", time=...) or f"name their column in {readers}"
    return InputError(with_remedies(f"{purpose} needs timestamps", remedy))


def merge_events(
    events: Columns, lengths: Integers | None, rule: str, multipliers: Doubles | float | None
) -> Columns:
    """Return one entry for each run of events, whose weights are first multiplied by these.

    Without ``lengths``, no pair is repeated.
    """
    weights = events.weights
    if multipliers is not None:
        scaled = multipliers if weights is None else multipliers * weights
        events = events._replace(weights=np.broadcast_to(scaled, events.values.shape))
    if lengths is None:
        return events
    merged = merge(events, lengths, rule)
    if rule == "mean" and weights is None and multipliers is not None:
        # As without decay, a mean counts as one rating.
        merged = merged._replace(weights=merge(events, lengths, COUNTS).weights)
    return merged


def weighed(ratings: Ratings, are_counts: bool, multipliers: Doubles | float | None) -> Ratings:
    """Return the ratings as a model takes them. ``multipliers`` are for each of ``events_of``."""
    if multipliers is not None or (are_counts and ratings._log and ratings.weights is not None):
        events, log = events_of(ratings)
        rule = "last" if log is None else COUNTS if are_counts and log.rule == "sum" else log.rule
        values, _, weights = merge_events(events, log and log.lengths, rule, multipliers)
        matrix, ratings = ratings.matrix, copy.copy(ratings)
        values = values.astype(matrix.dtype, copy=False)
        ratings._matrix = csr_of(values, matrix.indices, matrix.indptr, ratings.shape)
        ratings._weights = None if weights is None else np.ascontiguousarray(weights)
        ratings._log = None
    values = ratings.matrix.data
    return ratings._subset(values != 0) if are_counts and not values.all() else ratings


def keep_events(ratings: Ratings, keep: NDArray[np.bool_]) -> Ratings:
    """Return the ratings that some of ``events_of`` make, with all the ids."""
    _, log = events_of(ratings)
    if log is None:
        return ratings._subset(keep)
    kept, is_present = log.select_events(keep)
    return ratings._holding(is_present, kept.merged(), kept)


def without_empty_events(ratings: Ratings, are_counts: bool) -> Ratings:
    """Return them without what is the same as nothing: a weight of zero, or a count of zero.

    Counts that cancel are kept where they have times or weights, since they may not once weighed.
    """
    if ratings.weights is not None:
        weights = events_of(ratings)[0].weights
        if weights is not None and not weights.all():
            ratings = keep_events(ratings, weights > 0)
    logged = ratings.matrix.data if ratings._log is None else ratings._log.entries.values
    if not are_counts or (ratings.matrix.data.all() and logged.all()):
        return ratings
    events, log = events_of(ratings)
    if log is not None and log.rule == "sum":
        return keep_events(ratings, events.values != 0)
    return ratings._subset(ratings.matrix.data != 0)


def pairs_of_events(ratings: Ratings) -> Integers:
    """Return the place in ``matrix.data`` of the pair of each of ``events_of``."""
    pairs = np.arange(len(ratings))
    return pairs if ratings._log is None else pairs.repeat(ratings._log.lengths)


def users_of_pairs(ratings: Ratings) -> Integers:
    """Return the row of each entry of ``matrix.data``."""
    return np.arange(ratings.shape[0]).repeat(np.diff(ratings.matrix.indptr))
