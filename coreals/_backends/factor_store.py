"""The parameters during a fit, wherever they are held: in this process, or by a cluster's workers.

Between half-sweeps, a fit needs only square summaries of the factors, and changes them only by
square matrices. So they need never be in one place.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias, runtime_checkable

from .._base.types import Doubles, Pair
from .._problem.config import Config
from .base import Outcome, Rows, Side


class Factors(Protocol):
    """Those of one side. A row's weight is its penalty at a level of 1."""

    def gram(self) -> Doubles:
        """The sum of ``x x'`` over the rows x. Only a loss that covers all cells asks for it."""

    def weighted_gram(self) -> Doubles: ...

    def weighted_squares(self) -> Doubles:
        """The diagonal of ``weighted_gram``."""

    def are_zero(self) -> bool: ...

    def transform(self, matrix: Doubles) -> None:
        """Multiply them by a square matrix."""

    def scale(self, of_columns: Doubles) -> None: ...


class FactorStore(Protocol):
    """Both sides. They are numbered 0 for the users and 1 for the items."""

    @property
    def factors(self) -> Pair[Factors]: ...

    def penalized(self) -> AbstractContextManager[Pair[Factors]]:
        """What the penalty is on: the factors, or with features their distances from a map."""

    def half_sweep(self, side: int, level: float, **how: Any) -> Outcome:
        """``how`` has the numbers of a ``Step`` but for the penalties."""

    def cost(self, level: float) -> float:
        """What the penalties add to the objective."""

    def sides(self) -> Pair[Side]:
        """The arrays that were given at first, brought up to date."""


#: Given the options, the sides and their rows' weights, it puts the sides on the workers.
MakeStore: TypeAlias = Callable[[Config, Pair[Side], Pair[Doubles]], FactorStore]


@runtime_checkable
class StoringBackend(Protocol):
    """A backend that can keep the parameters between half-sweeps."""

    def make_store(
        self, rows: Pair[Rows], config: Config, sides: Pair[Side], weights: Pair[Doubles]
    ) -> FactorStore: ...
