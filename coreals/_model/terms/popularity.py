"""With implicit feedback, the whole score of a user of whom nothing is known."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..._base.container import Arrays, Header
from ..._base.types import Doubles, Integers
from ..._problem.config import Config, loss_of
from ..._problem.losses import ColdStart
from ..query import Query
from ..summands import InnerProduct
from .base import Term, TermInputs


@dataclass(frozen=True, eq=False)
class Popularity(Term):
    name = "popularity"
    description = "the popularity by which users without entries are served"
    needs_histories = False

    scores: Doubles  # of each item
    weight: float = 1.0

    @classmethod
    def is_wanted(cls, config: Config, has_item_features: bool) -> bool:
        return loss_of(config).cold_start is ColdStart.POPULARITY and config.horizon is None

    @classmethod
    def fit(cls, inputs: TermInputs, earlier: Self | None) -> Self:
        return earlier or cls(inputs.data.popularity)

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        return self.fit(inputs, None)

    def to_file(self) -> tuple[Header, Arrays]:
        return {}, {}

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        return cls.fit(inputs, None)

    def covers_users(self, query: Query) -> NDArray[np.bool_]:
        return query.is_cold

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        return self.scores[columns]

    def inner_products(self, query: Query) -> list[InnerProduct]:
        return [InnerProduct.of_numbers(self.scores)]
