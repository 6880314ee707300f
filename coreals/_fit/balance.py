"""Share the size of the predictions between the two sides, so that the penalty is least.

U T and M T^-1 predict the same as U and M for any symmetric T. ALS drifts to the best T over
hundreds of sweeps when the penalty is small beside the signal; here it is found in closed form.
"""

from collections.abc import Sequence

import numpy as np

from .._base.types import Doubles, Reals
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

    def __init__(self, sides: Sequence[Reals], weights: Sequence[Doubles], n_threads: int) -> None:
        rank, dtype = sides[0].shape[1], sides[0].dtype
        self._sides, self._machine = sides, (INSTRUCTION_SET, n_threads)
        self._lanes = lanes(INSTRUCTION_SET, dtype.itemsize)
        a, b = (
            kernels.moments(
                padded(factors, self._lanes, dtype, n_threads),
                rank,
                weight.astype(dtype),
                None,
                *self._machine,
            )[:rank, :rank]
            for factors, weight in zip(sides, weights, strict=True)
        )
        self._diagonals = a.diagonal(), b.diagonal()
        size = np.sqrt(np.trace(a) * np.trace(b)) / rank
        self.strengths: Doubles = np.zeros(rank)
        self._square: Doubles | None = None
        if not 1e-30 < size < np.inf:
            return
        # T^2 solves T^2 a T^2 = b. With a = L L', that is (L' T^2 L)^2 = L' b L.
        a, b = (gram / size + _RIDGE * np.eye(rank) for gram in (a, b))
        values, vectors = np.linalg.eigh(a)
        roots = np.sqrt(np.maximum(values, _RIDGE))
        left, inverse = vectors * roots, vectors / roots
        values, vectors = np.linalg.eigh(left.T @ b @ left)
        strengths = np.sqrt(np.maximum(values, _RIDGE**2))
        back = inverse @ vectors
        self.strengths, self._square = size * strengths, (back * strengths) @ back.T

    def apply_by_column(self) -> None:
        """Use the best diagonal T instead, which keeps the factors' signs."""
        a, b = self._diagonals
        alive = np.isfinite(a * b) & (a * b > 1e-60)
        scales = np.divide(b, a, out=np.ones_like(a), where=alive) ** 0.25
        for factors, exponent in zip(self._sides, (1, -1), strict=True):
            factors *= (scales**exponent).astype(factors.dtype)

    def apply(self) -> None:
        """Transform both factor matrices in place."""
        if self._square is None:
            return
        values, vectors = np.linalg.eigh(self._square)
        for factors, exponent in zip(self._sides, (0.5, -0.5), strict=True):
            transform = (vectors * values**exponent) @ vectors.T
            transform = padded(transform, self._lanes, factors.dtype)
            kernels.rotate(factors, transform, factors, *self._machine)
