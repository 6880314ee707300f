"""What every learnt term can do."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from ...._base.container import Arrays, Header
from ...._base.types import Doubles, Integers, Reals
from ...._problem.event_log import EventLog
from ...query import Query
from ...summands import InnerProduct, SparseProduct
from ..base import Parts, TermInputs


class LearntTerm(ABC):
    """A weighted sum of a few inputs, each of which is a number for a user and an item.

    Subclasses are frozen dataclasses that hold only arrays and numbers. They are given their
    weights, and hold none.
    """

    #: As users see it, and as its section of a model file is called.
    name: ClassVar[str]
    #: Whether it needs times that can be compared between users.
    needs_dates: ClassVar[bool] = False
    #: Whether it scores only the items that the user has had. It is then learnt after the others.
    is_for_own_items: ClassVar[bool] = False
    #: Its inputs are taken to vary at least this much. One that hardly varied in the validation
    #: could otherwise get a large weight, and then bury an item for which it does vary.
    least_deviation: ClassVar[float] = 0.0

    @property
    @abstractmethod
    def input_names(self) -> tuple[str, ...]: ...

    @classmethod
    @abstractmethod
    def fit(cls, inputs: TermInputs) -> Self: ...

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        """Return it for a model that may have more rows, and new events of these items."""
        return self.fit(inputs)

    def as_of(self, events: EventLog) -> Self:
        """Return it for a request at an earlier time, when there were only these events."""
        return self

    def to_file(self) -> tuple[Header, Arrays]:
        """Return what cannot be made again quickly from the rest of the model."""
        return {}, {}

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        """Return what was saved, or raise ValueError if it does not fit the model."""
        return cls.fit(inputs)

    @abstractmethod
    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        """Return those of some pairs, of shape (pairs, inputs). Rows are the query's, and rise."""

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, weights: Doubles, n_threads: int
    ) -> Doubles:
        """Return the weighted sums of the inputs, of shape (pairs,)."""
        return np.einsum("ij,j->i", self.inputs(query, rows, columns, n_threads), weights)


class PersonalTerm(LearntTerm):
    """One that depends on the user's events, and is 0 for a user who has none."""

    @abstractmethod
    def parts(self, query: Query, column: int, weights: Doubles) -> Parts:
        """Return the score of a query's one user for an item, taken apart."""


class DenseTerm(PersonalTerm):
    """Its scores are inner products, which the index and the export hold."""

    @abstractmethod
    def inner_product(self, query: Query, weights: Doubles) -> InnerProduct:
        """Return those of all items."""


class SparseTerm(PersonalTerm):
    """Most of a user's scores are 0."""

    @abstractmethod
    def sparse_product(self, query: Query, weights: Doubles) -> SparseProduct:
        """Return those of all items."""
