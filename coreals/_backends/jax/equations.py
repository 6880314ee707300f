"""One row's update, written as the equations of docs/method.md."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, lu_factor, lu_solve


class RowProblem(NamedTuple):
    """Minimize (y - X u)'W (y - X u) + (u - m)'D (u - m) + u'B u - 2 pull'u.

    X holds the fixed factors of a row's ratings y, with a last column of ones if there are biases.
    It is padded with rows of zeros, which add nothing to any sum. With implicit feedback, B is Y'Y
    and pull is X'y; otherwise both are zero.
    """

    x: Array
    y: Array
    w: Array  # the diagonal of W
    d: Array  # the diagonal of D
    background: Array  # B
    pull: Array
    m: Array  # the prior mean

    def system(self, s: Array | None = None) -> tuple[Array, Array]:
        """Return S'W X + D + B and S'W y + D m + pull. Without a sketch, S is X."""
        left = (self.x if s is None else s).T * self.w[None, :]
        return left @ self.x + jnp.diag(
            self.d
        ) + self.background, left @ self.y + self.d * self.m + self.pull

    def times(self, p: Array) -> Array:
        """Return the system's matrix times p, without forming the matrix."""
        return self.x.T @ (self.w * (self.x @ p)) + self.d * p + self.background @ p

    def loss(self, u: Array) -> Array:
        error = self.y - self.x @ u
        return self.w @ error**2 + u @ self.background @ u - 2 * self.pull @ u


def epsilon(array: Array) -> float:
    return float(jnp.finfo(array.dtype).eps)  # type: ignore[no-untyped-call]


def _is_sound(pivots: Array, a: Array, u: Array, order: Array | int) -> Array:
    noise = jnp.asarray(order, a.dtype) * epsilon(a) * jnp.abs(jnp.diag(a))
    return (jnp.abs(pivots) > noise).all() & jnp.isfinite(u).all()


def solve_symmetric(a: Array, b: Array, order: Array | int | None = None) -> tuple[Array, Array]:
    """Return the solution of a u = b, and whether a is positive definite to working precision."""
    root = jnp.linalg.cholesky(a)
    u = cho_solve((root, True), b)
    return u, _is_sound(jnp.diag(root) ** 2, a, u, len(a) if order is None else order)


def dual(problem: RowProblem, n: Array) -> tuple[Array, Array]:
    """Return the exact u by the dual system, and whether that solve was sound.

    u = m + E X't, where (X E X' + d[0] I) t = y - X m and E = d[0] / D, for X and y scaled by the
    roots of the weights. It holds at d[0] = 0 too.
    """
    root = jnp.sqrt(problem.w)
    x = root[:, None] * problem.x
    d = problem.d
    e = jnp.where(d == d[0], 1, d[0] / d)
    ridge = jnp.where(jnp.arange(len(x), dtype=n.dtype) < n, d[0], 1)
    t, sound = solve_symmetric(
        x @ (e[:, None] * x.T) + jnp.diag(ridge), root * problem.y - x @ problem.m, n
    )
    return problem.m + e * (x.T @ t), sound


def nonnegative(a: Array, b: Array, rank: int) -> tuple[Array, Array]:
    """Return the u that minimizes u'a u - 2 b'u with u[:rank] >= 0, and whether it is sound.

    Murty's method solves on the free entries, and frees or binds the last one that breaks the
    optimality conditions.
    """
    position = jnp.arange(len(b), dtype=jnp.int32)

    def pivot(state: tuple[Array, ...]) -> tuple[Array, ...]:
        free, _, _, _, turns = state
        part = jnp.where(free[:, None] & free[None, :], a, jnp.eye(len(b), dtype=a.dtype))
        u, sound = solve_symmetric(part, jnp.where(free, b, 0))
        noise = len(b) * epsilon(a) * (jnp.abs(a) @ jnp.abs(u) + jnp.abs(b))
        wrong = (position < rank) & jnp.where(free, u < 0, a @ u - b < -noise)
        last = jnp.where(wrong, position, -1).max()
        return free ^ (position == last), u, sound, wrong.any(), turns + 1

    state: tuple[Array, ...] = (position >= rank, b, jnp.bool_(True), jnp.bool_(True), jnp.int32(0))
    state = jax.lax.while_loop(lambda s: s[2] & s[3] & (s[4] < 20 * len(b) ** 2), pivot, state)
    return state[1], state[2] & ~state[3]


def ridged(
    a: Array, b: Array, rank: int, solve: Callable[[Array, Array], tuple[Array, Array]]
) -> Array:
    """Return the solution under the least extra ridge, in steps of 16, that makes it sound."""
    largest = jnp.diag(a)[:rank].max()
    unit = jnp.diag(jnp.where(jnp.arange(len(b)) < rank, jnp.where(largest > 0, largest, 1), 0))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return (16 * state[0], *solve(a + state[0] * unit, b))

    first = (jnp.asarray(16 * rank * epsilon(a), a.dtype), b, jnp.asarray(False))
    return jax.lax.while_loop(lambda state: ~state[2] & (state[0] <= 16), attempt, first)[1]


def sketched(problem: RowProblem, keep: Array) -> tuple[Array, Array]:
    """Return the core-elements estimate of u, and whether it is sound.

    S is X with only the elements in ``keep``, so the system is not symmetric.
    """
    a, b = problem.system(jnp.where(keep, problem.x, 0))
    factors = lu_factor(a)
    u = lu_solve(factors, b)
    return u, _is_sound(jnp.diag(factors[0]), a, u, len(a))


class Stepping(NamedTuple):
    """The number of steps, and their length and early end as in ``coreals.backends.Step``."""

    most_steps: int
    relaxation: Array
    small_gain: Array


def descend(
    problem: RowProblem, u: Array, guess: Array, stepping: Stepping, constant: Array | int
) -> tuple[Array, Array]:
    """Return u after over-relaxed conjugate-gradient steps, and whether they were sound.

    The preconditioner is ``guess``, an estimate of the system's matrix.
    """
    r = (
        problem.x.T @ (problem.w * problem.y)
        + problem.d * problem.m
        + problem.pull
        - problem.times(u)
    )
    root = jnp.linalg.cholesky(guess)
    eps = epsilon(u)
    tiny = float(jnp.finfo(u.dtype).tiny)  # type: ignore[no-untyped-call]
    sound = _is_sound(jnp.diag(root) ** 2, guess, r, len(r))
    p = jnp.zeros_like(u)
    previous = jnp.zeros((), u.dtype)
    active = sound
    for _ in range(stepping.most_steps):
        z = cho_solve((root, True), r)
        p = z + jnp.where(previous > 0, r @ z / previous, 0) * p
        q = problem.times(p)
        active &= (r @ z > eps * previous) & (p @ p > tiny / eps) & (p @ q > 0)
        alpha = r @ p / (p @ q)
        objective = problem.loss(u) + constant + problem.d @ (u - problem.m) ** 2
        u = jnp.where(active, u + stepping.relaxation * alpha * p, u)
        active &= r @ z >= stepping.small_gain * jnp.abs(objective)
        previous = r @ z
        r = r - alpha * q
    return u, sound
