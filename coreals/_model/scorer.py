"""How a pair of a user and an item is scored. Every score in the package comes from here.

    score = mean + scale * (user's factors . item's factors + user's bias + item's bias)

With neighbours, a share of the score of a user who has ratings comes from them instead. With
implicit feedback, resemblance.py adds to that of an item which has only features.

A user or an item is cold if it is unknown, or known but without ratings. A stand-in then takes the
place of its factors, and a cold user may add a score of its own for each item.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._kernels.factors import pair_products
from .._kernels.threads import default_threads
from .._problem.rows import Interactions
from .neighbours import Neighbours
from .parameters import Parameters
from .resemblance import Resemblance
from .vectors import rows_that_hold

_LEAST_THREADED = 100_000  # a smaller request stays on one thread: a server has threads of its own


def _nothing() -> None:
    return None


@dataclass(frozen=True, eq=False)
class ScoredSide:
    """The users' or the items' part in a score. The functions are called only when needed."""

    factors: Reals
    bias: Reals
    #: Which rows have no ratings; None where their zeros already give the cold-start score.
    unrated: Callable[[], NDArray[np.bool_] | None] = _nothing
    #: The factors of a cold row; None for zeros.
    stand_in: Callable[[], Doubles | None] = _nothing

    def cold(self, positions: Integers) -> NDArray[np.bool_]:
        """Which are cold, where -1 is unknown. A row that was given factors by hand is not."""
        cold = positions < 0
        unrated = self.unrated()
        if unrated is not None:
            suspects = np.flatnonzero(unrated[positions] & ~cold)
            distinct, which = np.unique(positions[suspects], return_inverse=True)
            has_factors = np.asarray(self.factors[distinct].any(axis=1))
            cold[suspects] = ~has_factors[which]
        return cold

    def rows(self, positions: Integers) -> tuple[Parameters, NDArray[np.bool_]]:
        """A copy of these rows, with the stand-in for those that are cold; and which those are."""
        cold = self.cold(positions)
        factors = self.factors[positions]
        if cold.any():
            stand_in = self.stand_in()
            factors[cold] = 0 if stand_in is None else stand_in
        return Parameters(factors, np.where(positions < 0, 0, self.bias[positions])), cold


class Blend(NamedTuple):
    """The neighbours, the users' items that they start from, and their share in a score."""

    neighbours: Neighbours
    seen: Interactions
    share: float


