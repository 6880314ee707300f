"""A half-sweep in JAX: sends each batch of rows down its route."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..._config import METHODS, Config
from ..._types import Integers
from .._base import Backend, HalfSweep, Outcome, Rows, Step, sketch_size
from .._recipe import Recipe
from . import equations
from .batches import Batch, batches

RECIPE = Recipe()


@contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Settings for this thread and this block only: the user's stay as they are."""
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


class Row(NamedTuple):
    """One regression, or a batch of them along a leading axis."""

    x: Any
    y: Any
    d: Any
    n: Any
    u: Any  # the current solution
    s: Any  # core: how many elements each column keeps
    keep: Any  # fast-core and auto: the core elements of the whole factor matrix


class Shared(NamedTuple):
    """What the rows of ``auto`` have in common: means over all ratings of x x', and of
    sym((x - s) x')."""

    moments: Any = None
    remainder: Any = None
    relaxation: Any = None


def _update(route: str, rank: int, shared: Shared, row: Row) -> tuple[Array, Array, Array]:
    x, y, d, n = row.x, row.y, row.d, row.n
    sound = jnp.asarray(True)
    if route == "cholesky":
        u, sound = equations.primal(x, y, d)
    elif route == "dual":
        u, sound = equations.dual(x, y, d, n)
    elif route == "ridge":
        u = equations.ridged(x, y, d, rank)
    elif route == "sketch":
        keep = equations.core_mask(x, row.s) if row.keep is None else row.keep
        u, sound = equations.sketched(x, y, d, keep.at[:, rank:].set(True))
    else:
        guess = shared.moments * n.astype(x.dtype)
        if route == "core-cg":
            core = jnp.where(row.keep, x, 0)[:, :rank].T @ x[:, :rank]
            guess = shared.remainder * n.astype(x.dtype)
            guess = guess.at[:rank, :rank].add((core + core.T) / 2)
            sound = equations.solve_symmetric(guess + jnp.diag(d), d)[1]

        def precondition(r: Array) -> Array:
            return equations.solve_symmetric(guess + jnp.diag(d), r)[0]

        u = equations.descend(x, y, d, row.u, precondition, RECIPE.steps, shared.relaxation)
    return u, sound, ((y - x @ u) ** 2).sum()


@partial(jax.jit, static_argnums=(0, 1))
def _update_batch(route: str, rank: int, shared: Shared, rows: Row) -> tuple[Array, Array, Array]:
    return jax.vmap(partial(_update, route, rank, shared))(rows)


_core_mask = jax.jit(equations.core_mask)


@partial(jax.jit, static_argnums=(2,))
def _whiten(design: Array, weights: Array, rank: int) -> tuple[Array, Array, Array]:
    """The rotation that makes the factors' moments diagonal, the rotated design, its moments."""
    moments = design.T @ (weights[:, None] * design)
    values, vectors = jnp.linalg.eigh(moments[:rank, :rank])
    values = jnp.maximum(values, 0) + RECIPE.eigenvalue_floor * jnp.maximum(values[-1], 1e-15)
    rotation = jnp.eye(len(moments), dtype=design.dtype).at[:rank, :rank].set(vectors)
    rotated = (rotation.T @ moments @ rotation).at[:rank, :rank].set(jnp.diag(values))
    return rotation, design @ rotation, rotated


@partial(jax.jit, static_argnums=(3, 4))
def _core_of(design: Array, weights: Array, s: Array, rank: int, every: int) -> tuple[Array, Array]:
    """The core elements, by thresholds from every so many rows, and the mean of sym(s x')."""
    size, position = jnp.abs(design), jnp.arange(len(design))[:, None]
    weakest = jnp.argsort(-size[::every], axis=0, stable=True)[s - 1][None, :] * every
    least = jnp.take_along_axis(size, weakest, axis=0)
    keep = (size > least) | ((size == least) & (position <= weakest))
    core = jnp.where(keep, design, 0)[:, :rank].T @ (weights[:, None] * design[:, :rank])
    return keep, jnp.pad((core + core.T) / 2, (0, design.shape[1] - rank))


