"""What the data means: one loss for ratings, and one for implicit feedback.

Code that depends on the kind of feedback asks the loss. docs/method.md gives the reasoning behind
the constants.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.advice import setting
from .._base.types import Doubles, Integers, Pair, Reals
from .._kernels.threads import in_spans
from .prior import PenaltyShape
from .rows import Interactions, Sizes
from .units import Moments, Units

ERROR_METRICS = ("rmse", "mae")
LIST_METRICS = ("precision", "recall", "hit_rate", "ndcg", "map", "mrr", "coverage")
_ALPHA_SAMPLE = 100_000
_AUTO_DISCOUNT = 0.25


class ColdStart(Enum):
    """What stands in for a user or an item that has no ratings."""

    BIASES = "no factors and no bias, which leaves the mean and the other side's bias"
    AVERAGE = "the average factors of its side"
    POPULARITY = "no factors; such a user scores each item by the share of users who have it"


def sample_stride(n_values: int) -> int:
    """Return the stride of the sample of entries that ``Loss.calibrated`` is given."""
    return max(1, n_values // _ALPHA_SAMPLE)


def _weighted_counts(ratings: Interactions, span: slice) -> Reals:
    counts = ratings.values[span]
    return counts if ratings.weights is None else counts * ratings.weights[span]


def _popularities(ratings: Interactions, column_counts: Integers, span: slice) -> Doubles:
    """Return for some entries the length of each one's row times that of its column."""
    places = np.arange(*span.indices(len(ratings.values)))
    rows = np.searchsorted(ratings.indptr, places, "right") - 1
    row_counts = ratings.indptr[rows + 1] - ratings.indptr[rows]
    return np.multiply(row_counts, column_counts[ratings.indices[span]].clip(1), dtype=np.float64)


class Sample(NamedTuple):
    """Some of the entries: their weighted counts, and their popularities or ones."""

    counts: Reals
    popularities: Doubles

    @classmethod
    def of(cls, ratings: Interactions, column_counts: Integers | None, span: slice) -> "Sample":
        counts = _weighted_counts(ratings, span)
        if column_counts is None:
            return cls(counts, np.ones(len(counts)))
        return cls(counts, _popularities(ratings, column_counts, span))


class Loss(ABC):
    #: Whether every cell of the matrix is in the objective, with an absent one as a zero.
    covers_all_cells: ClassVar[bool]
    #: Whether values are counts: repeats add up, a zero is the same as none, a negative one is a
    #: dislike, and an item that is only listed counts once.
    values_are_counts: ClassVar[bool]
    takes_biases: ClassVar[bool]
    #: Those that apply. The first is the default for validation and tuning.
    metrics: ClassVar[tuple[str, ...]]
    #: Whether ``reg="auto"`` goes on to set the level of its penalty from the sweeps.
    adapts_penalty: ClassVar[bool]
    #: Whether the two sides drift apart in size under the default penalty, and need balancing.
    drifts: ClassVar[bool]
    #: Random item factors start at a size of 1 over the rank to this power.
    start_exponent: ClassVar[float]

    alpha: float | None
    discount: float
    mean_discount: float  # over the entries of the fit

    @classmethod
    @abstractmethod
    def of(cls, config: Any, alpha: float | None, mean_discount: float) -> "Loss": ...

    @staticmethod
    @abstractmethod
    def default_discount(alpha: float | str) -> float | None: ...

    @staticmethod
    @abstractmethod
    def resolve_scaling(reg: float | str, reg_scaling: str | None) -> str | None:
        """Return ``reg_scaling``, or its default."""

    @property
    @abstractmethod
    def cold_start(self) -> ColdStart: ...

    @abstractmethod
    def units(self, moments: Moments) -> Units: ...

    @abstractmethod
    def calibrated(self, sample: Sample, n_values: int, shape: tuple[int, int]) -> "Loss":
        """Return the loss with its own automatic options set from the data.

        ``shape`` counts only the users and the items that have entries.
        """

    @abstractmethod
    def terms(
        self, ratings: Interactions, column_counts: Integers | None, n_threads: int = 1
    ) -> Interactions:
        """Return the same entries, with the targets and the weights that a half-sweep takes.

        The rows are whole. The numbers of entries in the columns are needed only for a discount.
        """

    @abstractmethod
    def penalty_sizes(self, sizes: Sizes, n_other: int) -> Doubles:
        """Return what each row's penalty grows with. ``n_other`` is the length of a whole row."""

    @abstractmethod
    def default_penalty(self, sizes: Pair[Sizes]) -> PenaltyShape: ...

    def total_weight(self, sizes: Pair[Sizes]) -> float:
        """Return the total weight of all the squared errors in the objective."""
        total = float(sizes.users.totals.sum())
        if self.covers_all_cells:
            total += len(sizes.users.counts) * len(sizes.items.counts)
        return total


