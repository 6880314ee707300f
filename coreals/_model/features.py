"""What a model knows of one side's features, and what follows from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Integers
from .._data.features.encoding import Encoding
from .parameters import Parameters


@dataclass(frozen=True, eq=False)
class FeatureModel:
    encoding: Encoding
    matrix: Any  # sparse, with a row for each id
    map: Parameters  # the factors and the bias of each feature

    @property
    def has_any(self) -> NDArray[np.bool_]:
        return np.asarray(np.diff(self.matrix.indptr) > 0)

    def means_of(self, rows: Any) -> Parameters:
        """Return the prior means of rows with these features."""
        rows = rows.astype(self.map.factors.dtype)
        return Parameters(rows @ self.map.factors, rows @ self.map.bias)

    def means(self, positions: Integers) -> Parameters:
        return self.means_of(self.matrix[positions])

    def offset(self, side: Parameters, weights: Integers) -> Parameters:
        """Return the weighted mean of what the features leave unexplained."""
        shares = (weights / weights.sum()).astype(side.factors.dtype)
        factors, bias = self.means_of(self.matrix.T @ shares)
        return Parameters(shares @ side.factors - factors, shares @ side.bias - bias)

    def without_ratings(self, rows: Any, offset: Parameters) -> Parameters:
        """Return the parameters of rows that have these features and no ratings."""
        factors, bias = self.means_of(rows)
        return Parameters(factors + offset.factors, bias + offset.bias)

    def grown(self, n_rows: int) -> "FeatureModel":
        """Return it with this many rows, of which the added ones have no features."""
        more = sp.csr_array((n_rows - self.matrix.shape[0], self.matrix.shape[1]), dtype=np.float32)
        return replace(self, matrix=sp.csr_array(sp.vstack([self.matrix, more], "csr")))

    def replaced(self, rows: Any, positions: Integers) -> "FeatureModel":
        """Return it with new features at ``positions``. ``rows`` is empty at all other ids."""
        stays = np.ones(rows.shape[0], np.float32)
        stays[positions] = 0
        return replace(self, matrix=sp.csr_array(sp.diags_array(stays) @ self.matrix + rows))
