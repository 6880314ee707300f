"""Names for the types that the package passes around."""

from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Reals: TypeAlias = NDArray[np.floating[Any]]  # in the working precision
Doubles: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"
USERS, ITEMS = 0, 1  # their places in a Pair


class Pair(NamedTuple, Generic[T]):
    """Something of the users, and the same of the items."""

    users: T
    items: T

    def swapped(self) -> "Pair[T]":
        return Pair(self.items, self.users)
