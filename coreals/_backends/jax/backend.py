"""A half-sweep in JAX: sends each batch of rows down its route."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ..._base.types import Integers, Reals
from ..._problem.config import BACKEND_OPTIONS, Config, method_of
from ..._problem.methods import METHODS, Solver
from ..._problem.sketch import n_kept, sketch_size
from ..base import Backend, HalfSweep, Outcome, Rows, Side, Step
from . import routes
from .batches import Batch, batches
from .routes import RECIPE, CommonMatrices, Row, Static


@contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Set JAX's precision for this thread and block only, leaving the user's settings alone."""
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


def _with_column(side: Side, column: Reals | None) -> Reals:
    """Return a copy of the factors, with ``column`` appended unless it is None."""
    return side.factors.copy() if column is None else np.column_stack([side.factors, column])


class _HalfSweep:
    """One call's state. Gathering is done by NumPy, so compiled shapes depend on batches alone."""

    def __init__(self, rows: Rows, config: Config, step: Step) -> None:
        self.rows = rows
        self.config = config
        self.step = step
        ones = None if step.fixed.bias is None else np.ones_like(step.fixed.bias)
        self.design = _with_column(step.fixed, ones)
        self.solution = _with_column(step.solved, step.solved.bias)
        means = step.means
        self.means = (
            np.zeros_like(self.solution) if means is None else _with_column(means, means.bias)
        )
        self.keep: NDArray[np.bool_] | None = None
        self.errors = np.zeros(len(rows.counts))
        self.routes = Counter[str]()
        self.shared = CommonMatrices(self._background(), np.uint32(step.seed))

    def _background(self) -> jax.Array:
        if self.config.implicit:
            return jnp.matmul(self.design.T, self.design)
        return jnp.zeros(self.design.shape[1:] * 2, self.config.dtype)

    def _n_to_keep(self, n: Integers | int) -> Integers:
        """Return how many elements to keep in a column, a row or the block, if X has n rows."""
        config = self.config
        if config.selection == "row":
            return np.full_like(n, n_kept(config, config.rank))
        return n_kept(config, n, config.rank if config.selection == "block" else 1)

    def _regressions(self, batch: Batch) -> Row:
        step, config = self.step, self.config
        y = batch.values
        if step.fixed.bias is not None:
            y = y - step.fixed.bias[batch.columns]
        d = np.full((len(batch.rows), self.design.shape[1]), step.bias_penalty, config.dtype)
        d[:, : config.rank] = step.penalty[batch.rows, None]
        precisions = None
        if step.precisions is not None:
            fixed_precisions, solved_precisions = step.precisions
            rating_precisions = (
                np.ones_like(y) if fixed_precisions is None else fixed_precisions[batch.columns]
            )
            precisions = rating_precisions, solved_precisions[batch.rows]
        return Row(
            x=np.where(batch.present[..., None], self.design[batch.columns], 0),
            y=np.where(batch.present, y, 0),
            w=batch.weights,
            d=d,
            n=batch.counts.astype(np.int32),
            u=self.solution[batch.rows],
            m=self.means[batch.rows],
            s=self._n_to_keep(batch.counts).astype(np.int32),
            number=batch.rows.astype(np.int32),
            keep=None if self.keep is None else self.keep[batch.columns],
            precisions=precisions,
        )

    def _solve_by_route(
        self, route: str, chosen: Integers, name: str | None = None, fewer_steps: int = 0
    ) -> Integers:
        """Solve the chosen rows by a route, and return those for which it failed."""
        config = self.config
        failed = [chosen[:0]]
        steps = RECIPE.steps + self.step.extra_steps - fewer_steps if route.endswith("cg") else 0
        static = Static(
            route, config.rank, config.implicit, config.nonnegative, config.selection, steps
        )
        for batch in batches(self.rows, chosen, config.rank):
            answer = routes.update_batch(static, self.shared, self._regressions(batch))
            u, sound, error = (np.asarray(part)[: batch.size] for part in answer)
            rows = batch.rows[: batch.size]
            self.solution[rows[sound]] = u[sound]
            self.errors[rows[sound]] = error[sound]
            self.routes[name or route] += int(batch.counts[: batch.size][sound].sum())
            failed.append(rows[~sound])
        return np.concatenate(failed)

    def _solve_exactly(self, chosen: Integers) -> Integers:
        config = self.config
        name = "nonnegative" if config.nonnegative else "cholesky"
        has_a_dual = not (config.nonnegative or config.implicit)
        short = self.rows.counts[chosen] < (config.rank if has_a_dual else 0)
        failed = np.r_[
            self._solve_by_route("dual", chosen[short]),
            self._solve_by_route("primal", chosen[~short], name),
        ]
        self._solve_by_route("ridge", failed, name)
        return failed

    def _solve_sampled(self, chosen: Integers) -> Integers:
        counts = self.rows.counts[chosen]
        method = self.config.method
        keeps_all = self._n_to_keep(counts) == counts
        failed = self._solve_by_route(f"{method} primal", chosen[~keeps_all], "sample")
        self._solve_by_route(f"{method} ridge", failed, "sample")
        return np.r_[failed, self._solve_exactly(chosen[keeps_all])]

    def _solve_sketched(self, chosen: Integers) -> Integers:
        config = self.config
        counts = self.rows.counts[chosen]
        if method_of(config).sketches_once or config.selection == "row":
            keeps_all = np.full(len(chosen), config.rate == 1)
            s = int(self._n_to_keep(len(self.design)))
            self.keep = np.asarray(routes.core_mask(self.step.fixed.factors, s, config.selection))
        else:
            candidates = counts * config.rank if config.selection == "block" else counts
            keeps_all = self._n_to_keep(counts) == candidates
        failed = self._solve_by_route("sketch", chosen[~keeps_all])
        self.keep = None
        return np.union1d(failed, self._solve_exactly(np.r_[chosen[keeps_all], failed]))

    def _descend(self, chosen: Integers) -> Integers:
        config, rank = self.config, self.config.rank
        counts = self.rows.counts[chosen]
        totals = self.rows.column_totals
        weights = (totals / (totals.sum() or 1)).astype(config.dtype)
        short = counts <= RECIPE.dual_up_to(config)
        long = counts >= RECIPE.core_from(config)
        rotates = bool(long.any()) or not self.step.on_axes
        rotation, design, moments, diagonal_moments = routes.whiten(
            self.design, weights, rank, config.implicit, rotates
        )
        self.design = np.asarray(design)
        self.solution = np.array(jnp.matmul(self.solution, rotation))
        self.means = np.array(jnp.matmul(self.means, rotation))
        singular = self._solve_exactly(chosen[short])
        indefinite = chosen[:0]
        shared = self.shared._replace(
            background=self._background(),
            relaxation=jnp.asarray(self.step.relaxation, config.dtype),
            small_gain=jnp.asarray(self.step.small_gain, config.dtype),
            one_step_from=np.int32(RECIPE.one_step_from(config)),
        )
        if config.rate is not None and long.any():
            stride = RECIPE.threshold_stride(len(design))
            s = int(sketch_size(config.rate, len(self.design[::stride])))
            keep, core = routes.core_of(self.design[:, :rank], weights, s, stride)
            self.keep = np.asarray(keep)
            self.shared = shared._replace(moments=moments.at[:rank, :rank].add(-core))
            indefinite = self._solve_by_route("core-cg", chosen[long])
        self.keep = None
        self.shared = shared._replace(moments=diagonal_moments)
        plain = np.r_[chosen[~short & ~long], indefinite]
        is_quick = self.rows.counts[plain] >= RECIPE.fewer_steps_from(config)
        self._solve_by_route("cg", plain[~is_quick])
        self._solve_by_route("cg", plain[is_quick], fewer_steps=1)
        self.solution = np.array(jnp.matmul(self.solution, rotation.T))
        return np.r_[singular, indefinite]

    def run(self) -> Outcome:
        config, solved = self.config, self.step.solved
        rated = np.flatnonzero(self.rows.counts)
        self.solution[self.rows.counts == 0] = 0
        solver = method_of(config).solver
        if solver is Solver.SKETCH:
            fell_back = self._solve_sketched(rated)
        elif solver is Solver.SAMPLE:
            fell_back = self._solve_sampled(rated)
        elif solver is Solver.DESCENT and not config.nonnegative:
            fell_back = self._descend(rated)
        else:
            fell_back = self._solve_exactly(rated)
        solved.factors[:] = self.solution[:, : config.rank]
        if solved.bias is not None:
            solved.bias[:] = self.solution[:, config.rank]
        error = float(self.errors.sum())
        row_errors = None if self.step.precisions is None else self.errors
        return Outcome(0.0 if error < 0 else error, self.routes, len(fell_back), row_errors)


class JaxBackend(Backend):
    methods = frozenset(METHODS)
    options = frozenset(BACKEND_OPTIONS)
    obeys_n_threads = False  # XLA sizes its pool once, when it starts

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        def half_sweep(step: Step) -> Outcome:
            with precision(config.dtype):
                return _HalfSweep(rows, config, step).run()

        return half_sweep

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        return 64 * config.rank**2 + (1 << 28)
