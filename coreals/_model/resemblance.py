"""Half of the implicit score of an item that nobody has: how like it is to the user's items.

Factors keep only the broad themes of features, and miss the rare words that two items share.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._problem.neighbours import strengths
from .._problem.rows import Interactions
from .features import FeatureModel

SHARE = 0.5
_PAIRS_AT_A_TIME = 2048
_SAMPLED_USERS, _SAMPLED_ITEMS = 128, 2048


def _profiles(histories: Interactions, features: Any) -> Any:
    """The sum of the features of each history's items."""
    shape = len(histories.indptr) - 1, features.shape[0]
    return (
        sp.csr_array((strengths(histories), histories.indices, histories.indptr), shape) @ features
    )


class Resemblance(NamedTuple):
    features: Any  # of all items
    is_new: NDArray[np.bool_]  # which have features and no entries
    scale: float  # brings it to the size of the factors' scores
    seen: Interactions

    def mix_into(
        self, scores: Reals, histories: Interactions, columns: Integers, weight: float
    ) -> None:
        """``scores`` are ``weight`` times the factors', with a row for each history."""
        new = np.flatnonzero(self.is_new[columns])
        cells = np.ix_(np.diff(histories.indptr) > 0, new)
        products = _profiles(histories, self.features) @ self.features[columns[new]].T
        alike = weight * self.scale * products.toarray()[cells[0][:, 0]]
        scores[cells] += SHARE * (alike - scores[cells])

    def mix_into_pairs(self, scores: Doubles, rows: Integers, columns: Integers) -> None:
        """-1 is an unknown user or item."""
        indptr = self.seen.indptr
        has_history = (rows >= 0) & (indptr[rows + 1] > indptr[rows])
        chosen = np.flatnonzero(has_history & (columns >= 0) & self.is_new[columns])
        chosen = chosen[np.argsort(rows[chosen], kind="stable")]
        for first in range(0, len(chosen), _PAIRS_AT_A_TIME):
            pairs = chosen[first : first + _PAIRS_AT_A_TIME]
            users, of_user = np.unique(rows[pairs], return_inverse=True)
            items, of_item = np.unique(columns[pairs], return_inverse=True)
            products = _profiles(self.seen.take(users), self.features) @ self.features[items].T
            alike = self.scale * products.toarray()[of_user, of_item]
            scores[pairs] += SHARE * (alike - scores[pairs])

    def contributions(self, history: Interactions, column: int) -> Doubles:
        """What each entry of one history adds to the resemblance of an item."""
        products = (self.features[history.indices] @ self.features[[column]].T).toarray()[:, 0]
        return np.asarray(self.scale * strengths(history) * products, np.float64)


def resemblance_scale(items: FeatureModel, seen: Interactions, users: Reals) -> float:
    """It gives both halves of a typical user's scores of new items the same spread."""
    active = np.flatnonzero(np.diff(seen.indptr))
    rows = active[:: max(1, len(active) // _SAMPLED_USERS)]
    described = np.flatnonzero(items.has_any)
    columns = described[:: max(1, len(described) // _SAMPLED_ITEMS)]
    of_factors = (users[rows] @ items.means(columns).factors.T).std(axis=1)
    products = _profiles(seen.take(rows), items.matrix) @ items.matrix[columns].T
    of_features = products.toarray().std(axis=1)
    varies = of_features > 0
    return float(np.median(of_factors[varies] / of_features[varies])) if varies.any() else 0.0
