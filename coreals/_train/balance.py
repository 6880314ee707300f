"""Share the size of the predictions between the two sides, so that the penalty is least.

U T and M T^-1 predict the same as U and M for any symmetric T. ALS drifts to the best T over
hundreds of sweeps when the penalty is small beside the signal; here it is found in closed form.
"""

import numpy as np

from .._base.types import Doubles, Pair, Reals
from .._kernels import factors as kernels
from .._kernels.buffers import padded
from .._kernels.machine import INSTRUCTION_SET, lanes

# Added to both Gram matrices. It bounds the condition of T, and cannot make T raise the penalty:
# the term that it adds, trace(T^2 + T^-2), is least at the identity.
_RIDGE = 1e-4


class Balance:
    """The best T for the penalty ``sum of weight * |row| ** 2`` over both sides.

    ``strengths`` are the eigenvalues of the weighted Gram matrix that both sides then share.
    """

    def __init__(self, factors: Pair[Reals], weights: Pair[Doubles], n_threads: int) -> None:
        self._factors = factors
        self._n_threads = n_threads
        self._lanes = lanes(INSTRUCTION_SET, factors.users.itemsize)
        users = self._weighted_gram(factors.users, weights.users)
        items = self._weighted_gram(factors.items, weights.items)
        self._diagonals = Pair(users.diagonal(), items.diagonal())

        rank = len(users)
        size = np.sqrt(np.trace(users) * np.trace(items)) / rank
        self.strengths: Doubles = np.zeros(rank)
        self._square: Doubles | None = None  # T^2
        if 1e-30 < size < np.inf:
            ridge = _RIDGE * np.eye(rank)
            self._square, strengths = _solve(users / size + ridge, items / size + ridge)
            self.strengths = size * strengths

    def _weighted_gram(self, factors: Reals, weights: Doubles) -> Doubles:
        rank, dtype = factors.shape[1], factors.dtype
        laid_out = padded(factors, self._lanes, dtype, self._n_threads)
        moments = kernels.moments(
            laid_out, rank, weights.astype(dtype), None, INSTRUCTION_SET, self._n_threads
        )
        return moments[:rank, :rank]

    def apply_by_column(self) -> None:
        """Use the best diagonal T instead, which keeps the factors' signs."""
        users, items = self._diagonals
        alive = np.isfinite(users * items) & (users * items > 1e-60)
        scales = np.divide(items, users, out=np.ones_like(users), where=alive) ** 0.25
        for factors, exponent in zip(self._factors, (1, -1), strict=True):
            factors *= (scales**exponent).astype(factors.dtype)

    def apply(self) -> None:
        """Transform both factor matrices in place."""
        if self._square is None:
            return
        values, vectors = np.linalg.eigh(self._square)
        for factors, exponent in zip(self._factors, (0.5, -0.5), strict=True):
            transform = padded((vectors * values**exponent) @ vectors.T, self._lanes, factors.dtype)
            kernels.rotate(factors, transform, factors, INSTRUCTION_SET, self._n_threads)


def _solve(a: Doubles, b: Doubles) -> tuple[Doubles, Doubles]:
    """The S with S a S = b, and the eigenvalues of a S.

    With a = L L', the equation is (L' S L)^2 = L' b L.
    """
    values, vectors = np.linalg.eigh(a)
    roots = np.sqrt(np.maximum(values, _RIDGE))
    left = vectors * roots
    left_inverse = vectors / roots
    values, vectors = np.linalg.eigh(left.T @ b @ left)
    strengths = np.sqrt(np.maximum(values, _RIDGE**2))
    back = left_inverse @ vectors
    return (back * strengths) @ back.T, strengths
