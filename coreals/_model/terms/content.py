"""Half of the implicit score of an item that nobody has: how like it is to the user's items.

Factors keep only the broad themes of features, and miss the rare words that two items share.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._base.container import Arrays, Header
from ..._base.types import Doubles, Integers, Reals
from ..._kernels.sparse import locate
from ..._problem.config import Config
from ..._problem.neighbours import strengths
from ..._problem.rows import Interactions
from ..features import FeatureModel
from ..query import Query
from ..training_data import lengthened
from .base import Term, TermInputs, histories_of

_PAIRS_AT_A_TIME = 4096
_SAMPLED_USERS, _SAMPLED_ITEMS = 128, 2048


def _profiles(histories: Interactions, features: Any) -> Any:
    """Return the sum of the features of each history's items: sparse, (users, features)."""
    shape = len(histories.indptr) - 1, features.shape[0]
    weighted = sp.csr_array((strengths(histories), histories.indices, histories.indptr), shape)
    return weighted @ features


def _row_products(profiles: Any, rows: Integers, features: Any) -> Doubles:
    """Return the product of each row of ``features`` with one of the profiles, of shape (rows,)."""
    profiles.sort_indices()
    pairs = np.arange(len(rows)).repeat(np.diff(features.indptr))
    places, found = locate(
        profiles.indptr.astype(np.int64),
        profiles.indices.astype(np.int32, copy=False),
        rows[pairs],
        features.indices.astype(np.int64),
    )
    products = profiles.data[places[found]] * features.data[found]
    return np.bincount(pairs[found], products, len(rows)).astype(np.float64)


def _features_of(inputs: TermInputs) -> FeatureModel:
    assert inputs.item_features is not None
    return inputs.item_features


@dataclass(frozen=True, eq=False)
class ContentSimilarity(Term):
    name = "content"
    description = "the content similarity of the items that have only features"

    features: Any  # sparse, with a row for each item
    is_new: NDArray[np.bool_]  # which items have features and no interactions
    scale: float  # brings it to the size of the factors' scores
    weight: float = 0.5

    @classmethod
    def is_wanted(cls, config: Config, has_item_features: bool) -> bool:
        return config.implicit and has_item_features

    @classmethod
    def _with_scale(cls, inputs: TermInputs, scale: float) -> Self:
        features = _features_of(inputs)
        counts = lengthened(inputs.data.counts.items, features.matrix.shape[0])
        return cls(features.matrix, features.has_any & (counts == 0), scale)

    @classmethod
    def fit(cls, inputs: TermInputs, earlier: Self | None) -> Self:
        """Return it with both halves of a typical user's scores of new items spread alike."""
        items, interactions = _features_of(inputs), inputs.data.interactions
        active = np.flatnonzero(np.diff(interactions.indptr))
        rows = active[:: max(1, len(active) // _SAMPLED_USERS)]
        described = np.flatnonzero(items.has_any)
        columns = described[:: max(1, len(described) // _SAMPLED_ITEMS)]
        wanted = (inputs.user_factors[rows] @ items.means(columns).factors.T).std(axis=1)
        products = _profiles(interactions.take(rows), items.matrix) @ items.matrix[columns].T
        spreads = products.toarray().std(axis=1)
        varies = spreads > 0
        scale = float(np.median(wanted[varies] / spreads[varies])) if varies.any() else 0.0
        return cls._with_scale(inputs, scale)

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        return self._with_scale(inputs, self.scale)

    def to_file(self) -> tuple[Header, Arrays]:
        return {"resemblance_scale": self.scale}, {}

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        return cls._with_scale(inputs, float(header["resemblance_scale"]))

    def covers_users(self, query: Query) -> NDArray[np.bool_]:
        return np.asarray(np.diff(histories_of(query).indptr) > 0)

    @property
    def covered_items(self) -> NDArray[np.bool_]:
        return self.is_new

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        order = np.argsort(rows, kind="stable")
        scores = np.empty(len(rows))
        for first in range(0, len(order), _PAIRS_AT_A_TIME):
            pairs = order[first : first + _PAIRS_AT_A_TIME]
            users, places = np.unique(rows[pairs], return_inverse=True)
            profiles = _profiles(histories_of(query).take(users), self.features)
            products = _row_products(profiles, places, self.features[columns[pairs]])
            scores[pairs] = self.scale * products
        return scores

    def add_scores(self, query: Query, columns: Integers, weights: Doubles, out: Reals) -> None:
        new = np.flatnonzero(self.is_new[columns])
        products = _profiles(histories_of(query), self.features) @ self.features[columns[new]].T
        out[:, new] += (self.scale * weights)[:, None] * products.toarray()

    def contributions(self, query: Query, column: int) -> Doubles:
        history = histories_of(query)
        products = (self.features[history.indices] @ self.features[[column]].T).toarray()[:, 0]
        return np.asarray(self.scale * strengths(history) * products, np.float64)
