"""The prior that ``method="bayes"`` has learnt for one side. It takes the place of the penalty."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.types import Doubles, Integers
from .._problem.prior import Prior
from .._problem.rows import Interactions
from .parameters import Parameters

N_COMMON = 2  # the features that every row has


class CountRange(NamedTuple):
    """Of the logarithms of the numbers of ratings in the rows that have any."""

    least: float
    mean: float
    most: float

    @classmethod
    def of(cls, counts: Integers) -> "CountRange":
        logs = np.log(counts[counts > 0])
        return cls(float(logs.min()), float(logs.mean()), float(logs.max()))

    def common_features(self, counts: Integers) -> Doubles:
        """A 1, and how large the count is. One beyond those of the fit counts as the nearest."""
        logs = np.log(np.maximum(counts, 1)).clip(self.least, self.most)
        return np.column_stack([np.ones(len(counts)), logs - self.mean])


@dataclass(frozen=True, eq=False)
class LearntPrior:
    map: Parameters  # of the common features, and then of each row of the other side
    counts: CountRange
    penalties: Doubles  # on each factor
    bias_penalty: float

    def prior(self, n_rows: int) -> Prior:
        least = self.penalties.min()
        return Prior(np.full(n_rows, least), self.bias_penalty, self.penalties / least)

    def _means_of(self, indptr: Integers, columns: Any, counts: Integers, share: Any) -> Parameters:
        """Of runs of ratings, from rows with these counts. Each gets a share of the common part."""
        factors, bias = self.map
        is_known = columns < len(bias) - N_COMMON  # an update may have added others
        values = is_known / np.sqrt(counts.repeat(np.diff(indptr)))
        pattern = sp.csr_array(
            (values, columns * is_known, indptr), (len(counts), len(bias) - N_COMMON)
        )
        common = sp.csr_array(self.counts.common_features(counts) * share)
        features = sp.hstack([common, pattern], "csr", factors.dtype)
        return Parameters(features @ factors, features @ bias)

    def means(self, ratings: Interactions) -> Parameters:
        """What rows with these ratings are pulled toward."""
        return self._means_of(ratings.indptr, ratings.indices, np.diff(ratings.indptr), 1)

    def means_by_rating(self, columns: Integers) -> Parameters:
        """The same for one row, as a part for each of its ratings."""
        n = len(columns)
        return self._means_of(np.arange(n + 1), columns, np.full(n, n), 1 / n)

    def rescaled(self, scale: float) -> "LearntPrior":
        """With the penalties for ratings this many times as large. The map is left alone."""
        return replace(self, penalties=scale * self.penalties)
