"""Held-out ratings lined up with a model's ids, and the metrics on them."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._base.advice import warn
from .._base.cached import cached_property
from .._base.errors import InputError
from .._base.types import Doubles, Integers, Pair, Reals
from .._data.events import has_times, pairs_of_events, times_of, users_of_pairs
from .._data.ids import IdIndex
from .._data.ratings import Ratings
from .._kernels.sparse import locate
from .._model.scorer import Scorer
from .._model.state import State
from .._problem.rows import Counts, Interactions
from .._problem.times import Times
from .ranking import Relevant, Scores, list_metrics

_BLOCK = 1 << 18


def as_interactions(ratings: Ratings) -> Interactions:
    matrix = ratings.matrix
    indices = matrix.indices.astype(np.int32, copy=False)
    return Interactions(matrix.indptr.astype(np.int64), indices, matrix.data, ratings.weights)


def mean_rating(values: Reals, origin: float = 0.0) -> float:
    """Return the rating from which an item is relevant: the mean of ``origin + values``.

    It has no weights, and is lowered by the rounding of a model that holds the values, so that it
    depends on the data alone.
    """
    mean = origin + float(values.mean(dtype=np.float64))
    spread = float(values.max()) - float(values.min())
    return mean - 1e-6 * spread


class HeldOut:
    """``users`` and ``items`` are the model's positions of the rows and columns; -1 if unknown."""

    def __init__(
        self, ratings: Ratings, ids: Pair[IdIndex], name: str, fitted_shape: Pair[int] | None = None
    ) -> None:
        """A matrix must have the shape of the ids, or that which they had before any were added."""
        sides = zip(ids, (ratings._users, ratings._items), fitted_shape or (0, 0), strict=True)
        for ours, theirs, fitted in sides:
            if ours.positional and theirs.positional and theirs.size not in (ours.size, fitted):
                shape = ids.users.size, ids.items.size
                problem = f"{name} must have the shape of the ratings, {shape}; got {ratings.shape}"
                raise InputError(problem)
        self._name = name
        self.follows_training = ratings._follows_training
        self.follows_each_user = False  # whether every event is after all of its user's own
        self._ratings = ratings
        self.ids = ids
        self.matrix = ratings.matrix
        self.users = ids.users.match(ratings._users)
        self.items = ids.items.match(ratings._items)
        self.n_unknown = self._count_pairs_with(self.users < 0, self.items < 0)

    @classmethod
    def for_model(cls, ratings: Ratings, state: State, name: str) -> "HeldOut":
        held_out = cls(ratings, state.ids, name, state.fitted_shape)
        if state.events is not None:
            times = state.events.clock.instants(held_out.times)
            if times is not None:
                held_out.follows_training |= bool(times.min() >= state.events.clock.now)
                users = held_out.users[users_of_pairs(ratings)[pairs_of_events(ratings)]]
                lasts = np.r_[state.events.last_times(-np.inf), -np.inf]  # -1 is unknown
                held_out.follows_each_user = bool((times > lasts[users]).all())
        return held_out

    @cached_property
    def times(self) -> Times | None:
        """That of each event, if they have any."""
        return times_of(self._ratings, self._name) if has_times(self._ratings) else None

    def __len__(self) -> int:
        return int(self.matrix.nnz)

    def has_cold_rows(self, counts: Pair[Integers]) -> Pair[bool]:
        """Return whether it rates a known user, or item, whose count is zero or is not given."""
        users, items = (
            (positions >= 0) & (np.append(each, 0)[np.minimum(positions, len(each))] == 0)
            for positions, each in zip((self.users, self.items), counts, strict=True)
        )
        none = Pair(np.zeros_like(users), np.zeros_like(items))
        return Pair(
            self._count_pairs_with(users, none.items) > 0,
            self._count_pairs_with(none.users, items) > 0,
        )

    def _count_pairs_with(self, users: NDArray[np.bool_], items: NDArray[np.bool_]) -> int:
        """Return the number of ratings whose row or column is marked."""
        has_marked_user = np.repeat(users, np.diff(self.matrix.indptr))
        return int((has_marked_user | items[self.matrix.indices]).sum())

    def n_cold(self, counts: Counts) -> int:
        """Return the number of ratings whose user or item is unknown, or had none in training."""
        users = (self.users < 0) | (counts.users[self.users] == 0)
        items = (self.items < 0) | (counts.items[self.items] == 0)
        return self._count_pairs_with(users, items)

    def _blocks(self) -> Iterator[tuple[slice, Integers, Integers]]:
        """Yield runs of the ratings, with the model's position of each one's user and item."""
        for first in range(0, len(self), _BLOCK):
            span = slice(first, min(first + _BLOCK, len(self)))
            counts = np.diff(self.matrix.indptr.clip(span.start, span.stop))
            yield span, np.repeat(self.users, counts), self.items[self.matrix.indices[span]]

    def scores(self, scorer: Scorer) -> Doubles:
        return np.concatenate(
            [scorer.predict(rows, columns) for _, rows, columns in self._blocks()]
        )

    def places_in(self, seen: Interactions) -> Integers:
        """Return the place of each pair among the training ratings, or -1."""
        parts = []
        for _, rows, columns in self._blocks():
            is_known = (rows >= 0) & (rows < len(seen.indptr) - 1)
            places, found = locate(seen.indptr, seen.indices, rows * is_known, columns)
            parts.append(np.where(found & is_known, places, -1))
        return np.concatenate(parts)

    def in_training(self, seen: Interactions) -> NDArray[np.bool_]:
        """Return which of the pairs the model was trained on."""
        return self.places_in(seen) >= 0

    def warn_of_overlap(self, overlap: int) -> None:
        """Warn of this many pairs that are in training too, unless they came later."""
        came_later = self.follows_training and overlap < len(self)
        if overlap and not came_later:
            warn(
                f"{overlap:,} of the {len(self):,} {self._name} ratings are in the training "
                "ratings too; they flatter the errors, and are left out of the ranking metrics"
            )

    def count_overlap(self, training: Interactions, may_repeat: bool = False) -> int:
        """Return how many pairs are in training too, with any warning that is due."""
        overlap = int(self.in_training(training).sum())
        are_later = self.follows_training or self.follows_each_user
        if not may_repeat:
            self.warn_of_overlap(overlap)
        elif overlap == len(self) or (overlap and self.times and not are_later):
            warn(
                f"{overlap:,} of the {len(self):,} {self._name} ratings are in the training "
                "ratings too, and do not all come after them; any copies flatter the metrics"
            )
        return overlap

    def error_scores(self, scorer: Scorer) -> Scores:
        totals = np.zeros(3)  # of the absolute errors, their squares and their fourth powers
        for span, rows, columns in self._blocks():
            errors = scorer.predict(rows, columns) - self.matrix.data[span]
            squares = np.square(errors)
            with np.errstate(over="ignore"):
                totals += np.abs(errors).sum(), squares.sum(), np.square(squares).sum()
        mae, mse, fourth = (totals / len(self)).tolist()
        rmse, n_free = math.sqrt(mse), len(self) - 1 or math.nan
        of_mse = math.sqrt(max(fourth - mse * mse, 0) / n_free)
        of_mae = math.sqrt(max(mse - mae * mae, 0) / n_free)
        return Scores({"rmse": rmse, "mae": mae}, {"rmse": of_mse / (2 * rmse or 1), "mae": of_mae})

    def errors(self, scorer: Scorer) -> dict[str, float]:
        return self.error_scores(scorer).means

    def is_relevant(self, seen: Interactions | None, least: float | None) -> NDArray[np.bool_]:
        """Return which a list should hold: ratings from ``least``, or without it positive counts.

        A pair that is in ``seen`` is never offered, so it does not count.
        """
        values = self.matrix.data
        is_high = values > 0 if least is None else values >= least
        return is_high if seen is None else is_high & ~self.in_training(seen)

    def _first_times(self, keep: NDArray[np.bool_]) -> Times | None:
        """Return the time of the earliest of these ratings' events, for each user who has any."""
        ratings, times = self._ratings, self.times
        if times is None:
            return None
        (timestamps, unit), pairs = times, pairs_of_events(ratings)
        is_kept = keep[pairs]
        starts = np.flatnonzero(np.diff(users_of_pairs(ratings)[pairs[is_kept]], prepend=-1))
        return Times(np.minimum.reduceat(timestamps[is_kept], starts), unit)

    def relevant(
        self, seen: Interactions | None, least: float | None, most_users: int | None = None
    ) -> Relevant:
        """Return the relevant items of the users who have any, or of a fixed sample of them."""
        owners = users_of_pairs(self._ratings)
        keep = self.is_relevant(seen, least)
        judged = np.flatnonzero(np.bincount(owners[keep]))
        if len(judged) == 0:
            raise InputError(
                "no held-out rating is both relevant and absent from the training ratings"
            )
        if most_users is not None and len(judged) > most_users:
            judged = np.sort(np.random.default_rng(0).choice(judged, most_users, replace=False))
            keep &= np.isin(owners, judged)
        lists = np.searchsorted(judged, owners[keep])
        columns = self.items[self.matrix.indices[keep]]
        relevant = Relevant.of(self.users[judged], lists, columns, seen, self.ids.items.size)
        return relevant._replace(times=self._first_times(keep))

    def ranking(
        self,
        scorer: Scorer,
        seen: Interactions,
        k: int,
        least: float | None,
        most_users: int | None = None,
    ) -> dict[str, float]:
        """Return metrics of the top k unseen items, averaged over users with a relevant item."""
        return list_metrics(scorer, self.relevant(seen, least, most_users), k)
