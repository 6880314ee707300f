"""The stages of a half-sweep. Each works on a part of the rows, so a cluster can run them too.

1. ``partial_moments`` sums over a part of the fixed side.
2. ``reduce_moments`` turns all those sums into what the rows share.
3. ``rotate`` and ``core_moments`` put a part of the fixed side in the shared basis.
4. ``solve`` updates a part of the solved side, given the fixed rows that it refers to.

Y is all the fixed factors. Their Gram matrix Y'Y is needed where the loss covers all cells. Their
moments, the mean of x x' over all ratings, precondition the descent steps. If the factors are on
their axes already, as they usually are in a fit, both are taken as diagonal and nothing is rotated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.cached import cached_property
from ..._base.types import Doubles, Reals
from ..._kernels import factors as kernels
from ..._kernels import half_sweep, machine, selection
from ..._kernels.buffers import STRIP, aligned, padded, round_up
from ..._kernels.plan import Basis, Draw, Plan
from ..._problem.config import Config, method_of, solver_of
from ..._problem.methods import Solver
from ..._problem.sketch import n_kept, sketch_size
from ..base import Outcome, Rows, Step
from ..recipe import Recipe
from .chunks import Chunks
from .flags import Thresholds, flag_core_elements, rank_codes

Flags = tuple[NDArray[np.int8], NDArray[np.bool_]]  # of the elements, and of the rows with any


@dataclass(frozen=True)
class KernelSettings:
    """The choices that depend on the machine, or that tests and benchmarks vary."""

    instruction_set: str = machine.INSTRUCTION_SET
    posv_from: int = 768  # measured by asv_bench/benchmarks/kernels.py
    gesv_from: int = 768
    recipe: Recipe = Recipe()  # noqa: RUF009 (it is frozen)


class PartialMoments(NamedTuple):
    """A part's terms of Y'Y and of the moments, and its rows among those that set thresholds."""

    gram: Doubles | None
    moments: Doubles | None
    sample: Reals | None


class Axes(NamedTuple):
    """The eigenvectors of the moments, or of Y'Y; and the rest in their basis."""

    vectors: Doubles | None  # None if the factors are on those axes already
    gram_diagonal: Doubles  # zeros where the loss has no Y'Y
    moments: Doubles
    mean: Doubles


@dataclass(frozen=True)
class Shared:
    """What all rows of a half-sweep have in common."""

    gram: Doubles | None = None
    axes: Axes | None = None
    thresholds: Thresholds | None = None


def normalized_totals(totals: NDArray[Any], dtype: str) -> Reals:
    """Return each fixed row's weight in the moments: its total, as a fraction of all totals."""
    totals = totals.clip(0)
    return np.asarray(totals / (totals.sum() or 1), dtype)


def _finite_sum(parts: Sequence[Any]) -> Doubles:
    """Return the sum, or zeros to keep an overflow from LAPACK. The sweep loop will report it."""
    total: Doubles = np.sum(parts, axis=0)
    return total if np.isfinite(total).all() else np.zeros_like(total)


def _in_basis(sums: Doubles, basis: Doubles | None) -> Doubles:
    """Return ``basis' sums basis``. The sums may have a border, from the column of ones."""
    if basis is None:
        return sums
    bordered = np.eye(len(sums))
    bordered[: len(basis), : len(basis)] = basis
    return bordered.T @ sums @ bordered


