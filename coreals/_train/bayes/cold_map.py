"""The map of one side's features, fitted to the ratings themselves.

The sampler explains much of a row by which ratings it has, and that is unknown for a row without
any. So a regression of the rows on their features would make too little of the features.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._base.types import Doubles, Reals
from ..._kernels.factors import pair_products
from ..._kernels.products import Product
from ..._problem.config import Config
from ..._problem.rows import Interactions

_RIDGES = 4.0 ** np.arange(6, -2, -1)
_FEWEST_ROWS = 50  # with fewer, held-out rows tell nothing
_MOST_STEPS, _TOLERANCE = 25, 1e-2
_INTERCEPT = 3.0  # the value of the constant feature, which is large so that it is shrunk little


class RatingRegression:
    """It predicts the rating of row i and column j by ``others[j] . W'features[i]``."""

    def __init__(self, ratings: Interactions, features: Any, others: Reals, n_threads: int) -> None:
        self._ratings, self._features, self._others = ratings, features, others
        self._n_threads = n_threads
        self._weights = np.ones_like(ratings.values) if ratings.weights is None else ratings.weights
        self._rows = np.arange(features.shape[0]).repeat(np.diff(ratings.indptr))
        self._columns = ratings.indices.astype(np.int64)

    def of_rows(self, is_chosen: NDArray[np.bool_]) -> "RatingRegression":
        ratings = self._ratings.subset(is_chosen[self._rows])
        return RatingRegression(ratings, self._features, self._others, self._n_threads)

    def _predict(self, map_: Doubles) -> Doubles:
        rows = (self._features @ map_).astype(self._others.dtype)
        return pair_products(rows, self._others, self._rows, self._columns, self._n_threads)

    def _sums(self, values: Any, others: Reals) -> Reals:
        """Return each row's weighted sum of the values times these others."""
        entries = (self._weights * values).astype(others.dtype), *self._ratings[1::-1]
        matrix = sp.csr_array(entries, (self._features.shape[0], len(others)))
        return Product(matrix, self._n_threads)(others)

    def error(self, map_: Doubles) -> float:
        return float(self._weights @ np.square(self._predict(map_) - self._ratings.values))

    def solve(self, ridge: float, start: Doubles) -> Doubles:
        """Return W, of shape (features, parameters), by conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg  # slow to import

        def pull(values: Any) -> Doubles:
            return np.ravel(self._features.T @ self._sums(values, self._others))

        def times(flat: Doubles) -> Doubles:
            return pull(self._predict(flat.reshape(start.shape))) + ridge * flat

        diagonal = self._features.power(2).T @ self._sums(1, np.square(self._others)) + ridge
        solution, _ = cg(
            LinearOperator((start.size, start.size), times, dtype=np.float64),
            pull(self._ratings.values),
            start.ravel(),
            rtol=_TOLERANCE,
            maxiter=_MOST_STEPS,
            M=sp.diags_array(1 / diagonal.ravel()),
        )
        return solution.reshape(start.shape)


def _best_map(regression: RatingRegression, counts: Any, start: Doubles, seed: int) -> Doubles:
    """Return W under the ridge that best predicts the ratings of a held-out quarter of the rows."""
    if np.count_nonzero(counts) < _FEWEST_ROWS:
        return regression.solve(float(counts[counts > 0].mean()), start)
    is_test = np.random.default_rng(seed).random(len(counts)) < 0.25
    train, test = regression.of_rows(~is_test), regression.of_rows(is_test)
    best, best_ridge, least = start, _RIDGES[0], np.inf
    for ridge in _RIDGES:
        map_ = train.solve(ridge, best)
        if (error := test.error(map_)) >= least:
            break
        best, best_ridge, least = map_, ridge, error
    return regression.solve(best_ridge, best)


def cold_map(
    ratings: Interactions, features: Any, rows: Reals, others: Reals, config: Config
) -> tuple[Reals, Reals]:
    """Return W and the intercept, for joined rows with these ratings of the joined others."""
    counts, rank = np.diff(ratings.indptr), config.rank
    mean = (counts / counts.sum()) @ rows
    multipliers = others.copy()
    multipliers[:, rank:] = 1  # of the row's bias
    baseline = multipliers @ mean + others[:, rank:].sum(axis=1)
    residuals = ratings._replace(values=ratings.values - baseline[ratings.indices])
    design = sp.hstack([features, np.full((len(rows), 1), _INTERCEPT)], "csr", np.float64)
    regression = RatingRegression(residuals, design, multipliers, config.n_threads)
    start = np.zeros((design.shape[1], rows.shape[1]))
    map_ = _best_map(regression, counts, start, config.random_state).astype(rows.dtype)
    return map_[:-1], (mean + _INTERCEPT * map_[-1]).astype(rows.dtype)
