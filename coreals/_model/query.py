"""The users for whom scores are wanted, whether they are stored, new, cold or held out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.cached import cached_property
from .._base.types import Doubles, Integers, Reals
from .._kernels.factors import pair_products
from .._problem.event_log import EventLog
from .._problem.rows import Interactions
from .recency import Recency

_WEIGHT_OF_SEEN = 0.01


def score_length(seen_squares: Any, unseen_squares: Any) -> Doubles:
    """Return the length of a vector of scores, from the sums of the squares of its two parts.

    Lists are of unseen items. The seen ones count a little, for a user who has nearly all.
    """
    return np.sqrt(unseen_squares + _WEIGHT_OF_SEEN * seen_squares)


@dataclass(frozen=True, eq=False)
class Query:
    """All that a score needs to know of some users. Each attribute has a row for each of them.

    Attributes
    ----------
    factors, bias
        Of shapes (users, rank) and (users,).
    is_cold
        Whether nothing is known of the user, whose factors are then the model's stand-in.
    histories
        Their items, with weights that have decayed up to the time of asking. It is None in a model
        that has no term which reads them.
    item_factors, item_gram
        Those of the model, if a term is to be brought to the size of the factors' scores.
    events
        Their events in order, with the time of asking. It is None in a model without a horizon.
    """

    factors: Reals
    bias: Reals
    is_cold: NDArray[np.bool_]
    histories: Interactions | None = None
    item_factors: Reals | None = None
    item_gram: Doubles | None = None
    events: EventLog | None = None

    def __len__(self) -> int:
        return len(self.factors)

    def take(self, rows: Integers) -> "Query":
        """Return the query of some of its users."""
        return replace(
            self,
            factors=self.factors[rows],
            bias=self.bias[rows],
            is_cold=self.is_cold[rows],
            histories=None if self.histories is None else self.histories.take(rows),
            events=None if self.events is None else self.events.take(rows),
        )

    @cached_property
    def recency(self) -> Recency:
        assert self.events is not None
        return Recency.of(self.events)

    @cached_property
    def own_pairs(self) -> tuple[Integers, Integers]:
        """The row and the item of each entry of the histories."""
        assert self.histories is not None
        rows = np.arange(len(self)).repeat(np.diff(self.histories.indptr))
        return rows, self.histories.indices.astype(np.int64)

    @property
    def own_products(self) -> Doubles:
        """The product of the factors of each of those pairs."""
        items = self.item_factors
        assert items is not None
        users = self.factors.astype(items.dtype, copy=False)
        return pair_products(users, items, *self.own_pairs, 1)

    @cached_property
    def _squares(self) -> Doubles:
        assert self.item_gram is not None
        return np.einsum("ij,ij->i", self.factors @ self.item_gram, self.factors).clip(0)

    @property
    def factor_lengths(self) -> Doubles:
        """The length of each user's vector of the factors' scores; infinite in place of zero."""
        return np.where(self._squares > 0, np.sqrt(self._squares), np.inf)

    @cached_property
    def score_lengths(self) -> Doubles:
        """That length as ``score_length`` has it, in which seen items count for little."""
        seen = np.bincount(self.own_pairs[0], np.square(self.own_products), len(self))
        return score_length(seen, np.maximum(self._squares - seen, 0))
