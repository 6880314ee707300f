"""Runs the stages of a half-sweep on this machine."""

from dataclasses import dataclass, replace

from ..._base.errors import InputError
from ..._problem.config import BACKEND_OPTIONS, Config, solver_of
from ..._problem.methods import METHODS
from ..base import Backend, HalfSweep, Outcome, Rows, Side, Step
from .chunks import chunks
from .stages import KernelSettings, Stages, normalized_totals


def _check_shapes(step: Step, n_rows: int, config: Config) -> None:
    """Check the shapes here, since padding would hide a wrong rank from the kernels' checks."""
    fixed, solved = step.fixed.factors.shape, step.solved.factors.shape
    if solved != (n_rows, config.rank) or fixed[1:] != (config.rank,):
        raise InputError(
            f"the factors must have {config.rank} columns, and the solved ones {n_rows} rows; "
            f"got shapes {fixed} and {solved}"
        )
    if (step.solved.bias is not None) != config.biases:
        raise InputError("the sides must have biases if and only if the options ask for them")


@dataclass(frozen=True)
class CythonBackend(KernelSettings, Backend):
    """The fields are for tests and benchmarks, which register variants under other names."""

    methods = frozenset(METHODS)
    options = frozenset(BACKEND_OPTIONS)

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        longest = int(rows.counts.max())
        work = chunks(rows.counts, config.rank, solver_of(config))
        weights = normalized_totals(rows.column_totals, config.dtype)

        def half_sweep(step: Step) -> Outcome:
            _check_shapes(step, len(rows.counts), config)
            stages = Stages(self, config, len(rows.column_totals), longest, step.on_axes)
            fixed = stages.lay_out(step.fixed.factors)
            shared = stages.reduce_moments([stages.partial_moments(fixed, weights)])
            fixed = stages.rotate(fixed, shared, overwrite=fixed is not step.fixed.factors)
            flags = stages.flag(fixed, shared)
            core = stages.core_moments(fixed, weights, flags)
            step = replace(step, fixed=Side(fixed, step.fixed.bias))
            outcome = stages.solve(rows, work, step, shared, flags, core)
            return replace(outcome, squared_error=0.0) if outcome.squared_error < 0 else outcome

        return half_sweep

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        """Return the bytes for two systems a thread, and several for LAPACK's eigensolver."""
        return 8 * (config.rank + 32) ** 2 * (2 * config.n_threads + 8)
