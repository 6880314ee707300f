"""What a model keeps of the interactions that it was fitted to."""

from typing import Any

import numpy as np

from .._base.advice import earlier_call, offer, with_remedies
from .._base.cached import cached_property
from .._base.errors import InputError
from .._base.types import Doubles, Integers, Pair
from .._problem.losses import Loss
from .._problem.rows import Counts, Interactions, row_totals


def lengthened(numbers: Any, size: int) -> Any:
    """Return a copy of shape (size,), which ends in zeros."""
    return np.concatenate([numbers, np.zeros(size - len(numbers), numbers.dtype)])


class TrainingData:
    """``kept`` are the interactions by user, or with ``keep_seen=False`` just their counts."""

    def __init__(self, kept: Interactions | Counts, n_items: int, loss: Loss) -> None:
        self.kept = kept
        self.n_items = n_items
        self._loss = loss

    @property
    def interactions_or_none(self) -> Interactions | None:
        return self.kept if isinstance(self.kept, Interactions) else None

    @property
    def interactions(self) -> Interactions:
        if isinstance(self.kept, Counts):
            raise InputError(
                with_remedies(
                    "this needs the training ratings, which the model does not hold",
                    f"fit it with {earlier_call('fit', keep_seen=True)}",
                    offer("pass {}", exclude_seen=False),
                )
            )
        return self.kept

    @cached_property
    def user_counts(self) -> Integers:
        """Unlike ``counts``, it makes no pass over the interactions."""
        return self.kept.users if isinstance(self.kept, Counts) else np.diff(self.kept.indptr)

    @cached_property
    def counts(self) -> Counts:
        kept = self.kept
        if isinstance(kept, Counts):
            return kept
        items = liked = kept.column_counts(self.n_items)
        if not self._loss.values_are_counts:
            return Counts(self.user_counts, items, liked)
        likes = kept if kept.values.min(initial=1) > 0 else kept.subset(kept.values > 0)
        if likes is not kept:
            liked = likes.column_counts(self.n_items)
        weights = None if kept.weights is None else likes.column_totals(self.n_items)
        return Counts(self.user_counts, items, liked, weights)

    @cached_property
    def totals(self) -> Pair[Any]:
        """The total weight of each user's interactions, and of each item's."""
        kept = self.interactions
        if kept.weights is None:
            return Pair(self.user_counts, self.counts.items)
        return Pair(row_totals(kept.indptr, kept.weights), kept.column_totals(self.n_items))

    @property
    def popularity(self) -> Doubles:
        """The share of the users who like each item, where each counts by its relative weight."""
        liked, weights = self.counts.liked, self.counts.liked_weights
        if weights is not None and weights.any():
            return weights * (liked.sum() / weights.sum() / len(self.user_counts))
        return liked / len(self.user_counts)

    def with_rows_changed(self, kept: Interactions, rows: Integers, n_items: int) -> "TrainingData":
        """Return the data of these interactions, which differ from its own in these rows alone."""
        result = TrainingData(kept, n_items, self._loss)
        if kept.weights is None:  # sums of weights would round by the order of the updates
            own = self.interactions.take(rows[rows < len(self.user_counts)])
            old = TrainingData(own, n_items, self._loss).counts
            new = TrainingData(kept.take(rows), n_items, self._loss).counts
            items = lengthened(self.counts.items, n_items) - old.items + new.items
            liked = lengthened(self.counts.liked, n_items) - old.liked + new.liked
            result.counts = Counts(result.user_counts, items, liked)
        return result

    def grown(self, sizes: Pair[int]) -> "TrainingData":
        """Return it for this many users and items, of which the added ones have no interactions."""
        kept = self.kept
        if isinstance(kept, Interactions):
            if more := sizes.users + 1 - len(kept.indptr):
                kept = kept._replace(indptr=np.pad(kept.indptr, (0, more), mode="edge"))
        else:
            by_item: Any = (
                None if each is None else lengthened(each, sizes.items) for each in kept[1:]
            )
            kept = Counts(lengthened(kept.users, sizes.users), *by_item)
        return TrainingData(kept, sizes.items, self._loss)
