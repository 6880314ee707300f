"""What a fit finds for each user and each item."""

from typing import Any, NamedTuple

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
