"""What every term of a score can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._base.cached import cached_property
from ..._base.container import Arrays, Header
from ..._base.types import Doubles, Integers
from ..._problem.config import Config
from ..._problem.event_log import EventLog
from ..._problem.rows import Interactions
from ..features import FeatureModel
from ..query import Query
from ..summands import InnerProduct, SparseProduct, Wanted
from ..training_data import TrainingData


class TermInputs(NamedTuple):
    """The parts of a model that a term may be made from."""

    config: Config
    data: TrainingData
    item_features: FeatureModel | None
    query: Callable[[Integers], Query]  # of the users at some positions
    n_threads: int
    events: EventLog | None


class Parts(NamedTuple):
    """What a term gives to one score: apart from any event, and for each of the user's events."""

    constant: float
    by_event: Doubles

    @property
    def total(self) -> float:
        return self.constant + float(self.by_event.sum())

    @classmethod
    def of_latest(cls, query: Query, shares: Doubles) -> "Parts":
        """Return them with these shares for the events of ``query.recency``, and no others."""
        by_event = np.zeros(len(events_in(query)))
        by_event[query.recency.positions] = shares
        return cls(0.0, by_event)

    @classmethod
    def of_own_item(cls, query: Query, column: int, score: float) -> "Parts":
        """Return a score in equal shares for the user's events of that item, if there are any."""
        is_own = events_in(query).items == column
        if not is_own.any():
            return cls(score, np.zeros(len(is_own)))
        return cls(0.0, score * is_own / is_own.sum())


class Term(ABC):
    """A score of its own for some users and items, which is blended into the score so far::

        score = kept share * score + weight * the term's score

    The kept share is ``1 - weight``, unless the term says otherwise.

    A term that sums over a history scales that sum to ``Query.score_lengths``, so that its share
    is the same for a light user and a heavy one, however far their events have decayed.

    Subclasses are frozen dataclasses that hold only arrays and numbers, so that they can be shared
    between threads and sent to workers.
    """

    #: That of its section in a model file. If an option has this name, that is its weight.
    name: ClassVar[str]
    #: How a message names it.
    description: ClassVar[str]
    #: Whether it reads ``Query.histories``, so that the model must keep its interactions.
    needs_histories: ClassVar[bool] = True
    #: Whether the index and the export hold its inner products.
    is_in_vectors: ClassVar[bool] = False
    #: The values that ``tune`` tries of its options, which need no further fit of the factors.
    values_to_try: ClassVar[Mapping[str, tuple[float, ...]]] = {}

    weight: float

    @classmethod
    @abstractmethod
    def is_wanted(cls, config: Config, has_item_features: bool) -> bool:
        """Return whether a model with these options has the term."""

    @classmethod
    def memory(cls, n_items: int, n_interactions: int) -> int:
        """Return about how many bytes it takes to fit."""
        return 0

    @classmethod
    @abstractmethod
    def fit(cls, inputs: TermInputs, earlier: Self | None) -> Self:
        """Return the term. ``earlier`` was fitted to the same data, beside other factors."""

    @abstractmethod
    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        """Return it for a model that may have more rows, and new interactions of these items."""

    @abstractmethod
    def to_file(self) -> tuple[Header, Arrays]:
        """Return its section of the file's header, and its arrays."""

    @classmethod
    @abstractmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        """Return what was saved, or raise ValueError if it does not fit the model."""

    @abstractmethod
    def covers_users(self, query: Query) -> NDArray[np.bool_]:
        """Return to which users it applies, of shape (users,)."""

    def kept_shares(self, query: Query) -> Doubles:
        """Return what multiplies the score so far of each user it covers, of shape (users,)."""
        return np.full(len(query), 1 - self.weight)

    def as_of(self, events: EventLog) -> Self:
        """Return it for a request at an earlier time, when there were only these events."""
        return self

    @property
    def coverage(self) -> Doubles | None:
        """How far it applies to each item, from 0 to 1, of shape (items,); None for fully to all.

        Its own scores include that factor, and the kept share comes nearer to 1 by it. Such a term
        must come before all that have sparse scores.
        """
        return None

    @cached_property
    def covered_items(self) -> NDArray[np.bool_] | None:
        return None if self.coverage is None else self.coverage > 0

    def kept_at(self, kept: Any, columns: Any) -> Any:
        """Return some users' kept shares as they are for these items, broadcast together."""
        return kept if self.coverage is None else 1 - (1 - kept) * self.coverage[columns]

    @abstractmethod
    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        """Return its scores of pairs that it covers, of shape (pairs,). Rows are the query's."""

    def inner_products(self, query: Query) -> list[InnerProduct]:
        """Return the summands of the same scores that are inner products, for all items."""
        return []

    def sparse_products(self, query: Query, wanted: Wanted) -> list[SparseProduct]:
        """Return the other summands."""
        return []

    def contributions(self, query: Query, column: int) -> Doubles | float:
        """Return what each item in the history of a query's one user adds to its score."""
        return 0.0

    def parts(self, query: Query, column: int) -> dict[str, Parts]:
        """Return that score by the name of each term within it, if it has any."""
        return {}

    def similarities(self, item: int) -> Doubles | None:
        """Return how like this one each item is, from 0 to 1; None if the term has no opinion."""
        return None


def histories_of(query: Query) -> Interactions:
    """Return the histories of a query that is given to a term which needs them."""
    assert query.histories is not None
    return query.histories


def events_in(holder: Query | TermInputs) -> EventLog:
    """Return the events that a model with a horizon gives to its terms."""
    assert holder.events is not None
    return holder.events


def ratios(numerators: Doubles, denominators: Doubles) -> Doubles:
    """Return them, with 1 wherever either number is zero and so sets no scale."""
    has_both = (numerators > 0) & (denominators > 0)
    return np.divide(numerators, denominators, out=np.ones(len(numerators)), where=has_both)
