"""Everything that a model knows, as one immutable record."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._base.advice import earlier_call, offer, with_remedies
from .._base.cached import cached_property
from .._base.errors import InputError
from .._base.types import USERS, Doubles, Integers, Pair, Reals
from .._data.ids import IdIndex
from .._kernels.threads import default_threads
from .._problem.config import Config, loss_of, takes
from .._problem.losses import ColdStart, Loss
from .._problem.neighbours import NeighbourTable
from .._problem.prior import PenaltyShape, Prior
from .._problem.rows import Counts, Interactions, Sizes
from .features import FeatureModel
from .history import Sweep
from .learnt_prior import LearntPrior
from .memo import Memo
from .neighbours import Neighbours, scaled_to_factors
from .parameters import Parameters
from .resemblance import Resemblance
from .scorer import Blend, ScoredSide, Scorer


class TrainingData:
    """The ratings that a model was fitted to, or just their counts, and what follows from them."""

    def __init__(self, held: Interactions | Counts, n_items: int, loss: Loss) -> None:
        self.held = held
        self._n_items = n_items
        self._has_dislikes = loss.covers_all_cells

    @property
    def seen(self) -> Interactions:
        if isinstance(self.held, Counts):
            raise InputError(
                with_remedies(
                    "this needs the training ratings, which the model does not hold",
                    f"fit it with {earlier_call('fit', keep_seen=True)}",
                    offer("pass {}", exclude_seen=False),
                )
            )
        return self.held

    @cached_property
    def user_counts(self) -> Integers:
        """Unlike ``counts``, it makes no pass over the ratings."""
        return self.held.users if isinstance(self.held, Counts) else np.diff(self.held.indptr)

    @cached_property
    def counts(self) -> Counts:
        held = self.held
        if isinstance(held, Counts):
            return held
        items = liked = held.column_counts(self._n_items)
        if self._has_dislikes and held.values.min() < 0:
            liked = np.bincount(held.indices[held.values > 0], minlength=self._n_items)
        return Counts(self.user_counts, items, liked)

    @cached_property
    def popularity(self) -> Doubles:
        """The share of the users who have each item, and do not dislike it."""
        return self.counts.liked / len(self.user_counts)

    @cached_property
    def unrated_users(self) -> NDArray[np.bool_] | None:
        return None if self.user_counts.all() else self.user_counts == 0

    @cached_property
    def unrated_items(self) -> NDArray[np.bool_] | None:
        return None if self.counts.items.all() else self.counts.items == 0


def _average(memo: Memo, name: str, factors: Reals, counts: Integers) -> Doubles:
    """The factors of the row of an average rating."""
    return memo.get(name, factors, lambda: np.einsum("i,ij->j", counts / counts.sum(), factors))


@dataclass(frozen=True, eq=False)
class State:
    config: Config
    ids: Pair[IdIndex]
    users: Parameters
    items: Parameters
    global_mean: float
    alpha: float | None
    data: TrainingData
    history: tuple[Sweep, ...] = ()
    best_sweep: int = 0
    stop_reason: str = ""
    pending: Integers | None = None  # each item's ratings that came after it was last solved
    mean_discount: float = 1.0
    newest: float | None = None  # the time from which the ratings have faded
    neighbours: Neighbours | None = None
    features: Pair[FeatureModel | None] = Pair(None, None)  # noqa: RUF009 (it is a tuple)
    learnt_priors: Pair[LearntPrior | None] = Pair(None, None)  # noqa: RUF009
    resemblance_scale: float | None = None
    scale: float = 1.0  # of the scores about the mean; not 1 only during a fit
    memo: Memo = field(default_factory=Memo, init=False)

    @cached_property
    def loss(self) -> Loss:
        return loss_of(self.config, self.alpha, self.mean_discount)

    @property
    def cold_start(self) -> ColdStart:
        """A learnt prior has a mean of its own, so zeros are not typical factors."""
        return ColdStart.AVERAGE if not takes(self.config.method, "reg") else self.loss.cold_start

    @property
    def seen(self) -> Interactions:
        return self.data.seen

    @property
    def n_threads(self) -> int:
        """No more than this machine allows: the model may come from a larger one."""
        return min(self.config.n_threads, default_threads())

    @property
    def item_gram(self) -> Doubles:
        def compute() -> Doubles:
            factors = self.items.factors.astype(np.float64)
            if self.features.items is not None:  # those without ratings were not in the fit
                factors[self.data.counts.items == 0] = 0
            return factors.T @ factors

        return self.memo.get("item_gram", self.items.factors, compute)

    def feature_offset(self, side: int) -> Parameters:
        """What a row with only features gets beyond their map.

        Ratings go mostly to rows that have many, so for ratings those count for more.
        """
        features, counts = self.features[side], self.data.counts[side]
        assert features is not None
        weights = np.sign(counts) if self.loss.covers_all_cells else counts
        return features.offset((self.users, self.items)[side], weights)

    @cached_property
    def _resemblance(self) -> Resemblance | None:
        items, held = self.features.items, self.data.held
        if items is None or self.resemblance_scale is None or not isinstance(held, Interactions):
            return None
        is_new = items.has_any & (self.data.counts.items == 0)
        return (
            Resemblance(items.matrix, is_new, self.resemblance_scale, held)
            if is_new.any()
            else None
        )

    @property
    def scorer(self) -> Scorer:
        data = self.data
        build = partial(
            Scorer, mean=self.global_mean, scale=self.scale, most_threads=self.config.n_threads
        )
        if self.cold_start is ColdStart.BIASES:
            return build(ScoredSide(*self.users), ScoredSide(*self.items))
        if self.cold_start is ColdStart.POPULARITY:
            users = ScoredSide(*self.users, lambda: data.unrated_users)
            blend = None
            if self.neighbours is not None:
                blend = Blend(self.neighbours, self.seen, self.config.neighbours)
            items = ScoredSide(*self.items)
            return build(
                users,
                items,
                popularity=lambda: data.popularity,
                blend=blend,
                resemblance=self._resemblance,
            )
        users = ScoredSide(
            *self.users,
            lambda: data.unrated_users,
            lambda: _average(self.memo, "user", self.users.factors, data.user_counts),
        )
        items = ScoredSide(
            *self.items,
            lambda: data.unrated_items,
            lambda: _average(self.memo, "item", self.items.factors, data.counts.items),
        )
        return build(users, items)

    def with_neighbours(self, table: NeighbourTable) -> "State":
        neighbours = scaled_to_factors(table, self.seen, self.users.factors, self.items.factors)
        return replace(self, neighbours=neighbours)

    def prior(self, sizes: Sizes, n_other: int, side: int = USERS) -> Prior:
        """The fit's prior, for rows of these sizes against ``n_other`` fixed rows."""
        if (learnt := self.learnt_priors[side]) is not None:
            return learnt.prior(len(sizes.counts))
        last = self.history[self.best_sweep - 1]
        shape = PenaltyShape(last.penalty_per_rating, last.penalty_per_row)
        return Prior(shape.of(self.loss.penalty_sizes(sizes, n_other)))
