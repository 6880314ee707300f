"""What a fit finds for each user and each item."""

from typing import Any, NamedTuple

import numpy as np

from .._base.public import public
from .._base.types import Reals


@public()
class Parameters(NamedTuple):
    """The factors and the bias of one user or item, or of all of them.

    Attributes
    ----------
    factors : ndarray
    bias : float or ndarray
        Zero in a model without biases.
    """

    factors: Reals
    bias: Any

    def as_row(self) -> "Parameters":
        """Return those of one row, whose factors are a vector, as a table of that row."""
        return Parameters(self.factors[None], np.reshape(self.bias, 1))
