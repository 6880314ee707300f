"""The users for whom scores are wanted, whether they are stored, new, cold or held out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.types import Reals
from .._problem.rows import Interactions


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
    """

    factors: Reals
    bias: Reals
    is_cold: NDArray[np.bool_]
    histories: Interactions | None = None

    def __len__(self) -> int:
        return len(self.factors)
