"""Changes of basis. Rotating both sides alike changes no prediction and no penalty.

A side is on its axes when its columns are orthogonal. The descent steps of a half-sweep then need
only the diagonal of its Gram matrix, and so no work that grows with the square of the rank.
"""

from collections.abc import Sequence

import numpy as np

from .._backends.factor_store import Factors
from .._base.types import Doubles, Pair, Reals
from .._kernels import factors as kernels
from .._kernels.buffers import aligned
from .._kernels.machine import INSTRUCTION_SET
from .._kernels.products import gram, laid_out

_WEAKEST = 1e-6  # of the largest eigenvalue; weaker directions may be rounding error


def transform(factors: Reals, matrix: Doubles, n_threads: int, out: Reals | None = None) -> None:
    """Multiply by a square matrix: in place, or into the first columns of ``out``."""
    out = factors if out is None else out
    kernels.rotate(factors, laid_out(matrix, factors.dtype, 1), out, INSTRUCTION_SET, n_threads)


def transformed(factors: Reals, matrix: Doubles, n_threads: int) -> Reals:
    """Return the first ``len(matrix)`` columns times that square matrix, as a new array."""
    out = aligned((len(factors), len(matrix)), factors.dtype, np.empty)
    transform(factors, matrix, n_threads, out)
    return out


def principal_axes(matrix: Doubles) -> tuple[Doubles, Doubles]:
    """Return the eigenvalues, largest first, and the eigenvectors, in columns.

    Each vector has its largest entry positive. LAPACK's own choice of signs could differ between
    two fits that differ only by rounding.
    """
    if not np.isfinite(matrix).all():  # an overflow, which the sweep will report
        return np.zeros(len(matrix)), np.eye(len(matrix))
    values, vectors = np.linalg.eigh(matrix)
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
    return values[::-1], (vectors * np.sign(largest))[:, ::-1]


def _is_diagonal(matrix: Doubles, dtype: str) -> bool:
    """Return whether no two columns' correlation reaches half the digits of the precision."""
    lengths = np.sqrt(matrix.diagonal().clip(0))
    allowed = np.sqrt(np.finfo(dtype).eps) * np.outer(lengths, lengths)
    return bool((np.abs(np.triu(matrix, 1)) <= allowed).all())


def rotate_to_axes(leading: Factors, following: Factors, dtype: str) -> None:
    """Rotate both sides, so that the first is on its axes."""
    matrix = leading.gram()
    is_a_start = following.are_zero()
    if is_a_start and _is_diagonal(matrix, dtype):
        return
    _, vectors = principal_axes(matrix)
    leading.transform(vectors)
    if not is_a_start:
        following.transform(vectors)


def orthonormalize(factors: Reals, length: float, n_threads: int) -> None:
    """Give the columns about this length and make them orthogonal, in place, keeping their span."""
    values, vectors = principal_axes(gram(factors, None, n_threads))
    if values[0] > 0:
        lengths = np.sqrt(values.clip(0) + _WEAKEST * values[0])
        transform(factors, vectors * (length / lengths), n_threads)


def rotate_toward(
    factors: Pair[Reals], items: Reals, n_threads: int, others: Sequence[Reals] = ()
) -> None:
    """Rotate both sides and any others in place, to bring the items' factors near ``items``."""
    left, _, right = np.linalg.svd(np.asarray(factors.items.T @ items, np.float64))
    for side in (*factors, *others):
        transform(side, left @ right, n_threads)
