"""How hard each row is pulled toward the mean of its prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Doubles, Reals
from .._kernels.factors import squared_norms

#: Keeps an item with one five-star rating from topping every list.
BIAS_PENALTY = 5.0


class PenaltyShape(NamedTuple):
    """A row's penalty, as a function of its size. The loss says what the size of a row is."""

    per_rating: float
    per_row: float

    def of(self, sizes: Any) -> Doubles:
        return self.per_rating * sizes + self.per_row


@dataclass(frozen=True, eq=False)
class RowPenalties:
    """The penalties on some rows of one side: the precision of their Gaussian prior."""

    penalty: Doubles  # on each row's factors
    bias_penalty: float = BIAS_PENALTY
    by_factor: Doubles | float = 1.0  # what the penalty on each factor is multiplied by

    def costs(self, factors: Reals, bias: Reals | None, n_threads: int) -> tuple[float, float]:
        """Return what the factors and the biases, given less their means, add to the objective."""
        factor_cost = float(self.penalty @ squared_norms(factors, n_threads))
        if bias is None:
            return factor_cost, 0.0
        return factor_cost, float(self.bias_penalty * np.square(bias, dtype=np.float64).sum())