@dataclass(frozen=True)
class RatingLoss(Loss):
    """The squared error of each rating, times its weight."""

    covers_all_cells = False
    values_are_counts = False
    takes_biases = True
    metrics = ERROR_METRICS + LIST_METRICS
    adapts_penalty = True
    drifts = True
    start_exponent = 0.25

    biases: bool
    alpha: None = None
    discount: float = 0.0
    mean_discount: float = 1.0

    @classmethod
    def of(cls, config: Any, alpha: float | None, mean_discount: float) -> "RatingLoss":
        return cls(config.biases)

    @staticmethod
    def default_discount(alpha: float | str) -> None:
        return None

    @staticmethod
    def resolve_scaling(reg: float | str, reg_scaling: str | None) -> str:
        if reg_scaling == "none" and reg == "auto":
            check.refuse("reg", reg, f"a number with {setting('reg_scaling', 'none')}")
        return reg_scaling or "count"

    @property
    def cold_start(self) -> ColdStart:
        return ColdStart.BIASES if self.biases else ColdStart.AVERAGE

    def units(self, moments: Moments) -> Units:
        deviation = math.sqrt(moments.variance)
        size = math.hypot(moments.mean, deviation) or 1.0
        if not self.biases:
            return Units.around(0.0, size)
        return Units.around(moments.mean, deviation or size)  # the ratings may all be equal

    def calibrated(self, sample: Sample, n_values: int, shape: tuple[int, int]) -> "RatingLoss":
        return self

    def terms(
        self, ratings: Interactions, column_counts: Integers | None, n_threads: int = 1
    ) -> Interactions:
        return ratings

    def penalty_sizes(self, sizes: Sizes, n_other: int) -> Doubles:
        return np.asarray(sizes.totals, np.float64)

    def default_penalty(self, sizes: Pair[Sizes]) -> PenaltyShape:
        return PenaltyShape(per_rating=0.06, per_row=9.0)


