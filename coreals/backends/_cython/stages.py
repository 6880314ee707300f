"""The stages of a half-sweep. Each works on a part of the rows, so a cluster can run them too.

survey (a part of the fixed side) -> agree (all surveys) -> turn, core_moments (a part of the
fixed side) -> solve (a part of the solved side, and the fixed rows that it refers to)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Doubles, Reals
from ..._config import SAMPLED, Config
from ..._kernels import factors as kernels
from ..._kernels import half_sweep, machine, selection
from ..._kernels.buffers import STRIP, aligned, padded
from ..._kernels.plan import Basis, Plan
from .._base import Outcome, Rows, Step, kept, sketch_size
from .._recipe import Recipe
from .chunks import Chunks
from .flags import Thresholds, flag_core_elements, rank_codes

Flags = tuple[NDArray[np.int8], NDArray[np.bool_]]  # of the elements, and of the rows with any


@dataclass(frozen=True)
class Tuning:
    """The choices that depend on the machine, or that tests and benchmarks vary."""

    instruction_set: str = machine.INSTRUCTION_SET
    posv_from: int = 768  # measured by asv_bench/benchmarks/kernels.py
    gesv_from: int = 768
    recipe: Recipe = Recipe()  # noqa: RUF009 (it is frozen)


class Survey(NamedTuple):
    """A part's share of Y'Y and of the moments, and its rows among those that set thresholds."""

    everyone: Doubles | None
    moments: Doubles | None
    sample: Reals | None


class Axes(NamedTuple):
    """The eigenvectors of the moments, or of Y'Y; and those matrices in their basis."""

    vectors: Doubles
    background: Doubles
    gram: Doubles
    mean: Doubles


@dataclass(frozen=True)
class Shared:
    """What all rows of a half-sweep must agree on."""

    everyone: Doubles | None = None
    axes: Axes | None = None
    thresholds: Thresholds | None = None


def shares(totals: NDArray[Any], dtype: str) -> Reals:
    """Each fixed row's weight in the moments."""
    totals = totals.clip(0)
    return np.asarray(totals / (totals.sum() or 1), dtype)


def _finite_sum(parts: Sequence[Any]) -> Doubles:
    """Keep an overflow away from LAPACK. The sweep loop will report it."""
    total: Doubles = np.sum(parts, axis=0)
    return total if np.isfinite(total).all() else np.zeros_like(total)


