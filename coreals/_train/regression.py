"""Ridge regression of a side's rows on sparse features, all columns at once."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Doubles, Reals
from .._kernels.machine import INSTRUCTION_SET
from .._kernels.products import Product
from .._kernels.regression import scale_features, sweep_map

_FEW_FEATURES = 512
_FEW_IN_A_ROW = 64


class Regression:
    """The objective ``sum of weights[i] |z[i] - W'f[i]|^2 + ridge |W|^2``, in the map W.

    Its methods update the map in place, and with it ``fitted``, which must be F W.
    """

    def __init__(
        self,
        by_feature: Any,
        weights: Doubles,
        dtype: Any,
        n_threads: int,
        groups: NDArray[np.int32] | None = None,
    ) -> None:
        """Take F' as ``by_feature``. Each feature may be in a group with ridges of its own."""
        by_feature = sp.csr_array(by_feature, dtype=dtype)
        self._indptr = by_feature.indptr.astype(np.int64)
        self._indices = by_feature.indices.astype(np.int32, copy=False)
        self._values = by_feature.data
        self._scaled_values = np.empty_like(self._values)
        self._n_threads = n_threads
        self.groups = np.zeros(by_feature.shape[0], np.int32) if groups is None else groups
        self.set_weights(weights)

    def set_weights(self, weights: Doubles) -> None:
        self._scales = np.sqrt(weights).astype(self._values.dtype)
        #: The weighted sum of squares of each feature.
        self.lengths = scale_features(
            self._indptr,
            self._indices,
            self._values,
            self._scales,
            self._scaled_values,
            self._n_threads,
        )

    def _sweep(
        self,
        targets: Reals,
        fitted: Reals,
        map_: Reals,
        ridges: Doubles,
        deviations: Doubles | None = None,
        relaxation: float = 1.0,
        seed: int = 0,
    ) -> Doubles:
        features = self._indptr, self._indices, self._scaled_values, self.lengths, self.groups
        problem = self._scales, targets, fitted, map_, ridges
        how = deviations, relaxation, seed, INSTRUCTION_SET, self._n_threads
        return sweep_map(*features, *problem, *how)

    def improve(
        self, targets: Reals, fitted: Reals, map_: Reals, ridges: Doubles | float, n_sweeps: int
    ) -> None:
        """Solve for each feature in turn. ``ridges`` is one number, or groups by columns."""
        if isinstance(ridges, float):
            ridges = np.full((1, map_.shape[1]), ridges)
        for _ in range(n_sweeps):
            self._sweep(targets, fitted, map_, ridges)

    def draw(
        self,
        targets: Reals,
        fitted: Reals,
        map_: Reals,
        variances: Doubles,
        relaxation: float,
        seed: int,
    ) -> Doubles:
        """Draw each feature in turn from its posterior, and return sums of squares.

        ``variances`` and the result have the shape (1 + groups, columns): a row for the residuals,
        and then one for the prior of each group.
        """
        ridges, deviations = variances[0] / variances[1:], np.sqrt(variances[0])
        return self._sweep(targets, fitted, map_, ridges, deviations, relaxation, seed)


class ExactRegression:
    """The same objective, solved outright.

    Features that always come together, as tags often do, take many sweeps to get equal weights.
    """

    def __init__(self, features: Any, weights: Doubles, dtype: Any, n_threads: int) -> None:
        weighted = sp.csr_array(features.T @ sp.diags_array(weights))
        self._values, self._vectors = np.linalg.eigh((weighted @ features).toarray())
        self._pull = Product(weighted.astype(dtype), n_threads)
        self._predict = Product(sp.csr_array(features, dtype=dtype), n_threads)

    def improve(
        self, targets: Reals, fitted: Reals, map_: Reals, ridge: float, n_sweeps: int
    ) -> None:
        """Solve for the map outright, so ``n_sweeps`` makes no difference."""
        along_axes = self._vectors.T @ self._pull(targets)
        map_[:] = self._vectors @ (along_axes / (self._values.clip(0) + ridge)[:, None])
        fitted[:] = self._predict(map_)


def regression_for(
    features: Any, weights: Doubles, dtype: Any, n_threads: int
) -> Regression | ExactRegression:
    """Return the exact regression if it is about as cheap as a few sweeps, else the other."""
    counts = np.diff(features.indptr).astype(np.float64)
    if features.shape[1] <= _FEW_FEATURES and counts @ counts <= _FEW_IN_A_ROW * counts.sum():
        return ExactRegression(features, weights, dtype, n_threads)
    return Regression(features.T, weights, dtype, n_threads)
