"""Recent taste: the factors of a user's latest items, against the direction of an item's."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ...._base.types import Doubles, Integers, Reals
from ...._kernels.factors import pair_products
from ...query import Query
from ...recency import SPANS
from ...summands import InnerProduct
from ..base import Parts, TermInputs
from .base import DenseTerm

_RIDGE = 0.1  # of the mean eigenvalue
_SHORTEST = 0.1  # of the median length; the direction of shorter factors is mostly chance


def _item_factors(query: Query) -> Reals:
    assert query.item_factors is not None
    return query.item_factors


@dataclass(frozen=True, eq=False)
class RecentTaste(DenseTerm):
    name = "recent taste"

    #: It turns a sum of items' factors into about those of a user who has these items.
    inverse_gram: Doubles
    scales: Doubles  # of each item, which make its factors nearly a unit vector

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(SPANS)

    @classmethod
    def fit(cls, inputs: TermInputs) -> Self:
        nobody = inputs.query(np.empty(0, np.int64))
        factors, gram = _item_factors(nobody), nobody.item_gram
        assert gram is not None
        ridge = _RIDGE * np.trace(gram) / len(gram) or 1.0
        lengths = np.sqrt(np.einsum("ij,ij->i", factors, factors, dtype=np.float64))
        shortest = _SHORTEST * np.median(lengths[inputs.data.counts.items > 0]) or 1.0
        scales = (1 / (lengths + shortest)).astype(factors.dtype).astype(np.float64)
        return cls(np.linalg.inv(gram + ridge * np.eye(len(gram))), scales)

    def _tastes(self, query: Query) -> tuple[Doubles, Doubles]:
        """Return the factors, of shape (spans, users, rank), and the lengths of their scores."""
        indptr, items, weights, _ = query.recency
        factors, n_spans = _item_factors(query)[items].astype(np.float64), len(SPANS)
        sums: Any
        if len(query) == 1:  # making a sparse matrix would take longer than all the rest
            sums = weights.T @ factors
        else:
            bounds = np.r_[0, (indptr[1:] + len(items) * np.arange(n_spans)[:, None]).ravel()]
            entries = weights.T.ravel(), np.tile(np.arange(len(items)), n_spans), bounds
            sums = sp.csr_array(entries, (n_spans * len(query), len(items))) @ factors
        tastes = (sums @ self.inverse_gram).reshape(n_spans, len(query), -1)
        lengths = np.sqrt(np.einsum("sur,sur->su", tastes @ query.item_gram, tastes))
        lengths[lengths == 0] = 1
        return tastes / lengths[..., None], lengths

    def _products(
        self, query: Query, users: Doubles, rows: Integers, columns: Integers, n_threads: int
    ) -> Doubles:
        items = _item_factors(query)
        products = pair_products(users.astype(items.dtype), items, rows, columns, n_threads)
        return products * self.scales[columns]

    def inputs(self, query: Query, rows: Integers, columns: Integers, n_threads: int) -> Reals:
        tastes, _ = self._tastes(query)
        return np.column_stack([self._products(query, t, rows, columns, n_threads) for t in tastes])

    def pair_scores(
        self, query: Query, rows: Integers, columns: Integers, weights: Doubles, n_threads: int
    ) -> Doubles:
        return self._products(query, self._mixed_tastes(query, weights), rows, columns, n_threads)

    def inner_product(self, query: Query, weights: Doubles) -> InnerProduct:
        items = _item_factors(query)
        users = self._mixed_tastes(query, weights).astype(items.dtype)
        return InnerProduct(items, users, item_scales=self.scales)

    def _mixed_tastes(self, query: Query, weights: Doubles) -> Doubles:
        return np.einsum("s,sur->ur", weights, self._tastes(query)[0])

    def parts(self, query: Query, column: int, weights: Doubles) -> Parts:
        recency, factors = query.recency, _item_factors(query)
        target = self.inverse_gram @ factors[column] * self.scales[column]
        shares = recency.weights @ (weights / self._tastes(query)[1][:, 0])
        return Parts.of_latest(query, shares * (factors[recency.items] @ target))
