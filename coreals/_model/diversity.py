"""Lists whose items are unlike each other. Two items are as alike as their factors' cosine."""

from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.types import Doubles, Integers, Reals
from .vectors import directions

_POOL = 10  # a list is chosen from this many times as many of the best items
_LISTS_AT_A_TIME = 256


def _directions_of(factors: Reals, items: Integers) -> Reals:
    """Return the unit vectors of these items along a new last axis, with zeros for a -1."""
    return directions(np.where(items[..., None] < 0, 0, factors[items].astype(np.float64)))


class Diversity(NamedTuple):
    """``weight`` is from 0, for the best items, to 1."""

    weight: float
    factors: Reals

    @classmethod
    def checked(cls, weight: Any, factors: Reals) -> "Diversity":
        if check.non_negative("diversity", weight) > 1:
            check.refuse("diversity", weight, "a number from 0 to 1")
        return cls(float(weight), factors)

    def pool_size(self, n: int) -> int:
        return _POOL * n if self.weight else n

    def _choose_in_block(self, pools: Integers, scores: Doubles, n: int) -> Integers:
        lists, is_item = np.arange(len(pools)), pools >= 0
        scores = np.where(is_item, scores, 0)
        least = np.min(scores, axis=1, where=is_item, initial=scores.max(), keepdims=True)
        spans = scores[:, :1] - least
        relevance = np.divide(scores - least, spans, out=np.zeros_like(scores), where=spans > 0)
        merits = np.where(is_item, (1 - self.weight) * relevance, -np.inf)
        units = _directions_of(self.factors, pools)
        likeness = np.zeros_like(scores)  # summed over the chosen items
        places = np.empty((len(pools), n), np.int64)
        for place in range(n):
            chosen = np.argmax(merits - self.weight * likeness / max(place, 1), axis=1)
            # A pool that has run out gives the rest of its places, which hold -1.
            chosen = np.where(merits[lists, chosen] > -np.inf, chosen, place)
            places[:, place] = chosen
            merits[lists, chosen] = -np.inf
            likeness += np.einsum("ijk,ik->ij", units, units[lists, chosen])
        return places

    def choose(self, pools: Integers, scores: Doubles, n: int) -> Integers:
        """Return the places in each pool of its list's items, of shape (pools, n).

        A pool is best first, and may end in -1s.

        This is maximal marginal relevance: each pick weighs an item's score, from 0 for the worst
        of the pool to 1 for the best, against its mean likeness to the earlier picks.
        """
        n = min(n, pools.shape[1])
        if not self.weight or pools.size == 0:
            return np.tile(np.arange(n), (len(pools), 1))
        blocks = (slice(at, at + _LISTS_AT_A_TIME) for at in range(0, len(pools), _LISTS_AT_A_TIME))
        return np.concatenate([self._choose_in_block(pools[at], scores[at], n) for at in blocks])

    def measure(self, lists: Integers) -> float:
        """Return 1 less the mean likeness of two items in a list, or 0 if no list has two."""
        lengths = np.count_nonzero(lists >= 0, axis=1)
        lists, lengths = lists[lengths > 1], lengths[lengths > 1]
        total = 0.0
        for first in range(0, len(lists), _LISTS_AT_A_TIME):
            block = slice(first, first + _LISTS_AT_A_TIME)
            units = _directions_of(self.factors, lists[block])
            squared_sums = np.square(units.sum(axis=1)).sum(axis=1)
            cross_products = squared_sums - np.square(units).sum(axis=(1, 2))
            total += float(np.sum(1 - cross_products / (lengths[block] * (lengths[block] - 1))))
        return total / max(len(lists), 1)
