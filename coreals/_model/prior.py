"""What the rows of one side are pulled toward, and how hard, when they are solved after the fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from .._base.container import Arrays, Header
from .._base.types import Doubles, Integers
from .._problem.prior import PenaltyShape, RowPenalties
from .._problem.rows import Interactions
from .features import FeatureModel
from .parameters import Parameters

N_COMMON = 2  # the features that every row has


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """The penalty of a fit, which pulls a row toward zero or toward a map of its features."""

    #: Whether the fitted rows are the solutions of their regressions under this prior.
    rows_are_solutions: ClassVar[bool] = True

    features: FeatureModel | None = None
    shape: PenaltyShape = PenaltyShape(0.0, 0.0)  # noqa: RUF009 (it is a tuple)
    #: Whether zeros are typical factors, so that they can stand in for those of a cold row.
    is_centred: bool = True

    def penalties(self, sizes: Doubles) -> RowPenalties:
        """Return those of rows whose sizes are as ``Loss.penalty_sizes`` gives them."""
        return RowPenalties(self.shape.of(sizes))

    def means(self, rows: Integers, interactions: Interactions) -> Parameters | None:
        """Return the prior means of these rows, which have these interactions; None for zeros."""
        return None if self.features is None else self.features.means(rows)

    def means_by_rating(self, columns: Integers) -> Parameters | None:
        """Return what each rating of one row adds to its prior mean; None for nothing."""
        return None

    @property
    def maps(self) -> list[Parameters]:
        """The arrays that are in the units of the factors."""
        if self.features is None:
            return []
        return [each for each in (self.features.map, self.features.intercept) if each is not None]

    def finished(self, shape: PenaltyShape, scale: float) -> Self:
        """Return it with the last penalty of a fit whose ratings were divided by ``scale``."""
        return replace(self, shape=shape)

    def to_file(self) -> tuple[Header | None, Arrays]:
        """Return what neither the history nor the features hold: a header, and arrays."""
        return None, {}


class CountRange(NamedTuple):
    """The logarithms of the numbers of ratings in the rows that have any."""

    least: float
    mean: float
    most: float

    @classmethod
    def of(cls, counts: Integers) -> "CountRange":
        logs = np.log(counts[counts > 0])
        return cls(float(logs.min()), float(logs.mean()), float(logs.max()))

    def common_features(self, counts: Integers) -> Doubles:
        """Return a 1 and the centred logarithm of each count, held to the range: (rows, 2)."""
        logs = np.log(np.maximum(counts, 1)).clip(self.least, self.most)
        return np.column_stack([np.ones(len(counts)), logs - self.mean])


@dataclass(frozen=True, eq=False, kw_only=True)
class LearntPrior(Prior):
    """The hierarchical prior of a Gibbs sampler. Its mean also depends on what a row has rated."""

    rows_are_solutions = False  # they are means of draws

    is_centred: bool = False
    map: Parameters  # of the common features, and then of each row of the other side
    counts: CountRange
    factor_penalties: Doubles
    bias_penalty: float

    def penalties(self, sizes: Doubles) -> RowPenalties:
        least = self.factor_penalties.min()
        by_factor = self.factor_penalties / least
        return RowPenalties(np.full(len(sizes), least), self.bias_penalty, by_factor)

    def _mapped(self, indptr: Integers, columns: Any, counts: Integers, part: float) -> Parameters:
        """Return the prior mean for each CSR row, with only this part of the common features.

        ``counts`` are the numbers of ratings of the users or items that the CSR rows come from.
        """
        factors, bias = self.map
        is_known = columns < len(bias) - N_COMMON  # an update may have added others
        values = is_known / np.sqrt(counts.repeat(np.diff(indptr)))
        pattern = sp.csr_array(
            (values, columns * is_known, indptr), (len(counts), len(bias) - N_COMMON)
        )
        common = sp.csr_array(self.counts.common_features(counts) * part)
        features = sp.hstack([common, pattern], "csr", factors.dtype)
        return Parameters(features @ factors, features @ bias)

    def means(self, rows: Integers, interactions: Interactions) -> Parameters:
        indptr, indices = interactions[:2]
        learnt = self._mapped(indptr, indices, np.diff(indptr), 1)
        given = super().means(rows, interactions)
        if given is None:
            return learnt
        return Parameters(given.factors + learnt.factors, given.bias + learnt.bias)

    def means_by_rating(self, columns: Integers) -> Parameters:
        n = len(columns)
        return self._mapped(np.arange(n + 1), columns, np.full(n, n), 1 / n)

    @property
    def maps(self) -> list[Parameters]:
        return [*super().maps, self.map]

    def finished(self, shape: PenaltyShape, scale: float) -> Self:
        return replace(self, factor_penalties=scale * self.factor_penalties)

    def to_file(self) -> tuple[Header, Arrays]:
        header = {"log_counts": list(self.counts), "bias_penalty": self.bias_penalty}
        factors, bias = self.map
        return header, {"factors": factors, "bias": bias, "penalties": self.factor_penalties}

    @classmethod
    def from_file(
        cls, header: Header, arrays: Arrays, features: FeatureModel | None, rank: int
    ) -> Self:
        """Return what was saved, or raise ValueError if the arrays do not fit together."""
        factors, bias, penalties = arrays["factors"], arrays["bias"], arrays["penalties"]
        has_shapes = (factors.shape, penalties.shape) == ((*bias.shape, rank), (rank,))
        if not has_shapes or bias.ndim != 1 or len(bias) <= N_COMMON:
            raise ValueError("the arrays of a prior do not fit together")
        return cls(
            features=features,
            map=Parameters(factors, bias),
            counts=CountRange(*map(float, header["log_counts"])),
            factor_penalties=penalties,
            bias_penalty=float(header["bias_penalty"]),
        )
