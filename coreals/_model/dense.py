"""The part of a score that is one inner product, which the index and the export hold."""

import numpy as np

from .._base.types import Reals
from .query import Query
from .scorer import Scorer
from .terms import Term


def _held_terms(scorer: Scorer) -> list[Term]:
    return [term for term in scorer.terms if term.is_in_vectors]


def dense_items(scorer: Scorer) -> Reals:
    """Return each item's factors, its bias, and then the vectors of any terms."""
    (factors, bias), _ = scorer.items.rows(np.arange(scorer.n_items))
    parts = [factors, bias]
    for term in _held_terms(scorer):
        for items, _, _, scales in term.inner_products(scorer.query(np.array([-1]))):
            parts.append(items if scales is None else items * scales[:, None])
    return np.column_stack([each.astype(factors.dtype, copy=False) for each in parts])


def dense_users(scorer: Scorer, query: Query) -> Reals:
    """Return what multiplies ``dense_items``, of shape (users, width)."""
    vectors = np.column_stack([query.factors, np.ones_like(query.factors[:, 0])])
    for term in _held_terms(scorer):
        own = (term.weight * p.weights[:, None] * p.users for p in term.inner_products(query))
        vectors = np.column_stack([term.kept_shares(query)[:, None] * vectors, *own])
    return vectors.astype(query.factors.dtype, copy=False)
