"""The part of a score that is one inner product, which the index and the export hold."""

import numpy as np

from .._base.types import Reals
from .query import Query
from .scorer import Scorer


def dense_items(scorer: Scorer) -> Reals:
    """Return each item's factors, its bias, and then the vectors of any terms."""
    (factors, bias), _ = scorer.items.rows(np.arange(scorer.n_items))
    of_terms = [each for term in scorer.terms if (each := term.item_vectors()) is not None]
    return np.column_stack([factors, bias.astype(factors.dtype), *of_terms])


def dense_users(scorer: Scorer, query: Query) -> Reals:
    """Return what multiplies ``dense_items``, of shape (users, width)."""
    vectors = np.column_stack([query.factors, np.ones_like(query.factors[:, 0])])
    for term in scorer.terms:
        if term.item_vectors() is not None:
            kept = term.kept_shares(query)[:, None] * vectors
            vectors = np.column_stack([kept, term.weight * term.user_vectors(query)])
    return vectors.astype(query.factors.dtype, copy=False)
