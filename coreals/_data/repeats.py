"""Merging the entries of a repeated (user, item) pair into one rating."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.advice import offer, warn, with_remedies
from .._base.types import Integers

DUPLICATES = ("last", "first", "mean", "sum", "error")


class Columns(NamedTuple):
    """What each entry holds besides its user and its item."""

    values: NDArray[Any]
    times: NDArray[Any] | None = None
    weights: NDArray[Any] | None = None

    def take(self, chosen: NDArray[Any]) -> "Columns":
        times = None if self.times is None else self.times[chosen]
        weights = None if self.weights is None else self.weights[chosen]
        return Columns(self.values[chosen], times, weights)


def _chosen_entries(
    times: NDArray[Any] | None, starts: Integers, lengths: Integers, rule: str
) -> Integers:
    """The earliest or the latest entry of each run. Among equal times, the order decides."""
    if times is None:
        return starts if rule == "first" else starts + lengths - 1
    extreme = np.minimum if rule == "first" else np.maximum
    at_extreme = times == np.repeat(extreme.reduceat(times, starts), lengths)
    never_chosen = len(times) if rule == "first" else -1
    return extreme.reduceat(np.where(at_extreme, np.arange(len(times)), never_chosen), starts)


def merge(entries: Columns, lengths: Integers, rule: str) -> Columns:
    """One entry for each run of the given ``lengths``.

    A sum or a mean has the latest time of its run. A mean is weighted and has the run's total
    weight, so that it pulls on a fit as its entries would; a sum has their mean weight.
    """
    starts = np.cumsum(lengths) - lengths
    if rule in ("first", "last"):
        return entries.take(_chosen_entries(entries.times, starts, lengths, rule))

    def total(column: NDArray[Any]) -> NDArray[np.float64]:
        return np.add.reduceat(column, starts, dtype=np.float64)

    times = None if entries.times is None else np.maximum.reduceat(entries.times, starts)
    sums = total(entries.values)
    if entries.weights is None:
        return Columns(sums if rule == "sum" else sums / lengths, times)
    weights = total(entries.weights)
    if rule == "sum":
        return Columns(sums, times, weights / lengths)
    means = sums / lengths
    weighted_sums = total(np.multiply(entries.values, entries.weights, dtype=np.float64))
    np.divide(weighted_sums, weights, out=means, where=(weights > 0) & (lengths > 1))
    return Columns(means, times, weights)


class Log(NamedTuple):
    """Timed entries before they were merged, which a temporal split must be able to part."""

    entries: Columns
    lengths: Integers  # of each rating's run of entries
    rule: str

    def merged(self) -> Columns:
        return merge(self.entries, self.lengths, self.rule)

    def select_pairs(self, keep: NDArray[np.bool_]) -> "Log":
        entries = self.entries.take(np.repeat(keep, self.lengths))
        return Log(entries, self.lengths[keep], self.rule)

    def select_events(self, keep: NDArray[np.bool_]) -> tuple["Log", NDArray[np.bool_]]:
        """The log of these entries, and which ratings have any of them."""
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
