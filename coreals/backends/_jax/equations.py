"""One row's update, written as the equations of docs/method.md.

X (n by k) holds the fixed factors of a row's ratings y, with a last column of ones if there are
biases. d is the diagonal of the penalty. Rows are padded with zeros, which add nothing to any sum.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, lu_factor, lu_solve


def core_mask(x: Array, s: Array | int) -> Array:
    """The s largest magnitudes of each column. Ties, with padding too, go to the lower index."""
    size = jnp.abs(x)
    least = jnp.sort(size, axis=0)[len(x) - s][None, :]
    above, tied = size > least, size == least
    places = above.sum(0, jnp.int32, keepdims=True) + jnp.cumsum(tied, 0, jnp.int32)
    return above | (tied & (places <= jnp.asarray(s, jnp.int32)))


def _is_sound(pivots: Array, a: Array, u: Array, order: Array | int) -> Array:
    noise = jnp.asarray(order, a.dtype) * jnp.finfo(a.dtype).eps * jnp.abs(jnp.diag(a))
    return (jnp.abs(pivots) > noise).all() & jnp.isfinite(u).all()


def solve_symmetric(a: Array, b: Array, order: Array | int | None = None) -> tuple[Array, Array]:
    """The solution of a u = b, and whether a was positive definite to working precision."""
    root = jnp.linalg.cholesky(a)
    u = cho_solve((root, True), b)
    return u, _is_sound(jnp.diag(root) ** 2, a, u, len(a) if order is None else order)


def primal(x: Array, y: Array, d: Array) -> tuple[Array, Array]:
    """(X'X + D) u = X'y."""
    return solve_symmetric(x.T @ x + jnp.diag(d), x.T @ y)


def dual(x: Array, y: Array, d: Array, n: Array) -> tuple[Array, Array]:
    """The same u as E X't, where (X E X' + d[0] I) t = y and E = d[0] / D. It holds at d[0] = 0."""
    e = jnp.where(d == d[0], 1, d[0] / d)
    ridge = jnp.where(jnp.arange(len(x), dtype=n.dtype) < n, d[0], 1)
    t, sound = solve_symmetric(x @ (e[:, None] * x.T) + jnp.diag(ridge), y, n)
    return e * (x.T @ t), sound


def ridged(x: Array, y: Array, d: Array, rank: int) -> Array:
    """The primal solution under the least extra ridge, in steps of 16, that makes it sound."""
    largest = (x[:, :rank] ** 2).sum(axis=0).max()
    unit = jnp.where(jnp.arange(len(d)) < rank, jnp.where(largest > 0, largest, 1), 0)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return (16 * state[0], *primal(x, y, d + state[0] * unit))

    first = (jnp.asarray(16 * rank * jnp.finfo(x.dtype).eps, x.dtype), d, jnp.asarray(False))
    return jax.lax.while_loop(lambda state: ~state[2] & (state[0] <= 16), attempt, first)[1]


def sketched(x: Array, y: Array, d: Array, keep: Array) -> tuple[Array, Array]:
    """(S'X + D) u = S'y, where S is X with only the elements in ``keep``. S'X is not symmetric."""
    s = jnp.where(keep, x, 0)
    a = s.T @ x + jnp.diag(d)
    factors = lu_factor(a)
    u = lu_solve(factors, s.T @ y)
    return u, _is_sound(jnp.diag(factors[0]), a, u, len(a))


def descend(
    x: Array,
    y: Array,
    d: Array,
    u: Array,
    precondition: Callable[[Array], Array],
    steps: int,
    relaxation: Array,
) -> Array:
    """Preconditioned conjugate-gradient steps on (X'X + D) u = X'y, each overshot."""
    r, limits = x.T @ (y - x @ u) - d * u, jnp.finfo(u.dtype)
    p, previous, active = jnp.zeros_like(u), jnp.zeros((), u.dtype), jnp.asarray(True)
    for _ in range(steps):
        z = precondition(r)
        active &= r @ z > limits.eps * previous
        p = z + jnp.where(previous > 0, r @ z / previous, 0) * p
        q = x.T @ (x @ p) + d * p
        active &= (p @ q > 0) & (p @ p > limits.tiny / limits.eps)
        alpha = r @ p / (p @ q)
        u = jnp.where(active, u + relaxation * alpha * p, u)
        r, previous = r - alpha * q, r @ z
    return u
