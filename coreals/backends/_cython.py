"""The production backend: works out what a half-sweep's rows share, then calls the kernels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._config import METHODS, OPTIONS, SAMPLED, Config
from .._kernels import factors as kernels
from .._kernels import half_sweep, machine, selection
from .._kernels.buffers import aligned, padded
from .._kernels.plan import Basis, Plan
from .._types import Doubles, Integers, Reals
from ._base import Backend, HalfSweep, Outcome, Rows, Step, kept, sketch_size
from ._recipe import Recipe

_CHUNK_FLOPS = 4e6  # a fraction of a millisecond, against a scheduling cost of 100 ns
_CODE_SAMPLE = 2048
_STRIP = 32  # as in tiles.h


@dataclass(frozen=True)
class CythonBackend(Backend):
    """The fields are for tests and benchmarks, which register variants under other names."""

    instruction_set: str = machine.INSTRUCTION_SET
    posv_from: int = 768  # measured by asv_bench/benchmarks/kernels.py
    gesv_from: int = 192
    recipe: Recipe = field(default_factory=Recipe)

    methods = frozenset(METHODS)
    options = frozenset(OPTIONS)

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        return _HalfSweep(self, rows, config)

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        return 8 * (config.rank + 32) ** 2 * (2 * config.n_threads + 6)


def _chunks(counts: Integers, rank: int, method: str) -> Integers:
    """Cut the rows into runs of similar cost, whatever the threads, and put the dearest first."""
    if method == "auto":
        cost = 10.0 * rank * (counts + rank / 2)
    else:
        cost = float(rank) * (counts + 8) * (np.minimum(counts, rank) + 16)
    total = np.r_[0, np.cumsum(cost)]
    marks = np.linspace(0, total[-1], int(min(total[-1] / _CHUNK_FLOPS, len(counts))) + 2)
    cuts = np.unique(np.r_[np.searchsorted(total, marks), len(counts)])
    order = np.argsort(-np.diff(total[cuts]), kind="stable")
    return np.column_stack([cuts[:-1], cuts[1:]])[order]


def flag_core_elements(factors: Reals, config: Config) -> NDArray[np.int8]:
    """A flag for each core element of a whole matrix, whose rows may be padded."""
    (n, _), rank, threads = factors.shape, config.rank, config.n_threads
    if config.selection == "column":
        return selection.flag_core(factors, rank, int(kept(config, n)), 1, threads)
    lines = np.ascontiguousarray(factors[:, :rank])
    if config.selection == "row":
        flags = selection.flag_lines(lines, int(kept(config, rank)), threads)
    else:
        flags = selection.flag_lines(lines.reshape(1, -1), int(kept(config, n, rank)), threads)
    return padded(flags.reshape(n, rank), _STRIP, np.int8)


class _HalfSweep:
    def __init__(self, backend: CythonBackend, rows: Rows, config: Config) -> None:
        self.backend, self.rows, self.config = backend, rows, config
        self.lanes = machine.lanes(backend.instruction_set, rows.values.itemsize)
        self.machine = (backend.instruction_set, config.n_threads)
        self.method = "full" if config.method == "auto" and config.nonnegative else config.method
        self.chunks = _chunks(rows.counts, config.rank, self.method)
        self.longest = int(rows.counts.max())

    def __call__(self, step: Step) -> Outcome:
        rows, config, solved = self.rows, self.config, step.solved
        fixed = padded(step.fixed.factors, self.lanes, config.dtype)
        everyone = self._gram(fixed) if config.implicit else None
        if self.method == "auto":
            fixed, choices = self._whiten(fixed, everyone, step)
        else:
            choices = self._select(fixed)
            if everyone is not None:
                choices["everyone"] = padded(everyone, self.lanes, config.dtype)
        plan = Plan(
            instruction_set=self.backend.instruction_set,
            n_threads=config.n_threads,
            chunks=self.chunks,
            longest_sketched=0 if choices["method"] == "full" else self.longest,
            penalty=step.penalty,
            bias_penalty=step.bias_penalty,
            posv_from=self.backend.posv_from,
            gesv_from=self.backend.gesv_from,
            seed=step.seed,
            nonnegative=config.nonnegative,
            implicit=config.implicit,
            **choices,
        )
        ratings = (rows.indptr, rows.indices, rows.values, rows.weights)
        error, taken, fallbacks = half_sweep.solve_rows(
            *ratings, fixed, step.fixed.bias, solved.factors, solved.bias, plan
        )
        if everyone is not None and self.method != "auto":  # the squared scores of all cells
            own = self._gram(padded(solved.factors, self.lanes, config.dtype))
            error += float(np.vdot(everyone, own))
        routes = dict(zip(half_sweep.ROUTES, taken.tolist(), strict=True))
        return Outcome(0.0 if error < 0 else float(error), routes, fallbacks)

    def _gram(self, factors: Reals) -> Doubles:
        rank, ones = self.config.rank, np.ones(len(factors), factors.dtype)
        return kernels.moments(factors, rank, ones, None, *self.machine)[:rank, :rank]

    def _select(self, fixed: Reals) -> dict[str, Any]:
        """The kernel's method, and what it needs to choose each row's elements or ratings."""
        config, counts = self.config, self.rows.counts
        if self.method == "full" or config.rate == 1:
            return {"method": "full"}
        if self.method in SAMPLED:
            return {"method": self.method, "sizes": kept(config, counts)}
        if self.method == "fast-core" or config.selection == "row":
            return {"method": "flagged", "codes": flag_core_elements(fixed, config)}
        block = config.selection == "block"
        return {
            "method": "block-core" if block else "core",
            "sizes": kept(config, counts, config.rank if block else 1),
            "codes": self._rank_codes(fixed, pooled=block),
        }

    def _rank_codes(self, fixed: Reals, pooled: bool) -> NDArray[np.int8]:
        """Any rising edges give the exact selection; quantiles leave the least to sort."""
        rank = self.config.rank
        sample = np.abs(fixed[:: max(1, len(fixed) // _CODE_SAMPLE), :rank]).T.copy()
        sample = np.sort(sample.reshape(1 if pooled else rank, -1))
        edges = np.full((rank, 255), np.inf, fixed.dtype)
        edges[:, :-1] = sample[:, np.arange(1, 255) * sample.shape[1] // 255]
        return selection.rank_codes(fixed, edges, self.config.n_threads)

    def _whiten(
        self, fixed: Reals, everyone: Doubles | None, step: Step
    ) -> tuple[Reals, dict[str, Any]]:
        """Rotate ``fixed`` to the eigenvectors of its moments, or of Y'Y."""
        recipe, rank, dtype = self.backend.recipe, self.config.rank, fixed.dtype
        totals = self.rows.column_totals.clip(0)
        weights = (totals / (totals.sum() or 1)).astype(dtype)
        moments = _finite(kernels.moments(fixed, rank, weights, None, *self.machine))
        gram = moments[:rank, :rank]
        values, vectors = np.linalg.eigh(gram if everyone is None else _finite(everyone))
        gram, mean = vectors.T @ gram @ vectors, moments[rank, :rank] @ vectors
        diagonal = gram.diagonal().clip(0)
        np.fill_diagonal(gram, diagonal + recipe.eigenvalue_floor * max(diagonal.max(), 1e-15))
        rotation = padded(vectors, self.lanes, dtype)
        given = fixed
        if given is step.fixed.factors:  # and not a padded copy, which may be overwritten
            fixed = aligned(given.shape, dtype, np.empty)
        kernels.rotate(given, rotation, fixed, *self.machine)

        flags = has_core = remainder = None
        if self.longest >= recipe.core_from(rank):
            every = recipe.threshold_step(len(fixed))
            size = int(sketch_size(recipe.rate(self.config), len(fixed[::every])))
            flags = selection.flag_core(fixed, rank, size, every, self.config.n_threads)
            has_core = np.asarray(flags.view(np.uint64).any(axis=1))
            some = padded(fixed[has_core], self.lanes, dtype)
            picked = padded(flags[has_core], _STRIP, np.int8)
            core = kernels.moments(some, rank, weights[has_core], picked, *self.machine)
            rest = gram - (core + core.T)[:rank, :rank] / 2
            order = rank + bool(self.config.biases)
            bordered = np.block([[rest, mean[:, None]], [mean, 1]])
            remainder = np.ascontiguousarray(bordered[:order, :order], dtype)

        eigenvalues = aligned(fixed.shape[1:], dtype)
        eigenvalues[:rank], eigenvalues[rank:] = gram.diagonal(), 1
        basis = Basis(
            vectors=rotation,
            transposed=padded(vectors.T, self.lanes, dtype),
            eigenvalues=eigenvalues,
            background=padded(values.clip(0)[None] * self.config.implicit, self.lanes, dtype),
            mean=padded(mean[None], self.lanes, dtype),
            remainder=remainder,
        )
        return fixed, {
            "method": "auto",
            "basis": basis,
            "codes": flags,
            "has_core": has_core,
            "dual_up_to": recipe.dual_up_to(self.config),
            "core_from": recipe.core_from(rank),
            "steps": recipe.steps + step.extra_steps,
            "relaxation": step.relaxation,
        }


def _finite(gram: Doubles) -> Doubles:
    """Keep an overflow away from LAPACK. The sweep loop will report it."""
    return gram if np.isfinite(gram).all() else np.zeros_like(gram)
