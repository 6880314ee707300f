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
    """One side's factors. A row's weight is its penalty at a level of 1."""

    def gram(self) -> Doubles:
        """Return the sum of ``x x'`` over the rows x. Only a loss over all cells asks for it."""

    def weighted_gram(self) -> Doubles: ...

    def weighted_squares(self) -> Doubles:
        """Return the diagonal of ``weighted_gram``, of shape (rank,)."""

    def are_zero(self) -> bool: ...

    def transform(self, matrix: Doubles) -> None:
        """Multiply the factors by a matrix of shape (rank, rank)."""

    def scale(self, column_scales: Doubles) -> None: ...


class FactorStore(Protocol):
    """Both sides. They are numbered 0 for the users and 1 for the items."""

    @property
    def factors(self) -> Pair[Factors]: ...

    def penalized(self) -> AbstractContextManager[Pair[Factors]]:
        """Return a context with what is penalized: the factors, less any map of features."""

    def half_sweep(self, side: int, level: float, **how: Any) -> Outcome:
        """Update a side and return the outcome. ``how`` has a Step's scalars, but no penalty."""

    def cost(self, level: float) -> float:
        """Return what the penalties add to the objective at this level."""

    def sides(self) -> Pair[Side]:
        """Return the arrays that were given at first, brought up to date."""


#: Given the options, the sides and their rows' weights, it puts the sides on the workers.
MakeStore: TypeAlias = Callable[[Config, Pair[Side], Pair[Doubles]], FactorStore]


@runtime_checkable
class StoringBackend(Protocol):
    """A backend that can keep the parameters between half-sweeps."""

    def make_store(
        self, rows: Pair[Rows], config: Config, sides: Pair[Side], weights: Pair[Doubles]
    ) -> FactorStore: ...
