"""Signs that data is not what it would be taken for, and what a fit does about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.advice import earlier_call, offer, on_command_line, warn, with_remedies
from .names import is_name_of_counts

_SAMPLE = 10_000
_FEWEST_TO_JUDGE = 20


def _sample(values: NDArray[Any]) -> NDArray[Any]:
    return values[:: max(1, len(values) // _SAMPLE)]


def are_whole(numbers: NDArray[Any]) -> bool:
    """Return whether they are all whole and at least 0, as ids and counts are."""
    return bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())


def _only_value(values: NDArray[Any]) -> float | None:
    """Return the value that they all have, if there is one."""
    if len(values) and (_sample(values) == values[0]).all() and (values == values[0]).all():
        return float(values[0])
    return None


def are_all_ones(values: NDArray[Any]) -> bool:
    return len(values) > 0 and values[0] == 1 and _only_value(values) == 1


def _have_a_long_tail(values: NDArray[Any]) -> bool:
    """Return whether they have a long tail, as counts do and no scale of stars or points does."""
    sample = _sample(values)
    sample = sample[sample != 0]
    if len(sample) < _FEWEST_TO_JUDGE or not are_whole(sample):
        return False
    return bool(sample.max() > max(100, 20 * np.median(sample)))


def _share_of_filled_zeros(values: NDArray[Any], n_cells: int) -> float:
    """Return the share of zeros if they seem to stand for what is missing, and otherwise 0."""
    sample = _sample(values)
    if len(values) < max(12, n_cells / 2) or not sample.any():
        return 0.0
    share = float(np.mean(sample == 0))
    # A scale of two points, dislike and like, has many zeros of its own.
    least = 0.75 if np.isin(sample, (0, 1)).all() else 0.3
    return share if share >= least else 0.0


@dataclass(frozen=True)
class Clues:
    """What values suggest about their meaning."""

    only_value: float | None
    long_tail: bool
    n_values: int
    filled_zeros: float = 0.0  # their share
    column: str | None = None

    @classmethod
    def of(cls, values: NDArray[Any], n_cells: int, column: str | None) -> "Clues":
        zeros = _share_of_filled_zeros(values, n_cells)
        return cls(_only_value(values), _have_a_long_tail(values), len(values), zeros, column)


def warn_of_ones() -> None:
    problem = "every value is 1, so the data is taken as implicit feedback"
    warn(with_remedies(problem, offer("pass {} to confirm that", feedback="implicit")))


def default_feedback(clues: Clues, may_be_implicit: bool) -> str:
    """Return the feedback for values when none was named, with at most one warning.

    ``may_be_implicit`` is false where the other options are for ratings alone.
    """
    if clues.only_value == 1 and may_be_implicit:
        warn_of_ones()
        return "implicit"

    as_implicit = offer("pass {} for clicks, plays or purchases", feedback="implicit")
    as_ratings = offer("{} if they are ratings", feedback="explicit")
    if clues.only_value == 1:
        problem = "every value is 1, but the other options are those for ratings, which must vary"
        warn(with_remedies(problem, as_implicit, as_ratings))
    elif clues.only_value is not None and clues.n_values >= _FEWEST_TO_JUDGE:
        problem = f"every value is {clues.only_value:g}, and ratings that never vary teach nothing"
        warn(with_remedies(problem, as_implicit, as_ratings))
    elif clues.filled_zeros:
        problem = (
            f"{clues.filled_zeros:.0%} of the values are zeros, and each is fitted as a rating"
        )
        warn(with_remedies(problem, _leave_out_zeros(), as_implicit, as_ratings))
    elif clues.long_tail or (clues.column is not None and is_name_of_counts(clues.column)):
        where = "" if clues.column is None else f" in column {clues.column!r}"
        problem = f"the values{where} look like counts, but are fitted as ratings"
        warn(with_remedies(problem, as_implicit, as_ratings))
    return "explicit"


def _leave_out_zeros() -> str:
    if on_command_line():
        return "leave out the zeros that mean no rating"
    return "replace those that mean no rating with NaN, or leave them out of a sparse matrix"


def _looks_like_triples(array: NDArray[Any]) -> bool:
    if array.ndim != 2 or not 2 <= array.shape[1] <= 4 or len(array) < 6:
        return False
    rows = np.asarray(array[:_SAMPLE], np.float64)
    pairs = rows[:, :2]
    if not (np.isfinite(rows).all() and are_whole(pairs)):
        return False
    n_users, n_items = (len(np.unique(column)) for column in pairs.T)
    if len(np.unique(pairs, axis=0)) < len(rows) / 2 or min(n_users, n_items) > 0.9 * len(rows):
        return False
    # The columns of a matrix share one scale, which ids outgrow.
    scale = np.abs(rows[:, 2]).max() if array.shape[1] > 2 else 10
    return bool(pairs.max() > max(2 * scale, 10))


def warn_if_triples(array: Any) -> None:
    """Warn of an array that is about to be a matrix, but has a user and an item in each row."""
    if np.ma.is_masked(array) or not _looks_like_triples(np.asarray(array)):
        return
    problem = (
        f"an array of shape {np.shape(array)} is taken as a matrix of {np.shape(array)[1]} items, "
        "but each row looks like a user and an item, as in a table of triples"
    )
    remedy = offer("read it as a table with {}", layout="long") or (
        f"pass {earlier_call('Ratings.from_frame')} for a table, or {earlier_call('Ratings')} "
        "for a matrix"
    )
    warn(with_remedies(problem, remedy))