@dataclass(frozen=True, eq=False)
class Scorer:
    users: ScoredSide
    items: ScoredSide
    mean: float = 0.0
    scale: float = 1.0  # not 1 only during a fit
    #: What a cold user adds to each item's score; None for nothing.
    popularity: Callable[[], Doubles | None] = _nothing
    most_threads: int = field(default_factory=default_threads)
    blend: Blend | None = None
    resemblance: Resemblance | None = None

    @classmethod
    def of_biases(cls, users: Doubles, items: Doubles, mean: float = 0.0) -> "Scorer":
        sides = (ScoredSide(np.zeros((len(bias), 1)), bias) for bias in (users, items))
        return cls(next(sides), next(sides), mean)

    @property
    def n_items(self) -> int:
        return len(self.items.bias)

    @property
    def n_threads(self) -> int:
        """No more than this machine allows: the model may come from a larger one."""
        return min(self.most_threads, default_threads())

    def _products(self, left: Reals, right: Reals, rows: Integers, columns: Integers) -> Doubles:
        n_threads = self.n_threads if len(rows) > _LEAST_THREADED else 1
        return pair_products(left, right, rows, columns, n_threads)

    def _with_stand_in(self, cold: ScoredSide, other: ScoredSide, positions: Integers) -> Any:
        """The products of one side's stand-in with these rows of the other side."""
        stand_in = cold.stand_in()
        if stand_in is None:
            return 0.0
        row = stand_in.astype(other.factors.dtype)[None]
        return self._products(row, other.factors, np.zeros_like(positions), positions)

    def pairs(self, rows: Integers, columns: Integers) -> Doubles:
        """The scores of pairs of positions, where -1 is an unknown user or item."""
        scores = self.factor_pairs(rows, columns)
        if self.blend is None:
            return scores
        neighbours, seen, share = self.blend
        n_threads = self.n_threads if len(rows) > _LEAST_THREADED else 1
        blended = (1 - share) * scores + share * neighbours.pairs(seen, rows, columns, n_threads)
        return np.where(self.users.cold(rows), scores, blended)

    def factor_pairs(self, rows: Integers, columns: Integers) -> Doubles:
        """The same without the neighbours."""
        scores = self._of_parameters(rows, columns)
        if self.resemblance is not None:
            self.resemblance.mix_into_pairs(scores, rows, columns)
        return scores

    def _of_parameters(self, rows: Integers, columns: Integers) -> Doubles:
        users, items = self.users, self.items
        cold_user, cold_item = users.cold(rows), items.cold(columns)
        if not (cold_user.any() or cold_item.any()):
            scores = self._products(users.factors, items.factors, rows, columns)
            scores += users.bias[rows]
            scores += items.bias[columns]
            return self._in_rating_units(scores)

        scores = self._products(users.factors, items.factors, rows.clip(0), columns.clip(0))
        if (chosen := cold_user & ~cold_item).any():
            scores[chosen] = self._with_stand_in(users, items, columns[chosen])
        if (chosen := cold_item & ~cold_user).any():
            scores[chosen] = self._with_stand_in(items, users, rows[chosen])
        if (chosen := cold_user & cold_item).any():
            user, item = users.stand_in(), items.stand_in()
            scores[chosen] = 0 if user is None or item is None else user @ item
        scores += np.where(rows < 0, 0, users.bias[rows])
        scores += np.where(columns < 0, 0, items.bias[columns])
        if cold_user.any() and (popularity := self.popularity()) is not None:
            scores += np.where(cold_user & (columns >= 0), popularity[columns], 0)
        return self._in_rating_units(scores)

    def _in_rating_units(self, scores: NDArray[Any]) -> NDArray[Any]:
        scores *= self.scale
        scores += self.mean
        return scores

    @property
    def _share_of_factors(self) -> float:
        return 1 if self.blend is None else 1 - self.blend.share

    def _histories(self, rows: Integers) -> Interactions | None:
        """These users' items, if any part of a score depends on them."""
        part = self.blend or self.resemblance
        return None if part is None else part.seen.take(rows)

    def _mix_in_histories(
        self, scores: Reals, histories: Interactions | None, columns: Integers
    ) -> None:
        """``scores`` holds the factors' share, with a row for each history. ``columns`` rise."""
        if histories is None:
            return
        if self.resemblance is not None:
            self.resemblance.mix_into(scores, histories, columns, self._share_of_factors)
        if self.blend is not None:
            is_whole = len(columns) == self.n_items
            added = scores if is_whole else np.zeros((len(scores), self.n_items), scores.dtype)
            self.blend.neighbours.add_scores(histories, self.blend.share, added)
            if not is_whole:
                scores += added[:, columns]

    def of_new_user(self, user: Parameters, history: Interactions, columns: Integers) -> Doubles:
        """The scores of these items, for someone who is not among the users."""
        factors = self._share_of_factors * user.factors
        rows, places = rows_that_hold(self.items.factors, columns)
        scores = np.einsum("ij,j->i", rows, factors)[places]
        cold = self.items.cold(columns)
        if cold.any() and (stand_in := self.items.stand_in()) is not None:
            scores[cold] = stand_in @ factors
        self._mix_in_histories(scores[None], history, columns)
        return self._in_rating_units(scores + self.items.bias[columns] + user.bias)

    def of_all_items(self, rows: Integers) -> Reals:
        """A row of scores for each of a few users, in the precision of the item factors."""
        (factors, bias), cold = self.users.rows(rows)
        factors *= self._share_of_factors
        items, columns = self.items, np.arange(self.n_items)
        scores = factors.astype(items.factors.dtype, copy=False) @ items.factors.T
        if items.unrated() is not None and (stand_in := items.stand_in()) is not None:
            scores[:, items.cold(columns)] = (factors @ stand_in)[:, None]
        if bias.any() or items.bias.any():
            scores += items.bias
            scores += bias[:, None]
        if cold.any() and (popularity := self.popularity()) is not None:
            scores[cold] += popularity
        self._mix_in_histories(scores, self._histories(rows), columns)
        return scores if (self.scale, self.mean) == (1, 0) else self._in_rating_units(scores)

    def item_vectors(self, columns: Integers, with_popularity: bool) -> Reals:
        """What ``for_ranking`` needs of these items."""
        (factors, bias), _ = self.items.rows(columns)
        popularity = self.popularity() if with_popularity else None
        extra = [bias] if popularity is None else [bias, popularity[columns]]
        return np.concatenate([factors, np.column_stack(extra)], axis=1, dtype=factors.dtype)

    def for_ranking(self, rows: Integers, columns: Integers, items: Reals) -> Reals:
        """Numbers in the order of each user's scores of ``columns``, whose vectors are given."""
        (factors, _), cold = self.users.rows(rows)
        factors *= self._share_of_factors
        extra = np.column_stack([np.ones(len(rows)), cold])[:, : items.shape[1] - factors.shape[1]]
        scores = np.concatenate([factors, extra], axis=1, dtype=factors.dtype) @ items.T
        self._mix_in_histories(scores, self._histories(rows), columns)
        return scores