@dataclass(frozen=True)
class Stages:
    tuning: Tuning
    config: Config
    n_fixed: int
    longest: int  # of all the rows to solve

    @cached_property
    def method(self) -> str:
        config = self.config
        exact = config.nonnegative if config.method == "auto" else config.rate == 1
        return "full" if exact else config.method

    @cached_property
    def _machine(self) -> tuple[str, int]:
        return self.tuning.instruction_set, self.config.n_threads

    @cached_property
    def lanes(self) -> int:
        return machine.lanes(self.tuning.instruction_set, np.dtype(self.config.dtype).itemsize)

    def lay_out(self, matrix: NDArray[Any]) -> Reals:
        """As the kernels need it, and the other stages expect it. It may copy."""
        return padded(matrix, self.lanes, self.config.dtype, self.config.n_threads)

    def _gram(self, factors: Reals) -> Doubles:
        rank, ones = self.config.rank, np.ones(len(factors), factors.dtype)
        return kernels.moments(factors, rank, ones, None, *self._machine)[:rank, :rank]

    def survey(self, fixed: Reals, weights: Reals, first: int = 0) -> Survey:
        """``first`` is the position of the part's first row."""
        rank, recipe = self.config.rank, self.tuning.recipe
        everyone = self._gram(fixed) if self.config.implicit else None
        if self.method != "auto":
            return Survey(everyone, None, None)
        every, long = recipe.threshold_step(self.n_fixed), self.longest >= recipe.core_from(rank)
        moments = kernels.moments(fixed, rank, weights, None, *self._machine)
        return Survey(everyone, moments, fixed[-first % every :: every, :rank] if long else None)

    def agree(self, surveys: Sequence[Survey]) -> Shared:
        config, recipe, rank = self.config, self.tuning.recipe, self.config.rank
        grams, partial, samples = zip(*surveys, strict=True)
        everyone = _finite_sum(grams) if config.implicit else None
        if self.method != "auto":
            return Shared(everyone)
        moments = _finite_sum(partial)
        gram = moments[:rank, :rank]
        values, vectors = np.linalg.eigh(gram if everyone is None else everyone)
        gram, mean = vectors.T @ gram @ vectors, moments[rank, :rank] @ vectors
        diagonal = gram.diagonal().clip(0)
        np.fill_diagonal(gram, diagonal + recipe.eigenvalue_floor * max(diagonal.max(), 1e-15))
        shared = Shared(axes=Axes(vectors, values.clip(0) * config.implicit, gram, mean))
        if samples[0] is None:
            return shared
        sample = self.turn(np.concatenate(samples), shared)
        size = int(sketch_size(recipe.rate(config), len(sample)))
        least, last = selection.thresholds(sample, rank, size, config.n_threads)
        return replace(
            shared, thresholds=Thresholds(least, last * recipe.threshold_step(self.n_fixed))
        )

    def turn(self, fixed: Reals, shared: Shared, overwrite: bool = False) -> Reals:
        """The fixed rows in the shared basis, if there is one."""
        if shared.axes is None:
            return fixed
        rotation = self.lay_out(shared.axes.vectors)
        out = (
            fixed if overwrite else aligned((len(fixed), rotation.shape[1]), fixed.dtype, np.empty)
        )
        kernels.rotate(fixed, rotation, out, *self._machine)
        return out

    def flag(
        self, turned: Reals, shared: Shared, positions: NDArray[np.int32] | None = None
    ) -> Flags | None:
        if shared.thresholds is None:
            return None
        return selection.flag_core(turned, *shared.thresholds, positions, self.config.n_threads)

    def core_moments(self, turned: Reals, weights: Reals, flags: Flags | None) -> Doubles | None:
        """A part's share of the moments of its core elements."""
        if flags is None or self.method != "auto":
            return None
        rank, rows = self.config.rank, np.flatnonzero(flags[1])
        some, picked = self.lay_out(turned[rows]), padded(flags[0][rows], STRIP, np.int8)
        return kernels.moments(some, rank, weights[rows], picked, *self._machine)[:rank, :rank]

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
        """``step.fixed`` is turned, ``core`` is summed, and ``first`` numbers the first row.

        With implicit feedback a part's squared error may be negative.
        """
        config, fixed, solved = self.config, step.fixed.factors, step.solved
        if shared.axes is not None:
            choices = self._descent(shared.axes, flags, core, step)
        else:
            choices = self._selection(rows, fixed, flags)
        plan = Plan(
            instruction_set=self.tuning.instruction_set,
            n_threads=config.n_threads,
            chunks=chunks.bounds,
            n_huge=chunks.n_huge,
            longest_sketched=0 if self.method == "full" else self.longest,
            penalty=np.require(step.penalty, np.float64, ["C", "A"]),
            bias_penalty=step.bias_penalty,
            posv_from=self.tuning.posv_from,
            gesv_from=self.tuning.gesv_from,
            seed=step.seed,
            first_number=first,
            nonnegative=config.nonnegative,
            implicit=config.implicit,
            everyone=None if shared.everyone is None else self.lay_out(shared.everyone),
            **choices,
        )
        ratings = (rows.indptr, rows.indices, rows.values, rows.weights)
        error, taken, fallbacks = half_sweep.solve_rows(
            *ratings, fixed, step.fixed.bias, solved.factors, solved.bias, plan
        )
        if shared.everyone is not None:  # the squared scores of all cells
            error += float(np.vdot(shared.everyone, self._gram(self.lay_out(solved.factors))))
        routes = dict(zip(half_sweep.ROUTES, taken.tolist(), strict=True))
        return Outcome(float(error), routes, fallbacks)

    def _selection(self, rows: Rows, fixed: Reals, flags: Flags | None) -> dict[str, Any]:
        """The kernel's method, and what it needs to choose each row's elements or ratings."""
        config = self.config
        if self.method == "full":
            return {"method": "full"}
        if self.method in SAMPLED:
            return {"method": self.method, "sizes": kept(config, rows.counts)}
        if self.method == "fast-core" or config.selection == "row":
            codes = flag_core_elements(fixed, config) if flags is None else flags[0]
            return {"method": "flagged", "codes": codes}
        block = config.selection == "block"
        return {
            "method": "block-core" if block else "core",
            "sizes": kept(config, rows.counts, config.rank if block else 1),
            "codes": rank_codes(fixed, rows.indices, config),
        }

    def _descent(
        self, axes: Axes, flags: Flags | None, core: Doubles | None, step: Step
    ) -> dict[str, Any]:
        config, recipe, remainder = self.config, self.tuning.recipe, None
        if core is not None:
            order = config.rank + bool(config.biases)
            rest = axes.gram - (core + core.T) / 2
            bordered = np.block([[rest, axes.mean[:, None]], [axes.mean, 1]])
            remainder = np.ascontiguousarray(bordered[:order, :order], config.dtype)
        eigenvalues = self.lay_out(axes.gram.diagonal()[None].copy())
        eigenvalues[0, config.rank :] = 1
        basis = Basis(
            vectors=self.lay_out(axes.vectors),
            transposed=self.lay_out(axes.vectors.T),
            eigenvalues=eigenvalues,
            background=self.lay_out(axes.background[None]),
            mean=self.lay_out(axes.mean[None]),
            remainder=remainder,
        )
        return {
            "method": "auto",
            "basis": basis,
            "codes": flags and flags[0],
            "has_core": flags and flags[1],
            "dual_up_to": recipe.dual_up_to(config),
            "core_from": recipe.core_from(config.rank),
            "steps": recipe.steps + step.extra_steps,
            "relaxation": step.relaxation,
        }