class _HalfSweep:
    """One call's state. Gathering is done by NumPy, so compiled shapes depend on batches alone."""

    def __init__(self, rows: Rows, config: Config, step: Step) -> None:
        self.rows, self.config, self.step = rows, config, step
        self.design, self.solution = (
            side.factors.copy() if column is None else np.column_stack([side.factors, column])
            for side, column in (
                (step.fixed, None if step.fixed.bias is None else np.ones_like(step.fixed.bias)),
                (step.solved, step.solved.bias),
            )
        )
        self.keep: NDArray[np.bool_] | None = None
        self.shared = Shared()
        self.error, self.routes = 0.0, Counter[str]()

    def _regressions(self, batch: Batch) -> Row:
        step, config = self.step, self.config
        y = batch.values
        if step.fixed.bias is not None:
            y = y - step.fixed.bias[batch.columns]
        d = np.full((len(batch.rows), self.design.shape[1]), step.bias_penalty, config.dtype)
        d[:, : config.rank] = step.penalty[batch.rows, None]
        return Row(
            x=np.where(batch.present[..., None], self.design[batch.columns], 0),
            y=np.where(batch.present, y, 0),
            d=d,
            n=batch.counts.astype(np.int32),
            u=self.solution[batch.rows],
            s=sketch_size(config.rate or 1, batch.counts).astype(np.int32),
            keep=None if self.keep is None else self.keep[batch.columns],
        )

    def _take(self, route: str, chosen: Integers) -> Integers:
        """Solve the chosen rows by a route, and return those for which it failed."""
        failed = [chosen[:0]]
        for batch in batches(self.rows, chosen, self.config.rank):
            answer = _update_batch(route, self.config.rank, self.shared, self._regressions(batch))
            u, sound, error = (np.asarray(part)[: batch.size] for part in answer)
            rows = batch.rows[: batch.size]
            self.solution[rows[sound]] = u[sound]
            self.error += float(error[sound].sum(dtype=np.float64))
            taken = int(batch.counts[: batch.size][sound].sum())
            self.routes["cholesky" if route == "ridge" else route] += taken
            failed.append(rows[~sound])
        return np.concatenate(failed)

    def _exact(self, chosen: Integers) -> Integers:
        short = self.rows.counts[chosen] < self.config.rank
        failed = np.r_[self._take("dual", chosen[short]), self._take("cholesky", chosen[~short])]
        self._take("ridge", failed)
        return failed

    def _sketched(self, chosen: Integers, rate: float) -> Integers:
        counts = self.rows.counts[chosen]
        whole = np.full(len(chosen), rate == 1)
        if self.config.method == "core":
            whole = sketch_size(rate, counts) == counts
        else:
            s = int(sketch_size(rate, len(self.design)))
            self.keep = np.asarray(_core_mask(self.design, s))
        failed = self._take("sketch", chosen[~whole])
        return np.union1d(failed, self._exact(np.r_[chosen[whole], failed]))

    def _auto(self, chosen: Integers) -> Integers:
        rank, counts = self.config.rank, self.rows.counts[chosen]
        short, long = counts <= RECIPE.dual_up_to(rank), counts >= RECIPE.core_from(rank)
        weights = (self.rows.column_counts / len(self.rows.values)).astype(self.config.dtype)
        rotation, design, moments = _whiten(self.design, weights, rank)
        self.design = np.asarray(design)
        self.solution = np.array(jnp.matmul(self.solution, rotation))
        self.shared = Shared(moments, relaxation=jnp.asarray(self.step.relaxation, design.dtype))
        singular = self._exact(chosen[short])
        indefinite = chosen[:0]
        if long.any():
            every = RECIPE.threshold_step(len(design))
            s = int(sketch_size(RECIPE.rate(self.config), len(self.design[::every])))
            keep, core = _core_of(design, weights, s, rank, every)
            self.keep, self.shared = (
                np.asarray(keep),
                self.shared._replace(remainder=moments - core),
            )
            indefinite = self._take("core-cg", chosen[long])
            self.keep, self.shared = None, self.shared._replace(remainder=None)
        self._take("cg", np.r_[chosen[~short & ~long], indefinite])
        self.solution = np.array(jnp.matmul(self.solution, rotation.T))
        return np.r_[singular, indefinite]

    def run(self) -> Outcome:
        config, solved = self.config, self.step.solved
        rated = np.flatnonzero(self.rows.counts)
        self.solution[self.rows.counts == 0] = 0
        if config.method == "auto":
            fell_back = self._auto(rated)
        elif config.rate is None:
            fell_back = self._exact(rated)
        else:
            fell_back = self._sketched(rated, config.rate)
        solved.factors[:] = self.solution[:, : config.rank]
        if solved.bias is not None:
            solved.bias[:] = self.solution[:, config.rank]
        return Outcome(self.error, self.routes, len(fell_back))


class JaxBackend(Backend):
    methods = frozenset(METHODS)
    obeys_n_threads = False  # XLA sizes its pool once, when it starts

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        def half_sweep(step: Step) -> Outcome:
            with precision(config.dtype):
                return _HalfSweep(rows, config, step).run()

        return half_sweep

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        return 64 * config.rank**2 + (1 << 28)
