"""Most of the implicit score of a new item: how like its features are to those of the user's.

Factors keep only the broad themes of features, and miss the rare words that two items share.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._base.cached import cached_property
from ..._base.container import Arrays, Header
from ..._base.types import ITEMS, Doubles, Integers
from ..._kernels.sparse import locate
from ..._problem.config import Config
from ..._problem.neighbours import strengths
from ..features import FeatureModel
from ..query import Query
from ..summands import SparseProduct, SparseScores, Wanted
from ..training_data import lengthened
from .base import Term, TermInputs, histories_of, ratios

_PAIRS_AT_A_TIME = 4096
_FEW_WANTED = 1 / 8  # of the new items; it then pays to pick out their features
_SAMPLED_USERS, _SAMPLED_ITEMS = 256, 2048


def _evenly(positions: Integers, most: int) -> Integers:
    """Return all of them, or an even sample of ``most`` to twice as many."""
    return positions[:: max(1, len(positions) // most)]


def _variances(features: Any) -> Doubles:
    """Return that of each column of a sparse matrix, of shape (features,)."""
    doubles = features.astype(np.float64)
    return np.maximum(doubles.power(2).mean(axis=0) - np.square(doubles.mean(axis=0)), 0)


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
    description = "the content similarity of the new items"

    features: Any  # sparse, with a row for each item
    cold_shares: Doubles  # of each item
    #: With the scale of each user, it gives both parts of their scores the same spread.
    scale: float
    #: That of each feature over the items. None in a model from a file of format 6 or earlier,
    #: whose users have no scales of their own.
    variances: Doubles | None
    weight: float = 0.6
    #: Whether a user's sum of each feature is divided by its deviation, so that what everyone has
    #: counts for little. It is not in a model from a file of format 8 or earlier.
    standardizes: bool = True

    @classmethod
    def is_wanted(cls, config: Config, has_item_features: bool) -> bool:
        return config.implicit and has_item_features

    @classmethod
    def _for_items(cls, inputs: TermInputs, scale: float, variances: Doubles | None) -> Self:
        features = _features_of(inputs)
        counts = lengthened(inputs.data.counts.items, features.matrix.shape[0])
        return cls(features.matrix, features.cold_shares(counts, ITEMS), scale, variances)

    @classmethod
    def fit(cls, inputs: TermInputs, earlier: Self | None) -> Self:
        """Return it with a scale from the items that have interactions, and a sample of users."""
        items, counts = _features_of(inputs), inputs.data.counts
        described = np.flatnonzero(items.has_any[: len(counts.items)] & (counts.items > 0))
        if len(described) == 0:
            return cls._for_items(inputs, 0.0, np.zeros(items.matrix.shape[1]))
        term = earlier or cls._for_items(inputs, 1.0, _variances(items.matrix[described]))
        query = inputs.query(_evenly(np.flatnonzero(counts.users), _SAMPLED_USERS))
        columns = _evenly(described, _SAMPLED_ITEMS)
        wanted = (query.factors @ items.mapped(items.matrix[columns]).factors.T).std(axis=1)
        products = replace(term, scale=1.0)._profiles(query) @ items.matrix[columns].T
        spreads = products.toarray().std(axis=1)
        varies = spreads > 0
        scale = float(np.median(wanted[varies] / spreads[varies])) if varies.any() else 0.0
        return replace(term, scale=scale)

    def updated(self, inputs: TermInputs, changed_items: Integers) -> Self:
        fresh = self._for_items(inputs, self.scale, self.variances)
        return replace(self, features=fresh.features, cold_shares=fresh.cold_shares)

    def to_file(self) -> tuple[Header, Arrays]:
        arrays = {} if self.variances is None else {"content_variances": self.variances}
        return {
            "scale": self.scale,
            "weight": self.weight,
            "standardizes": self.standardizes,
        }, dict(arrays)

    @classmethod
    def from_file(cls, inputs: TermInputs, header: Header, arrays: Arrays) -> Self:
        variances = arrays.get("content_variances")
        if variances is not None and variances.shape != _features_of(inputs).matrix.shape[1:]:
            raise ValueError("the variances do not fit the features")
        term = cls._for_items(inputs, float(header["scale"]), variances)
        return replace(term, weight=float(header["weight"]), standardizes=header["standardizes"])

    def covers_users(self, query: Query) -> NDArray[np.bool_]:
        return np.asarray(np.diff(histories_of(query).indptr) > 0)

    @property
    def coverage(self) -> Doubles:
        return self.cold_shares

    @cached_property
    def _feature_weights(self) -> Doubles:
        variances = self.variances
        if variances is None or not (self.standardizes and variances.any()):
            return np.ones(self.features.shape[1])
        return (1 + variances / np.median(variances[variances > 0])) ** -0.5

    def _sums(self, query: Query) -> tuple[Any, Doubles]:
        """Return the sum of the features of each user's items, sparse; and the user's scale."""
        histories = histories_of(query)
        entries = strengths(histories).astype(np.float64), histories.indices, histories.indptr
        sums = sp.csr_array(entries, (len(query), self.features.shape[0])) @ self.features
        sums.data *= self._feature_weights[sums.indices]
        if self.variances is None:
            return sums, np.full(len(query), self.scale)
        spreads = np.sqrt(sums.power(2) @ self.variances)  # if the features were uncorrelated
        return sums, self.scale * ratios(query.score_lengths, spreads)

    def _profiles(self, query: Query) -> Any:
        """Return what multiplies an item's features: sparse, of shape (users, features)."""
        sums, scales = self._sums(query)
        sums.data *= scales.repeat(np.diff(sums.indptr))
        return sums

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        order = np.argsort(rows, kind="stable")
        scores = np.empty(len(rows))
        for first in range(0, len(order), _PAIRS_AT_A_TIME):
            pairs = order[first : first + _PAIRS_AT_A_TIME]
            users, places = np.unique(rows[pairs], return_inverse=True)
            profiles = self._profiles(query.take(users))
            scores[pairs] = _row_products(profiles, places, self.features[columns[pairs]])
        return scores * self.cold_shares[columns]

    def _by_feature(self, items: Integers) -> Any:
        """Return their features times their cold shares: sparse, of shape (features, items)."""
        return sp.csr_array((sp.diags_array(self.cold_shares[items]) @ self.features[items]).T)

    @cached_property
    def _new_items(self) -> tuple[Integers, Any]:
        """The items that it covers, and their features in that form."""
        items = np.flatnonzero(self.cold_shares)
        return items, self._by_feature(items)

    def sparse_products(self, query: Query, wanted: Wanted) -> list[SparseProduct]:
        new, by_feature = self._new_items
        is_wanted = wanted.items[new]
        if np.count_nonzero(is_wanted) < _FEW_WANTED * len(new):
            new = new[is_wanted]
            by_feature = self._by_feature(new)
        scores = self._profiles(query) @ by_feature
        indptr, items = scores.indptr.astype(np.int64), new[scores.indices].astype(np.int32)
        return [(SparseScores.of(indptr, items, scores.data), None)]

    def contributions(self, query: Query, column: int) -> Doubles:
        history, (_, scale) = histories_of(query), self._sums(query)
        target = self._feature_weights * self.features[[column]].toarray()[0]
        products = self.features[history.indices] @ target
        return np.asarray(
            self.cold_shares[column] * scale * strengths(history) * products, np.float64
        )