@dataclass(frozen=True)
class ImplicitLoss(Loss):
    """The loss of Hu, Koren and Volinsky: the squared error of every cell, times its confidence.

    A cell's preference is 1 if its count is positive, and otherwise 0. Its confidence is
    ``1 + alpha * f(abs(count))``, so a negative count is a dislike. A weight multiplies the count.
    A discount multiplies alpha by the entries of the cell's row times those of its column, to the
    power ``-discount``, over the mean of that.
    """

    covers_all_cells = True
    values_are_counts = True
    takes_biases = False
    metrics = ("ndcg", *(name for name in LIST_METRICS if name != "ndcg"))
    adapts_penalty = False
    drifts = False
    start_exponent = 0.5

    confidence: str
    reg_scaling: str | None
    alpha: float | None  # None until "auto" has been calibrated
    discount: float
    mean_discount: float

    @classmethod
    def of(cls, config: Any, alpha: float | None, mean_discount: float) -> "ImplicitLoss":
        given = alpha if config.alpha == "auto" else config.alpha
        return cls(config.confidence, config.reg_scaling, given, config.discount, mean_discount)

    @staticmethod
    def default_discount(alpha: float | str) -> float:
        """Return it. With a number for alpha there is none, so that the number is all there is."""
        return _AUTO_DISCOUNT if alpha == "auto" else 0.0

    @staticmethod
    def resolve_scaling(reg: float | str, reg_scaling: str | None) -> str | None:
        has_its_own_shape = reg == "auto"
        return reg_scaling or (None if has_its_own_shape else "none")

    @property
    def cold_start(self) -> ColdStart:
        return ColdStart.POPULARITY

    def units(self, moments: Moments) -> Units:
        return Units()

    def _strength(self, counts: Reals) -> Reals:
        """Return ``f(abs(count))``, as a new array."""
        sizes = np.abs(counts)
        return np.log1p(sizes, out=sizes) if self.confidence == "log" else sizes

    def calibrated(self, sample: Sample, n_values: int, shape: tuple[int, int]) -> "ImplicitLoss":
        """Return it with an alpha that is higher the sparser the data is."""
        mean_discount = float(np.mean(sample.popularities**-self.discount))
        alpha = self.alpha
        if alpha is None:
            mean_weight = float(np.clip(0.16 * (math.prod(shape) / n_values) ** (2 / 3), 2, 100))
            alpha = mean_weight / (float(self._strength(sample.counts).mean(dtype=np.float64)) or 1)
        return replace(self, alpha=alpha, mean_discount=mean_discount)

    def _discounts(self, counts: Integers) -> Doubles:
        return np.power(counts.clip(1), -self.discount, dtype=np.float64)

    def terms(
        self, ratings: Interactions, column_counts: Integers | None, n_threads: int = 1
    ) -> Interactions:
        """Return the preferences, and the confidences less 1."""
        alpha = self.alpha
        assert alpha is not None
        preferences, weights = np.empty_like(ratings.values), np.empty_like(ratings.values)

        def fill(span: slice) -> None:
            counts = _weighted_counts(ratings, span)
            np.multiply(self._strength(counts), alpha, out=weights[span])
            np.greater(counts, 0, out=preferences[span])

        in_spans(fill, len(weights), n_threads)
        if self.discount:
            assert column_counts is not None
            row_counts = np.diff(ratings.indptr)
            row_discounts = self._discounts(row_counts) / self.mean_discount
            weights *= row_discounts.astype(weights.dtype).repeat(row_counts)
            if len(weights) < len(column_counts):  # one user must not pay for the whole catalogue
                weights *= self._discounts(column_counts[ratings.indices]).astype(weights.dtype)
            else:
                weights *= self._discounts(column_counts).astype(weights.dtype)[ratings.indices]
        return Interactions(ratings.indptr, ratings.indices, preferences, weights)

    def penalty_sizes(self, sizes: Sizes, n_other: int) -> Doubles:
        by_confidence = self.reg_scaling == "frequency"
        return np.asarray(n_other + sizes.totals if by_confidence else sizes.counts, np.float64)

    def default_penalty(self, sizes: Pair[Sizes]) -> PenaltyShape:
        """Return one that, for typical rows, is near the largest singular value of chance."""
        n = int(sizes.users.counts.sum())
        roots = [math.sqrt(np.square(side.counts, dtype=np.float64).sum() / n) for side in sizes]
        confidence = 1 + float(sizes.users.totals.sum()) / n
        chance_level = 0.7 * sum(roots) * math.sqrt(confidence)
        below_the_leading_value = 0.8 * max(roots) * confidence  # so one component always survives
        penalty = min(chance_level, below_the_leading_value)

        if self.reg_scaling == "none":
            return PenaltyShape(per_rating=0.0, per_row=penalty)
        typical_sizes = [
            float(side.counts @ self.penalty_sizes(side, len(other.counts))) / n
            for side, other in zip(sizes, sizes.swapped(), strict=True)
        ]
        scaled_share = 0.5 if self.reg_scaling is None else 1.0
        per_rating = scaled_share * penalty / math.sqrt(math.prod(typical_sizes))
        return PenaltyShape(per_rating, per_row=(1 - scaled_share) * penalty)


LOSSES: dict[str, type[Loss]] = {"explicit": RatingLoss, "implicit": ImplicitLoss}
