"""Merging the entries of a repeated (user, item) pair into one rating."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.advice import offer, warn, with_remedies
from .._base.types import Integers

DUPLICATES = ("last", "first", "mean", "sum", "error")
COUNTS = "counts"  # what "sum" becomes with implicit feedback


class Columns(NamedTuple):
    """What each entry holds besides its user and its item."""

    values: NDArray[Any]
    times: NDArray[Any] | None = None
    weights: NDArray[Any] | None = None

    def take(self, chosen: NDArray[Any]) -> "Columns":
        times = None if self.times is None else self.times[chosen]
        weights = None if self.weights is None else self.weights[chosen]
        return Columns(self.values[chosen], times, weights)


def _chosen_entries(entries: Columns, starts: Integers, lengths: Integers, rule: str) -> Integers:
    """Return the earliest or the latest entry of each run, by time and then by order.

    An entry of no weight is chosen only if its run has no other.
    """
    times, weights, n = entries.times, entries.weights, len(entries.values)
    extreme = np.minimum if rule == "first" else np.maximum
    is_candidate = np.ones(n, bool)
    if weights is not None and not weights.all():
        has_weight = np.repeat(np.logical_or.reduceat(weights > 0, starts), lengths)
        is_candidate = (weights > 0) | ~has_weight
    elif times is None:
        return starts if rule == "first" else starts + lengths - 1
    if times is not None:
        theirs = np.where(is_candidate, times, times.max() if rule == "first" else times.min())
        is_candidate &= times == np.repeat(extreme.reduceat(theirs, starts), lengths)
    return extreme.reduceat(
        np.where(is_candidate, np.arange(n), n if rule == "first" else -1), starts
    )


def merge(entries: Columns, lengths: Integers, rule: str) -> Columns:
    """Return one entry for each run of the given ``lengths``.

    A sum or a mean has the latest time of its run. A mean is weighted and has the run's total
    weight, so that it pulls on a fit as its entries would; a sum has their mean weight.

    The rule ``COUNTS`` is the sum for implicit feedback. It keeps the total of the counts times
    their weights, and the largest weight. So merging in steps gives what merging at once does.
    """
    starts = np.cumsum(lengths) - lengths
    if rule in ("first", "last"):
        return entries.take(_chosen_entries(entries, starts, lengths, rule))

    def total(column: NDArray[Any]) -> NDArray[np.float64]:
        return np.add.reduceat(column, starts, dtype=np.float64)

    times = None if entries.times is None else np.maximum.reduceat(entries.times, starts)
    sums = total(entries.values)
    if entries.weights is None:
        return Columns(sums / lengths if rule == "mean" else sums, times)
    if rule == "sum":
        return Columns(sums, times, total(entries.weights) / lengths)
    if rule == COUNTS:
        weights = np.maximum.reduceat(entries.weights * (entries.values != 0), starts)
    else:
        weights = total(entries.weights)
    values = sums / lengths
    weighted_sums = total(np.multiply(entries.values, entries.weights, dtype=np.float64))
    np.divide(weighted_sums, weights, out=values, where=(weights > 0) & (lengths > 1))
    return Columns(values, times, weights)


class Log(NamedTuple):
    """Entries before they were merged. Each decays on its own, and a temporal split parts them."""

    entries: Columns
    lengths: Integers  # of each rating's run of entries
    rule: str

    def merged(self) -> Columns:
        return merge(self.entries, self.lengths, self.rule)

    def select_pairs(self, keep: NDArray[np.bool_]) -> "Log":
        entries = self.entries.take(np.repeat(keep, self.lengths))
        return Log(entries, self.lengths[keep], self.rule)

    def select_events(self, keep: NDArray[np.bool_]) -> tuple["Log", NDArray[np.bool_]]:
        """Return the log of these entries, and which ratings have any of them."""
        starts = np.cumsum(self.lengths) - self.lengths
        lengths = np.add.reduceat(keep, starts, dtype=np.int64)
        return Log(self.entries.take(keep), lengths[lengths > 0], self.rule), lengths > 0


def warn_of_repeats(count: int, timed: bool = False) -> None:
    problem = (
        f"{count:,} ratings repeat a (user, item) pair; "
        f"the {'latest' if timed else 'last'} of each pair was kept"
    )
    others = ", ".join(map(repr, DUPLICATES[1:]))
    remedy = offer(f"confirm that with {{}}, or choose one of {others}", duplicates="last")
    warn(with_remedies(problem, remedy))


def current_log(log: Log, now: Columns) -> Log:
    """Return the log, with any values or weights that have been changed since it was merged."""
    merged = log.merged()
    same_values = np.array_equal(merged.values.astype(now.values.dtype), now.values)
    same_weights = now.weights is merged.weights or np.array_equal(now.weights, merged.weights)  # type: ignore[arg-type]
    if same_values and same_weights:
        return log
    current = now.take(np.repeat(np.arange(len(now.values)), log.lengths))
    if same_values and log.rule == "sum":
        weights, before = current.weights, log.entries.weights
        if weights is not None and before is not None:  # a pair's events keep their proportions
            means = np.repeat(np.asarray(merged.weights), log.lengths)
            weights = weights * np.divide(before, means, out=np.ones(len(means)), where=means > 0)
        return log._replace(entries=log.entries._replace(weights=weights))
    return Log(current._replace(times=log.entries.times), log.lengths, "last")
