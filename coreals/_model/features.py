"""What a model knows of one side's features, and what follows from them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import ITEMS, Doubles, Integers
from .._data.features.encoding import Encoding
from .parameters import Parameters

#: The number of ratings over which a new row passes from its features to its own parameters.
FEWEST_TO_SETTLE = 5


def cold_share(n_ratings: Any, n_to_settle: float = FEWEST_TO_SETTLE) -> Doubles:
    """Return how far a row that had only features is still served by them, from 1 down to 0."""
    return np.maximum(1 - n_ratings / n_to_settle, 0)


@dataclass(frozen=True, eq=False)
class FeatureModel:
    encoding: Encoding
    matrix: Any  # sparse, with a row for each id
    map: Parameters  # the factors and the bias of each feature
    strength: float = 1.0  # the share of its mapped features toward which a rated row is pulled
    #: The rows whose first ratings came after the fit, in rising order.
    newcomers: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: One row, which a row without ratings gets beyond the map. By default it is ``offset``'s.
    intercept: Parameters | None = None

    @property
    def has_any(self) -> NDArray[np.bool_]:
        return np.asarray(np.diff(self.matrix.indptr) > 0)

    def cold_shares(self, counts: Integers, side: int) -> Doubles:
        """Return the ``cold_share`` of each row, given their numbers of ratings.

        An item's features stand for a typical item's ratings. A user's taste shows sooner.
        """
        is_new = counts == 0
        is_new[self.newcomers] = True
        typical = counts[~is_new].mean() if side == ITEMS and not is_new.all() else 0
        return is_new * self.has_any * cold_share(counts, max(typical, FEWEST_TO_SETTLE))

    def mapped(self, rows: Any) -> Parameters:
        """Return what the map makes of rows with these features."""
        rows = rows.astype(self.map.factors.dtype)
        return Parameters(rows @ self.map.factors, rows @ self.map.bias)

    def means_of(self, rows: Any) -> Parameters:
        """Return the prior means of rated rows with these features."""
        return self.mapped(self.strength * rows)

    def means(self, positions: Integers) -> Parameters:
        return self.means_of(self.matrix[positions])

    def offset(self, side: Parameters, weights: Integers) -> Parameters:
        """Return any intercept, or else the weighted mean of what the map leaves unexplained."""
        if self.intercept is not None:
            return Parameters(self.intercept.factors[0], self.intercept.bias[0])
        shares = (weights / weights.sum()).astype(side.factors.dtype)
        factors, bias = self.mapped(self.matrix.T @ shares)
        return Parameters(shares @ side.factors - factors, shares @ side.bias - bias)

    def without_ratings(self, rows: Any, offset: Parameters) -> Parameters:
        """Return the parameters of rows that have these features and no ratings."""
        factors, bias = self.mapped(rows)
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
