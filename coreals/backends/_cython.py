"""The production backend: works out what a half-sweep's rows share, then calls the kernels."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .._config import METHODS, Config
from .._kernels import factors as kernels
from .._kernels import half_sweep, machine, selection
from .._kernels.buffers import aligned_zeros, padded
from .._kernels.plan import Basis, Plan
from .._types import Integers, Reals
from ._base import Backend, HalfSweep, Outcome, Rows, Step, sketch_size
from ._recipe import Recipe

_CHUNK_FLOPS = 4e6  # a fraction of a millisecond, against a scheduling cost of 100 ns
_CODE_SAMPLE = 2048


@dataclass(frozen=True)
class CythonBackend(Backend):
    """The fields are for tests and benchmarks, which register variants under other names."""

    instruction_set: str = machine.INSTRUCTION_SET
    posv_from: int = 768  # measured by asv_bench/benchmarks/kernels.py
    gesv_from: int = 192
    recipe: Recipe = field(default_factory=Recipe)

    methods = frozenset(METHODS)

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        return _HalfSweep(self, rows, config)

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        return 8 * (config.rank + 32) ** 2 * (config.n_threads + 6)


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


class _HalfSweep:
    def __init__(self, backend: CythonBackend, rows: Rows, config: Config) -> None:
        self.backend, self.rows, self.config = backend, rows, config
        self.lanes = machine.lanes(backend.instruction_set, rows.values.itemsize)
        self.machine = (backend.instruction_set, config.n_threads)
        self.chunks = _chunks(rows.counts, config.rank, config.method)
        self.longest = int(rows.counts.max())

    def __call__(self, step: Step) -> Outcome:
        rows, config = self.rows, self.config
        plan = Plan(
            method=config.method,
            instruction_set=self.backend.instruction_set,
            n_threads=config.n_threads,
            chunks=self.chunks,
            longest_sketched=0 if config.method == "full" else self.longest,
            penalty=step.penalty,
            bias_penalty=step.bias_penalty,
            posv_from=self.backend.posv_from,
            gesv_from=self.backend.gesv_from,
        )
        fixed = padded(step.fixed.factors, self.lanes, config.dtype)
        if config.method == "auto":
            plan = self._whiten(fixed, replace(plan, relaxation=step.relaxation))
        elif config.rate is None or config.rate == 1:
            plan = replace(plan, method="full")
        elif config.method == "core":
            sizes = sketch_size(config.rate, rows.counts)
            plan = replace(plan, sizes=sizes, codes=self._rank_codes(fixed))
        else:
            plan = replace(plan, codes=self._flags(fixed, config.rate, 1))
        error, ratings, fallbacks = half_sweep.solve_rows(
            rows.indptr,
            rows.indices,
            rows.values,
            fixed,
            step.fixed.bias,
            step.solved.factors,
            step.solved.bias,
            plan,
        )
        return Outcome(
            error, dict(zip(half_sweep.ROUTES, ratings.tolist(), strict=True)), fallbacks
        )

    def _flags(self, fixed: Reals, rate: float, every: int) -> NDArray[np.int8]:
        size = int(sketch_size(rate, len(fixed[::every])))
        return selection.flag_core(fixed, self.config.rank, size, every, self.config.n_threads)

    def _rank_codes(self, fixed: Reals) -> NDArray[np.int8]:
        """Any rising edges give the exact selection; quantiles leave the least to sort."""
        sample = np.abs(fixed[:: max(1, len(fixed) // _CODE_SAMPLE), : self.config.rank]).T.copy()
        sample.sort(axis=1)
        edges = np.full((len(sample), 255), np.inf, fixed.dtype)
        edges[:, :-1] = sample[:, np.arange(1, 255) * sample.shape[1] // 255]
        return selection.rank_codes(fixed, edges, self.config.n_threads)

    def _whiten(self, fixed: Reals, plan: Plan) -> Plan:
        """Rotate ``fixed``, in place, to the eigenvectors of its moments over all ratings."""
        recipe, rank, dtype = self.backend.recipe, self.config.rank, fixed.dtype
        weights = (self.rows.column_counts / len(self.rows.values)).astype(dtype)
        moments = kernels.moments(fixed, rank, weights, None, *self.machine)
        moments = np.nan_to_num(moments, posinf=0, neginf=0)  # the loop will report the overflow
        eigenvalues, vectors = np.linalg.eigh(moments[:rank, :rank])
        eigenvalues = eigenvalues.clip(0) + recipe.eigenvalue_floor * max(eigenvalues[-1], 1e-15)
        mean = moments[rank, :rank] @ vectors
        rotation = padded(vectors, self.lanes, dtype)
        kernels.rotate(fixed, rotation, fixed, *self.machine)

        flags = has_core = remainder = None
        if self.longest >= recipe.core_from(rank):
            flags = self._flags(fixed, recipe.rate(self.config), recipe.threshold_step(len(fixed)))
            has_core = np.asarray(flags.view(np.uint64).any(axis=1))
            some = padded(fixed[has_core], self.lanes, dtype)
            picked = padded(flags[has_core], 1, np.int8)
            core = kernels.moments(some, rank, weights[has_core], picked, *self.machine)
            rest = np.diag(eigenvalues) - (core + core.T)[:rank, :rank] / 2
            order = rank + bool(self.config.biases)
            bordered = np.block([[rest, mean[:, None]], [mean, 1]])
            remainder = np.ascontiguousarray(bordered[:order, :order], dtype)

        spectrum = aligned_zeros(fixed.shape[1:], dtype)
        spectrum[:rank], spectrum[rank:] = eigenvalues, 1
        basis = Basis(
            vectors=rotation,
            transposed=padded(vectors.T, self.lanes, dtype),
            eigenvalues=spectrum,
            mean=padded(mean[None], self.lanes, dtype),
            remainder=remainder,
        )
        return replace(
            plan,
            basis=basis,
            codes=flags,
            has_core=has_core,
            dual_up_to=recipe.dual_up_to(rank),
            core_from=recipe.core_from(rank),
            steps=recipe.steps,
        )
