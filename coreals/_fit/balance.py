"""Share the size of the predictions between the two sides, so that the penalty is least.

U T and M T^-1 predict the same as U and M for any symmetric T. ALS drifts to the best T over
hundreds of sweeps when the penalty is small beside the signal; here it is found in closed form.
"""

import numpy as np

from .._kernels import factors as kernels
from .._kernels.buffers import padded
from .._kernels.machine import INSTRUCTION_SET, lanes
from .._types import Doubles, Reals

# Added to both Gram matrices. It bounds the condition of T, and cannot make T raise the penalty:
# the term that it adds, trace(T^2 + T^-2), is least at the identity.
_RIDGE = 1e-4


def _root(matrix: Doubles) -> Doubles:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, _RIDGE**2))) @ vectors.T)


def balance(
    users: Reals, items: Reals, user_penalty: Doubles, item_penalty: Doubles, n_threads: int
) -> None:
    """Transform both factor matrices in place."""
    rank, dtype = users.shape[1], users.dtype
    width, machine = lanes(INSTRUCTION_SET, dtype.itemsize), (INSTRUCTION_SET, n_threads)
    largest = max(user_penalty.max(), item_penalty.max())
    if largest == 0:
        return
    a, b = (
        kernels.moments(
            padded(factors, width, dtype), rank, (penalty / largest).astype(dtype), None, *machine
        )[:rank, :rank]
        for factors, penalty in ((users, user_penalty), (items, item_penalty))
    )
    size = np.sqrt(np.trace(a) * np.trace(b)) / rank
    if not 1e-30 < size < np.inf:
        return
    a, b = (gram / size + _RIDGE * np.eye(rank) for gram in (a, b))
    # T^2 solves T^2 a T^2 = b. With a = L L', that is (L' T^2 L)^2 = L' b L.
    values, vectors = np.linalg.eigh(a)
    roots = np.sqrt(np.maximum(values, _RIDGE))
    left, inverse = vectors * roots, vectors / roots
    square = inverse @ _root(left.T @ b @ left) @ inverse.T
    values, vectors = np.linalg.eigh(square)
    for factors, exponent in ((users, 0.5), (items, -0.5)):
        transform = (vectors * values**exponent) @ vectors.T
        kernels.rotate(factors, padded(transform, width, dtype), factors, *machine)
