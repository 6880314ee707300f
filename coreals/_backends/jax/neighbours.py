"""The table of neighbours, written as the equation of docs/method.md. It checks the kernel.

It holds the ratings and the item-item matrix dense, so it is for small data, and it does not thin
out the users who have very many items.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ..._problem.neighbours import SOURCE_EXPONENT, USUAL_DISCOUNT


@partial(jax.jit, static_argnums=1)
def find_neighbours(
    strengths: Array, s: int, discount: float = USUAL_DISCOUNT
) -> tuple[Array, Array]:
    """Return each item's neighbours and their weights, largest first, both of shape (items, s).

    ``strengths`` has the shape (users, items).
    """
    user_totals = jnp.maximum(strengths.sum(axis=1), 1)
    item_totals = jnp.maximum(strengths.sum(axis=0), 1)
    cooccurrence = strengths.T @ (strengths / user_totals[:, None])
    matrix = cooccurrence * jnp.outer(item_totals**-SOURCE_EXPONENT, item_totals**-discount)
    weights, items = jax.lax.top_k(jnp.fill_diagonal(matrix, 0, inplace=False), s)
    return items, weights
