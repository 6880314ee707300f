"""Runs the stages of a half-sweep on this machine."""

from dataclasses import dataclass, replace

from ..._config import METHODS, OPTIONS, Config
from .._base import Backend, HalfSweep, Outcome, Rows, Side, Step
from .chunks import chunks
from .stages import Stages, Tuning, shares


@dataclass(frozen=True)
class CythonBackend(Tuning, Backend):
    """The fields are for tests and benchmarks, which register variants under other names."""

    methods = frozenset(METHODS)
    options = frozenset(OPTIONS)

    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        stages = Stages(self, config, len(rows.column_totals), int(rows.counts.max()))
        work = chunks(rows.counts, config.rank, stages.method)
        weights = shares(rows.column_totals, config.dtype)

        def half_sweep(step: Step) -> Outcome:
            fixed = stages.lay_out(step.fixed.factors)
            shared = stages.agree([stages.survey(fixed, weights)])
            fixed = stages.turn(fixed, shared, overwrite=fixed is not step.fixed.factors)
            flags = stages.flag(fixed, shared)
            core = stages.core_moments(fixed, weights, flags)
            step = replace(step, fixed=Side(fixed, step.fixed.bias))
            outcome = stages.solve(rows, work, step, shared, flags, core)
            return replace(outcome, squared_error=0.0) if outcome.squared_error < 0 else outcome

        return half_sweep

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        return 8 * (config.rank + 32) ** 2 * (2 * config.n_threads + 6)
