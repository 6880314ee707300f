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
    def score_lengths(self) -> Doubles:
        """The length of each user's vector of the factors' scores, as ``score_length`` has it."""
        histories, items, gram = self.histories, self.item_factors, self.item_gram
        assert histories is not None
        assert items is not None
        assert gram is not None
        rows = np.arange(len(self)).repeat(np.diff(histories.indptr))
        users = self.factors.astype(items.dtype, copy=False)
        scores = pair_products(users, items, rows, histories.indices.astype(np.int64), 1)
        seen = np.bincount(rows, np.square(scores), len(self))
        total = np.einsum("ij,ij->i", self.factors @ gram, self.factors)
        return score_length(seen, np.maximum(total - seen, 0))
