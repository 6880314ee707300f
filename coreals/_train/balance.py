"""Share the size of the predictions between the two sides, so that the penalty is least.

U T and M T^-T predict the same as U and M for any invertible T. ALS drifts to the best T over
hundreds of sweeps when the penalty is small beside the signal; here it is found in closed form.
A rotation after it costs no penalty, so the one is chosen that puts both sides on their axes.
"""

from typing import Any

import numpy as np

from .._backends.factor_store import Factors
from .._base.types import Doubles, Pair
from .axes import principal_axes

# Added to both Gram matrices. It bounds the condition of T, and cannot make T raise the penalty:
# the term that it adds, |T|^2 + |T^-1|^2, is least at the identity.
_RIDGE = 1e-4


class Balance:
    """The best T for the penalty ``sum of weight * |row| ** 2`` over both sides.

    Both sides then share a diagonal weighted Gram matrix. ``strengths`` is its diagonal, largest
    first.
    """

    def __init__(self, factors: Pair[Factors]) -> None:
        self._factors = factors
        users, items = factors.users.weighted_gram(), factors.items.weighted_gram()

        rank = len(users)
        size = np.sqrt(np.trace(users) * np.trace(items)) / rank
        self.strengths: Doubles = np.zeros(rank)
        self._transforms: Pair[Doubles] | None = None
        if 1e-30 < size < np.inf:
            ridge = _RIDGE * np.eye(rank)
            self._transforms, strengths = _solve(users / size + ridge, items / size + ridge)
            self.strengths = size * strengths

    def apply(self) -> None:
        """Transform both sides."""
        if self._transforms is None:
            return
        for factors, matrix in zip(self._factors, self._transforms, strict=True):
            factors.transform(matrix)


def _root(a: Doubles) -> Doubles:
    """Return an L with L L' = a."""
    try:
        return np.asarray(np.linalg.cholesky(a), np.float64)
    except np.linalg.LinAlgError:  # the rounding of a was larger than its ridge
        values, vectors = np.linalg.eigh(a)
        return vectors * np.sqrt(np.maximum(values, _RIDGE))


def _solve(a: Doubles, b: Doubles) -> tuple[Pair[Doubles], Doubles]:
    """Return the pair of T and T^-T, and the diagonal of S, of shape (rank,).

    T' a T and T^-1 b T^-T are one diagonal matrix S.

    With a = L L' and L' b L = Q S^2 Q', T is L^-T Q S^(1/2).
    """
    root = _root(a)
    squares, vectors = principal_axes(root.T @ b @ root)
    strengths = np.sqrt(np.maximum(squares, _RIDGE**2))
    user_transform: Any = np.linalg.solve(root.T, vectors) * np.sqrt(strengths)
    item_transform = root @ vectors / np.sqrt(strengths)
    return Pair(user_transform, item_transform), strengths


def balance_columns(factors: Pair[Factors]) -> None:
    """Apply the best diagonal T. It needs no Gram matrix, and it keeps the factors' signs."""
    users, items = factors.users.weighted_squares(), factors.items.weighted_squares()
    alive = np.isfinite(users * items) & (users * items > 1e-60)
    scales = np.divide(items, users, out=np.ones_like(users), where=alive) ** 0.25
    factors.users.scale(scales)
    factors.items.scale(scales**-1)
