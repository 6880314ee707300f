"""The compiled functions: each route of a row, over a batch of rows."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..recipe import Recipe
from . import choices, equations

RECIPE = Recipe()


class Static(NamedTuple):
    """What a compiled function is specialized for."""

    route: str
    rank: int
    implicit: bool
    nonnegative: bool
    selection: str
    steps: int


class Row(NamedTuple):
    """One regression, or a batch of them along a leading axis."""

    x: Any
    y: Any
    w: Any
    d: Any
    n: Any
    u: Any  # the current solution
    m: Any  # the prior mean
    s: Any  # how many elements or ratings to keep
    number: Any
    keep: Any  # the core elements of the whole factor matrix, if they are used
    precisions: Any = None  # if it is to be drawn: those of its ratings, and its own


class CommonMatrices(NamedTuple):
    """What the rows have in common."""

    background: Any  # Y'Y with implicit feedback, else zeros
    seed: Any
    moments: Any = None  # auto: the guess at the mean of x x', or at its part beyond the core
    relaxation: Any = None
    small_gain: Any = None
    one_step_from: Any = None


def _perturbed(
    problem: equations.RowProblem, shared: CommonMatrices, row: Row, rank: int
) -> equations.RowProblem:
    """Return the regression whose solution is a draw: its targets and prior mean gain noise."""
    key = choices.draw(shared.seed, row.number)
    rating_precisions, row_precision = row.precisions
    # Steps that overshoot need less noise.
    noise_scale = jnp.sqrt((2 / shared.relaxation - 1) / row_precision)
    w = row.w * rating_precisions
    mean_noise = choices.normal(key, jnp.arange(len(row.m)), w) / jnp.sqrt(row.d)
    target_noise = choices.normal(key, rank + 1 + jnp.arange(len(w)), w) / jnp.sqrt(w)
    y = jnp.where(w > 0, row.y + noise_scale * target_noise, 0)
    return problem._replace(y=y, w=w, m=row.m + noise_scale * mean_noise)


def _update(static: Static, shared: CommonMatrices, row: Row) -> tuple[Array, Array, Array]:
    route, rank = static.route, static.rank
    x = row.x
    pull = x.T @ row.y if static.implicit else jnp.zeros_like(row.d)
    constant = row.y @ row.y if static.implicit else 0  # the rest of the row's loss
    given = problem = equations.RowProblem(x, row.y, row.w, row.d, shared.background, pull, row.m)
    solve: Any = equations.solve_symmetric
    if static.nonnegative:
        solve = partial(equations.nonnegative, rank=rank)

    if row.precisions is not None:
        problem = _perturbed(given, shared, row, rank)

    sampler, _, solver = route.rpartition(" ")
    if sampler:
        key = choices.draw(shared.seed, row.number)
        if sampler == "unif":
            drawn = choices.uniform_sample(key, len(x), row.n, row.s)
        else:
            scaled = jnp.sqrt(row.w)[:, None] * x[:, :rank]
            drawn = choices.leverage_sample(key, scaled, row.n, row.s)
        problem = given._replace(w=jnp.where(drawn, row.w, 0))

    if solver == "primal":
        u, sound = solve(*problem.system())
    elif solver == "dual":
        u, sound = equations.dual(problem, row.n)
    elif solver == "ridge":
        u = equations.ridged(*problem.system(), rank, solve)
        sound = jnp.asarray(True)
    elif solver == "sketch":
        keep = row.keep
        if keep is None:
            keep = choices.core_mask(x[:, :rank], row.s, static.selection)
        ones = jnp.ones((len(x), x.shape[1] - rank), bool)
        u, sound = equations.sketched(problem, jnp.hstack([keep, ones]))
    else:
        guess = problem.w.sum() * shared.moments + jnp.diag(row.d) + shared.background
        if solver == "core-cg":
            core = jnp.where(row.keep, x[:, :rank], 0).T @ (row.w[:, None] * x[:, :rank])
            guess = guess.at[:rank, :rank].add((core + core.T) / 2)
        small_gain = jnp.where(row.n >= shared.one_step_from, shared.small_gain, 0)
        stepping = equations.Stepping(static.steps, shared.relaxation, small_gain)
        u, sound = equations.descend(problem, row.u, guess, stepping, constant)
        sound |= solver == "cg"  # there is nothing to fall back on; the row stays as it was
    return u, sound, given.loss(u) + constant


@partial(jax.jit, static_argnums=0)
def update_batch(static: Static, shared: CommonMatrices, rows: Row) -> tuple[Array, Array, Array]:
    """Return each row's solution, whether it is sound, and its loss.

    Not vmap: a batched factorization waits on XLA's thread pool from inside it, and two at once
    have hung for good on a machine with two cores.
    """
    return jax.lax.map(partial(_update, static, shared), rows)


core_mask = jax.jit(choices.core_mask, static_argnums=2)


@partial(jax.jit, static_argnums=(2, 3, 4))
def whiten(
    design: Array, weights: Array, rank: int, implicit: bool, rotates: bool
) -> tuple[Array, ...]:
    """Return the rotation that makes the factors' moments (or Y'Y) diagonal, and three arrays.

    They are the rotated design, its moments, and those with the factors' part cut to its diagonal.
    """
    moments = design.T @ (weights[:, None] * design)
    rotation = jnp.eye(len(moments), dtype=design.dtype)
    if rotates:
        _, vectors = jnp.linalg.eigh((design.T @ design if implicit else moments)[:rank, :rank])
        rotation = rotation.at[:rank, :rank].set(vectors)
    moments = rotation.T @ moments @ rotation
    inner = jnp.arange(rank)
    diagonal = jnp.maximum(moments[inner, inner], 0)
    diagonal += RECIPE.eigenvalue_floor * jnp.maximum(diagonal.max(), 1e-15)
    moments = moments.at[inner, inner].set(diagonal)
    diagonal_moments = moments.at[:rank, :rank].set(jnp.diag(diagonal))
    if not rotates and len(diagonal_moments) > rank:  # shrink the border, to keep it definite
        border = diagonal_moments[rank, :rank]
        border /= jnp.sqrt(jnp.maximum(1, jnp.sum(border**2 / diagonal)))
        diagonal_moments = diagonal_moments.at[rank, :rank].set(border).at[:rank, rank].set(border)
    return rotation, design @ rotation, moments, diagonal_moments


@partial(jax.jit, static_argnums=3)
def core_of(factors: Array, weights: Array, s: Array, stride: int) -> tuple[Array, Array]:
    """Return a mask of the core elements, and the mean of sym(s x'), of shape (rank, rank).

    The thresholds come from rows that are ``stride`` apart.
    """
    magnitudes = jnp.abs(factors)
    position = jnp.arange(len(factors))[:, None]
    weakest = jnp.argsort(-magnitudes[::stride], axis=0, stable=True)[s - 1][None, :] * stride
    least = jnp.take_along_axis(magnitudes, weakest, axis=0)
    keep = (magnitudes > least) | ((magnitudes == least) & (position <= weakest))
    core = jnp.where(keep, factors, 0).T @ (weights[:, None] * factors)
    return keep, (core + core.T) / 2
