"""Everything that a model knows, as one record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.cached import cached_property
from .._base.types import ITEMS, USERS, Doubles, Integers, Pair
from .._data.ids import IdIndex
from .._kernels.threads import default_threads
from .._problem import rows as problem_rows
from .._problem.config import Config
from .._problem.decay import Decay
from .._problem.event_log import EventLog
from .._problem.losses import ColdStart, Loss
from .._problem.prior import RowPenalties
from .._problem.rows import Interactions, Sizes
from .features import FeatureModel
from .memo import Memo
from .parameters import Parameters
from .prior import Prior
from .query import Query
from .scorer import ScoredSide, Scorer
from .sweep import Sweep
from .terms import TERMS, Term, TermInputs
from .training_data import TrainingData

_ROWS_AT_A_TIME = 1 << 16
Counts, Seen = problem_rows.Counts, Interactions  # old pickles name them here


@dataclass(frozen=True, eq=False)
class State:
    """A fit or an update writes to the arrays of a new state. Nothing does once a model has it."""

    config: Config
    ids: Pair[IdIndex]
    users: Parameters
    items: Parameters
    global_mean: float
    loss: Loss
    data: TrainingData
    priors: Pair[Prior]
    fitted_shape: Pair[int]  # of the matrix in the fit, which set the penalties
    terms: tuple[Term, ...] = ()
    history: tuple[Sweep, ...] = ()
    best_sweep: int = 0
    stop_reason: str = ""
    pending: Doubles | None = None  # the weight that has come to each item since it was solved
    decay: Decay | None = None
    #: With a horizon, all of them. Without, the latest, from which a baseline is made.
    events: EventLog | None = None
    weight_unit: float = 1.0  # by which given weights are divided
    scale: float = 1.0  # of the scores about the mean; not 1 only during a fit
    memo: Memo = field(default_factory=Memo, init=False)

    @property
    def sides(self) -> Pair[Parameters]:
        return Pair(self.users, self.items)

    @property
    def features(self) -> Pair[FeatureModel | None]:
        return Pair(self.priors.users.features, self.priors.items.features)

    @property
    def interactions(self) -> Interactions:
        return self.data.interactions

    @property
    def events_for_scores(self) -> EventLog | None:
        """All the events, in a model with a horizon."""
        return None if self.config.horizon is None else self.events

    @property
    def n_threads(self) -> int:
        """No more than this machine allows: the model may come from a larger one."""
        return min(self.config.n_threads, default_threads())

    @property
    def item_gram(self) -> Doubles:
        """The sum of ``m m'`` over the factors m of the items that were in the fit."""

        def compute() -> Doubles:
            gram = np.zeros((self.config.rank, self.config.rank))
            for first in range(0, self.ids.items.size, _ROWS_AT_A_TIME):
                rows = slice(first, first + _ROWS_AT_A_TIME)
                factors = self.items.factors[rows].astype(np.float64)
                if self.features.items is not None:
                    factors[self.data.counts.items[rows] == 0] = 0
                gram += factors.T @ factors
            return gram

        return self.memo.get("item_gram", self.items.factors, compute)

    def penalties(self, sizes: Sizes, side: int = USERS) -> RowPenalties:
        """Return the penalties of rows of one side that have these sizes."""
        row_length = self.fitted_shape[1 - side]
        return self.priors[side].penalties(self.loss.penalty_sizes(sizes, row_length))

    def sketched_rows(self, side: int, needed: Any) -> Integers:
        """Return the rows of a side among which core elements are chosen once, in rising order.

        They are those of the fit, those that have ratings, and the ones that are ``needed``.
        """
        takes_part = self.data.counts.for_side(side) > 0
        takes_part[: self.fitted_shape[side]] = takes_part[needed] = True
        return np.flatnonzero(takes_part)

    def feature_offset(self, side: int) -> Parameters:
        """Return what a row with only features gets beyond their map.

        Ratings go mostly to rows that have many, so for ratings those count for more.
        """
        features, counts = self.features[side], self.data.counts.for_side(side)
        assert features is not None
        weights = np.sign(counts) if self.loss.covers_all_cells else counts.copy()
        if weights.sum() > weights[features.newcomers].sum():
            weights[features.newcomers] = 0  # they still hold some of this offset
        return features.offset(self.sides[side], weights)

    def cold_parameters(self, side: int, rows: Any) -> Parameters:
        """Return those of rows that have these encoded features and no ratings."""
        features, factors = self.features[side], self.sides[side].factors
        assert features is not None
        offset = self.memo.get(f"offset {side}", factors, lambda: self.feature_offset(side))
        return features.without_ratings(rows, offset)

    @property
    def term_inputs(self) -> TermInputs:
        def query(rows: Integers) -> Query:
            sides = self._scored_side(USERS), self._scored_side(ITEMS)
            return Scorer(*sides, histories=self.interactions, item_gram=self.item_gram).query(rows)

        features = self.features.items
        return TermInputs(self.config, self.data, features, query, self.n_threads, self.events)

    @property
    def wanted_terms(self) -> list[type[Term]]:
        """Those that the options ask for, and that can do with what is kept of the data."""
        has_histories = self.data.interactions_or_none is not None
        return [
            kind
            for kind in TERMS
            if kind.is_wanted(self.config, self.features.items is not None)
            and (has_histories or not kind.needs_histories)
        ]

    def with_fitted_terms(self, earlier: Sequence[Term] = ()) -> "State":
        """Return it with its terms. ``earlier`` were fitted to the same data, to save work."""
        by_kind = {type(term): term for term in earlier}
        terms = (kind.fit(self.term_inputs, by_kind.get(kind)) for kind in self.wanted_terms)
        return replace(self, terms=tuple(terms))

    def with_updated_terms(self, changed_items: Integers) -> "State":
        """Return it with terms that know its new rows, and the new interactions of these items."""
        terms = (term.updated(self.term_inputs, changed_items) for term in self.terms)
        return replace(self, terms=tuple(terms))

    def without_history_terms(self) -> "State":
        """Return it with the terms that a model can have which does not keep its ratings."""
        return replace(self, terms=tuple(term for term in self.terms if not term.needs_histories))

    @cached_property
    def _active_terms(self) -> tuple[Term, ...]:
        return tuple(t for t in self.terms if t.covered_items is None or t.covered_items.any())

    @cached_property
    def all_items(self) -> NDArray[np.bool_]:
        """The mask of the eligible items where there is no filter."""
        mask = np.ones(self.ids.items.size, bool)
        mask.flags.writeable = False
        return mask

    def _scored_side(self, side: int) -> ScoredSide:
        factors, bias = self.sides[side]
        rule = self.loss.cold_start if self.priors[side].is_centred else ColdStart.AVERAGE
        if rule is not ColdStart.AVERAGE:
            marks_cold_rows = rule is ColdStart.POPULARITY and side == USERS
            return ScoredSide(factors, bias, self.data.user_counts if marks_cold_rows else None)
        counts = self.data.counts.for_side(side)

        def average() -> Doubles:
            return np.einsum("i,ij->j", counts / counts.sum(), factors)

        return ScoredSide(factors, bias, counts, self.memo.get(f"average {side}", factors, average))

    @property
    def scorer(self) -> Scorer:
        """It is kept only while nobody can write to the factors, since it holds sums of them."""
        return self.memo.while_unlent("scorer", self._new_scorer)

    def _new_scorer(self) -> Scorer:
        terms = self._active_terms
        needs_histories = any(term.needs_histories for term in terms)
        return Scorer(
            users=self._scored_side(USERS),
            items=self._scored_side(ITEMS),
            mean=self.global_mean,
            scale=self.scale,
            terms=terms,
            histories=self.interactions if needs_histories else None,
            item_gram=self.item_gram if needs_histories else None,
            events=self.events_for_scores,
            most_threads=self.config.n_threads,
        )
