"""The prior of one side's rows, which the sampler learns along with them.

A row z holds the factors, and then the bias if there is one. Its prior is ``z = W'f + e``. The
features f are a 1, the row's number of ratings, which rows of the other side it has a rating with,
and any that the user gave. Each column of e, and of each group of W, has a variance of its own.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.container import Arrays
from ..._base.types import Doubles, Integers, Reals
from ..._model.prior import CountRange
from ..regression import Regression

#: A draw overshoots the mean of its distribution, as seen from the last. That mixes faster.
RELAXATION = 1.5
#: The rows of the variances. From COMMON on, they are the groups of W.
RESIDUAL, COMMON, PATTERN, GIVEN = range(4)
_OVERWHELMING = 1e30
_PRIOR_RATE = 0.01  # of each precision's gamma prior, whose shape is 1


def regression_on(
    pattern: Any, counts: Integers, given: Any, dtype: str, n_threads: int
) -> Regression:
    """Return the regression of a side's rows on their counts, pattern and given features.

    ``pattern`` is sparse, with a column for each of this side's rows; its values are unused.
    """
    scales = (np.maximum(counts, 1) ** -0.5).astype(dtype)
    blocks = [
        sp.csr_array(CountRange.of(counts).common_features(counts).T.astype(dtype)),
        sp.csr_array((scales[pattern.indices], pattern.indices, pattern.indptr), pattern.shape),
    ]
    if given is not None:
        blocks.append(sp.csr_array(given.T, dtype=dtype))
    groups = np.arange(len(blocks), dtype=np.int32).repeat([block.shape[0] for block in blocks])
    return Regression(sp.vstack(blocks, "csr"), np.sign(counts), dtype, n_threads, groups)


class Hierarchy:
    def __init__(
        self, regression: Regression, counts: Integers, units: Doubles, dtype: str
    ) -> None:
        """Start from ``units``, which has for each column a variance that is large for it."""
        self._regression = regression
        self._units = units
        self._is_rated = counts > 0
        sizes = np.bincount(regression.groups[regression.lengths > 0], minlength=GIVEN)
        self._sizes = np.r_[np.count_nonzero(counts), sizes][:, None]
        self.map = np.zeros((len(regression.groups), len(units)), dtype)
        self.means = np.zeros((len(counts), len(units)), dtype)  # F W
        self.variances = np.tile(units, (len(self._sizes), 1))

    def start_with(self, variances: Doubles) -> None:
        self.variances[[RESIDUAL, PATTERN, GIVEN]] = variances

    def set_precisions(self, row_precisions: Doubles) -> None:
        """Divide the variances of each row's e by that row's precision."""
        self._regression.set_weights(row_precisions * self._is_rated)

    def squared_distances(self, rows: Reals) -> Reals:
        """Return each row's squared distance from its prior mean, of shape (rows,).

        It is in the standard deviations that hold before ``set_precisions`` scales them.
        """
        residuals = rows - self.means
        return np.square(residuals, out=residuals) @ (1 / self.variances[RESIDUAL]).astype(
            rows.dtype
        )

    def draw_map(self, rows: Reals, rng: np.random.Generator) -> Doubles:
        """Draw W in place, and return the sums of squares that ``draw_variances`` takes."""
        seed = int(rng.integers(2**32))
        return self._regression.draw(rows, self.means, self.map, self.variances, RELAXATION, seed)

    def draw_variances(self, squares: Doubles, rng: np.random.Generator) -> None:
        rates = _PRIOR_RATE * self._units + squares / 2
        self.variances[:] = rates / rng.gamma(1 + self._sizes / 2, size=rates.shape)
        self.variances[COMMON] = self._units

    def best_map(self, rows: Reals, variances: Doubles, n_sweeps: int) -> Reals:
        """Return the posterior mean of W given these rows, without the user's given features."""
        map_, means = np.zeros_like(self.map), np.zeros_like(self.means)
        ridges = variances[RESIDUAL] / variances[COMMON:]
        ridges[GIVEN - COMMON] = _OVERWHELMING
        self._regression.improve(rows, means, map_, ridges, n_sweeps)
        return map_[self._regression.groups != GIVEN - COMMON]

    def arrays(self) -> Arrays:
        return {"map": self.map, "means": self.means, "variances": self.variances}