@dataclass(frozen=True)
class Stages:
    settings: KernelSettings
    config: Config
    n_fixed: int
    longest: int  # of all the rows to solve
    on_axes: bool = False  # as in ``Step``

    @cached_property
    def solver(self) -> Solver:
        return solver_of(self.config)

    @property
    def takes_core_route(self) -> bool:
        return self.longest >= self.settings.recipe.core_from(self.config)

    @property
    def rotates(self) -> bool:
        """The core route needs all the moments, and not only their diagonal."""
        return self.solver is Solver.DESCENT and (self.takes_core_route or not self.on_axes)

    @property
    def needs_moments(self) -> bool:
        return self.solver is Solver.DESCENT or self.config.implicit

    @property
    def needs_thresholds(self) -> bool:
        """Whether a sketch's core elements depend on fixed rows beyond those that a row uses."""
        is_sketched_once = self.solver is Solver.SKETCH and method_of(self.config).sketches_once
        return is_sketched_once and self.config.selection != "row"

    @cached_property
    def _machine(self) -> tuple[str, int]:
        return self.settings.instruction_set, self.config.n_threads

    @cached_property
    def lanes(self) -> int:
        return machine.lanes(self.settings.instruction_set, np.dtype(self.config.dtype).itemsize)

    def lay_out(self, matrix: NDArray[Any]) -> Reals:
        """Return the matrix padded and aligned for the kernels and other stages. It may copy."""
        return padded(matrix, self.lanes, self.config.dtype, self.config.n_threads)

    def gram(self, factors: Reals, weights: Reals | None = None) -> Doubles:
        rank = self.config.rank
        weights = np.ones(len(factors), factors.dtype) if weights is None else weights
        return kernels.moments(factors, rank, weights, None, *self._machine)[:rank, :rank]

    def multiply(self, factors: Reals, matrix: Doubles, out: Reals) -> None:
        kernels.rotate(factors, self.lay_out(matrix), out, *self._machine)

    def _partial_diagonals(self, fixed: Reals, weights: Reals) -> PartialMoments:
        """Return only the diagonals and the border, which suffice for factors on their axes."""
        rank = self.config.rank
        means, moments, squares = kernels.column_sums(fixed, rank, weights, self.config.n_threads)
        bordered = np.diag(np.append(moments, 0))
        bordered[rank, :rank] = means
        return PartialMoments(np.diag(squares) if self.config.implicit else None, bordered, None)

    def partial_moments(self, fixed: Reals, weights: Reals, first: int = 0) -> PartialMoments:
        """Return the sums over a part of the fixed side, whose first row is row ``first``."""
        rank, recipe = self.config.rank, self.settings.recipe
        if self.solver is Solver.DESCENT and not self.rotates:
            return self._partial_diagonals(fixed, weights)
        gram = self.gram(fixed) if self.config.implicit else None
        if self.solver is not Solver.DESCENT:
            return PartialMoments(gram, None, None)
        moments = kernels.moments(fixed, rank, weights, None, *self._machine)
        if not self.takes_core_route:
            return PartialMoments(gram, moments, None)
        stride = recipe.threshold_stride(self.n_fixed)
        return PartialMoments(gram, moments, fixed[-first % stride :: stride, :rank])

    def _axes(self, gram: Doubles | None, bordered_moments: Doubles) -> Axes:
        rank = self.config.rank
        moments, mean = bordered_moments[:rank, :rank], bordered_moments[rank, :rank]
        leading = moments if gram is None else gram
        values, vectors = leading.diagonal(), None
        if self.rotates:
            values, vectors = np.linalg.eigh(leading)
            moments, mean = vectors.T @ moments @ vectors, mean @ vectors
        diagonal = moments.diagonal().clip(0)
        floor = self.settings.recipe.eigenvalue_floor * max(diagonal.max(), 1e-15)
        np.fill_diagonal(moments, diagonal + floor)
        if not self.rotates:
            # Off their axes, columns may all follow the ones, and the diagonal would be indefinite.
            mean = mean / np.sqrt(max(1, np.sum(mean**2 / moments.diagonal())))
        gram_diagonal = np.zeros(rank) if gram is None else values.clip(0)
        return Axes(vectors, gram_diagonal, moments, mean)

    def reduce_moments(
        self, parts: Sequence[PartialMoments], basis: Doubles | None = None
    ) -> Shared:
        """Return what all rows have in common, from the sums of all the parts.

        With ``basis``, the sums are of factors that are yet to be multiplied by it.
        """
        config, recipe = self.config, self.settings.recipe
        grams, moments, samples = zip(*parts, strict=True)
        gram = _in_basis(_finite_sum(grams), basis) if config.implicit else None
        if self.solver is not Solver.DESCENT:
            return Shared(gram)
        shared = Shared(axes=self._axes(gram, _in_basis(_finite_sum(moments), basis)))
        if samples[0] is None or config.rate is None:
            return shared
        sample = np.concatenate(samples)
        if basis is not None:
            self.multiply(sample, basis, sample)
        sample = self.rotate(sample, shared)
        size = int(sketch_size(config.rate, len(sample)))
        least, last = selection.thresholds(sample, config.rank, size, config.n_threads)
        stride = recipe.threshold_stride(self.n_fixed)
        return replace(shared, thresholds=Thresholds(least, last * stride))

    def rotate(self, fixed: Reals, shared: Shared, overwrite: bool = False) -> Reals:
        """Return the fixed rows in the shared basis, or as they are if there is none."""
        if shared.axes is None or shared.axes.vectors is None:
            return fixed
        shape = len(fixed), round_up(self.config.rank, self.lanes)
        out = fixed if overwrite else aligned(shape, fixed.dtype, np.empty)
        self.multiply(fixed, shared.axes.vectors, out)
        return out

    def flag(
        self, rotated: Reals, shared: Shared, positions: NDArray[np.int32] | None = None
    ) -> Flags | None:
        if shared.thresholds is None:
            return None
        return selection.flag_core(rotated, *shared.thresholds, positions, self.config.n_threads)

    def core_moments(self, rotated: Reals, weights: Reals, flags: Flags | None) -> Doubles | None:
        """Return a part's term of the core elements' moments, of shape (rank, rank), or None."""
        if flags is None or self.solver is not Solver.DESCENT:
            return None
        rank = self.config.rank
        element_flags, row_has_core = flags
        rows = np.flatnonzero(row_has_core)
        factors = self.lay_out(rotated[rows])
        picked = padded(element_flags[rows], STRIP, np.int8)
        return kernels.moments(factors, rank, weights[rows], picked, *self._machine)[:rank, :rank]

    def solve(
        self,
        rows: Rows,
        chunks: Chunks,
        step: Step,
        shared: Shared,
        flags: Flags | None,
        core: Doubles | None,
        first: int = 0,
    ) -> Outcome:
        """Update ``step.solved`` in place, and return the outcome for these rows.

        ``step.fixed`` is already rotated, ``core`` is summed over all parts, and ``first`` numbers
        the first row. With implicit feedback a part's squared error may be negative.
        """
        config, fixed, solved = self.config, step.fixed.factors, step.solved
        if shared.axes is not None:
            plan_fields = self._descent_fields(shared.axes, flags, core, step)
        else:
            plan_fields = self._selection_fields(rows, fixed, flags)
        if step.means is not None:
            plan_fields["means"] = self.rotate(self.lay_out(step.means.factors), shared)
            plan_fields["mean_biases"] = step.means.bias
        row_errors = None
        if step.precisions is not None:
            fixed_precisions, solved_precisions = step.precisions
            row_errors = np.zeros(len(solved_precisions))
            fewer_steps_from = self.settings.recipe.fewer_steps_from(config)
            plan_fields["draw"] = Draw(
                solved_precisions, fixed_precisions, fewer_steps_from, row_errors
            )
        plan = Plan(
            instruction_set=self.settings.instruction_set,
            n_threads=config.n_threads,
            chunks=chunks.bounds,
            n_huge=chunks.n_huge,
            longest_sketched=0 if self.solver is Solver.EXACT else self.longest,
            penalty=np.require(step.penalty, np.float64, ["C", "A"]),
            bias_penalty=step.bias_penalty,
            posv_from=self.settings.posv_from,
            gesv_from=self.settings.gesv_from,
            seed=step.seed,
            first_number=first,
            nonnegative=config.nonnegative,
            implicit=config.implicit,
            gram=None if shared.gram is None else self.lay_out(shared.gram),
            **plan_fields,
        )
        ratings = (rows.indptr, rows.indices, rows.values, rows.weights)
        error, route_counts, fallbacks = half_sweep.solve_rows(
            *ratings, fixed, step.fixed.bias, solved.factors, solved.bias, plan
        )
        if shared.gram is not None:  # the squared scores of all cells
            error += float(np.vdot(shared.gram, self.gram(self.lay_out(solved.factors))))
        routes = dict(zip(half_sweep.ROUTES, route_counts.tolist(), strict=True))
        return Outcome(float(error), routes, fallbacks, row_errors)

    def _selection_fields(self, rows: Rows, fixed: Reals, flags: Flags | None) -> dict[str, Any]:
        """Return the ``Plan`` fields that name the method and choose elements or ratings."""
        config = self.config
        if self.solver is Solver.EXACT:
            return {"method": "full"}
        if self.solver is Solver.SAMPLE:
            return {"method": config.method, "sizes": n_kept(config, rows.counts)}
        if method_of(config).sketches_once or config.selection == "row":
            codes = flag_core_elements(fixed, config) if flags is None else flags[0]
            return {"method": "flagged", "codes": codes}
        codes = rank_codes(fixed, rows.indices, config)
        if config.selection == "block":
            sizes = n_kept(config, rows.counts, config.rank)
            return {"method": "block-core", "sizes": sizes, "codes": codes}
        return {"method": "core", "sizes": n_kept(config, rows.counts), "codes": codes}

    def _remainder(self, axes: Axes, core: Doubles) -> Reals:
        """Return the moments less the core elements', with a border for the biases if any."""
        rest = axes.moments - (core + core.T) / 2
        if self.config.biases:
            rest = np.block([[rest, axes.mean[:, None]], [axes.mean, 1]])
        return np.ascontiguousarray(rest, self.config.dtype)

    def _above_rounding(self, gram_diagonal: Doubles, step: Step) -> Doubles:
        """Return the diagonal of Y'Y, raised to its rounding error unless a penalty reaches that.

        Without a penalty, a row would drift along directions that Y spans only by rounding.
        """
        rounding = 4 * np.finfo(self.config.dtype).eps * gram_diagonal.max()
        if step.penalty.max(initial=0) >= rounding:
            return gram_diagonal
        return np.maximum(gram_diagonal, rounding)

    def _descent_fields(
        self, axes: Axes, flags: Flags | None, core: Doubles | None, step: Step
    ) -> dict[str, Any]:
        config, recipe = self.config, self.settings.recipe
        eigenvalues = self.lay_out(axes.moments.diagonal()[None].copy())
        eigenvalues[0, config.rank :] = 1
        basis = Basis(
            vectors=None if axes.vectors is None else self.lay_out(axes.vectors),
            transposed=None if axes.vectors is None else self.lay_out(axes.vectors.T),
            eigenvalues=eigenvalues,
            background=self.lay_out(self._above_rounding(axes.gram_diagonal, step)[None]),
            mean=self.lay_out(axes.mean[None]),
            remainder=None if core is None else self._remainder(axes, core),
        )
        codes, has_core = flags or (None, None)
        return {
            "method": "auto",
            "basis": basis,
            "codes": codes,
            "has_core": has_core,
            "dual_up_to": recipe.dual_up_to(config),
            "core_from": recipe.core_from(config),
            "small_gain": step.small_gain,
            "one_step_from": recipe.one_step_from(config),
            "steps": recipe.steps + step.extra_steps,
            "relaxation": step.relaxation,
        }
