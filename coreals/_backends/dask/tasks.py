"""What the workers do in a half-sweep. No task changes its arguments, so any may run twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.blas import serial_blas
from ..._kernels.buffers import aligned, round_up
from ..._problem.config import Config
from ..base import Outcome, Rows, Side, Step
from ..cython.chunks import chunks
from ..cython.flags import Thresholds
from ..cython.stages import PartialMoments, Shared, Stages, Tuning
from .blocks import Block, Message, Part
from .thresholds import thresholds_of


@dataclass(frozen=True)
class Job:
    """The settings of a half-sweep."""

    config: Config
    n_fixed: int
    longest: int
    scalars: dict[str, Any]  # those of ``Step``

    @property
    def stages(self) -> Stages:
        """For this worker's own instruction set."""
        return Stages(Tuning(), self.config, self.n_fixed, self.longest, self.scalars["on_axes"])


def partial_moments(job: Job, part: Part) -> PartialMoments:
    stages = job.stages
    assert part.factors is not None
    return stages.partial_moments(stages.lay_out(part.factors), part.extra, part.first)


def reduce_moments(
    job: Job, sums: Sequence[PartialMoments], thresholds: Thresholds | None
) -> Shared:
    with serial_blas():
        shared = job.stages.reduce_moments(sums) if sums else Shared()
    return shared if thresholds is None else replace(shared, thresholds=thresholds)


def rotate(job: Job, part: Part, shared: Shared) -> Part:
    stages = job.stages
    assert part.factors is not None
    rotated = stages.rotate(part.factors, shared)
    flags = stages.flag(rotated, shared, np.arange(len(rotated), dtype=np.int32) + part.first)
    return Part(
        part.first, rotated, part.bias, core=stages.core_moments(rotated, part.extra, flags)
    )


def pick(part: Part, needs: NDArray[np.int32], rank: int) -> Message:
    assert part.factors is not None
    span = slice(*np.searchsorted(needs, np.array([0, len(part.factors)], np.int32) + part.first))
    rows = needs[span] - part.first
    bias = None if part.bias is None else part.bias[rows]
    return Message(span, part.factors.take(rows, axis=0)[:, :rank], bias, part.core)


def solve_alone(job: Job, block: Block, start: Part, whole: Part) -> tuple[Part, Outcome]:
    """Where the fixed side is one part, there is nothing to wait for between the stages."""
    config = job.config
    thresholds = None
    if job.stages.needs_thresholds:
        thresholds = thresholds_of([whole], job.n_fixed, config, lambda task, *given: task(*given))
    shared = reduce_moments(job, [partial_moments(job, whole)], thresholds)
    return solve(job, block, start, shared, [rotate(job, whole, shared)])


def solve(
    job: Job, block: Block, start: Part, shared: Shared, parts: Sequence[Part | Message]
) -> tuple[Part, Outcome]:
    """A part that is on this worker comes whole, and any other as a message."""
    stages, config = job.stages, job.config
    n = len(start.extra)
    factors = np.zeros((n, config.rank), config.dtype)
    solved = Side(factors, np.zeros(n, config.dtype) if config.biases else None)
    if len(block.needs) == 0:
        return Part(start.first, solved.factors, solved.bias), Outcome(0.0)
    if start.factors is not None:
        factors[:] = start.factors
    if solved.bias is not None:
        solved.bias[:] = start.bias

    width = round_up(config.rank, stages.lanes)
    fixed = aligned((len(block.needs), width), config.dtype)
    biases: list[Any] = []
    cores: list[Any] = []
    for part in parts:
        message = part if isinstance(part, Message) else pick(part, block.needs, config.rank)
        fixed[message.span, : config.rank] = message.factors
        biases.append(message.bias)
        cores.append(message.core)
    step = Step(
        fixed=Side(fixed, np.concatenate(biases) if config.biases else None),
        solved=solved,
        penalty=start.extra,
        means=None if start.means is None else Side(start.means, start.mean_biases),
        **job.scalars,
    )
    rows = Rows(block.indptr, block.indices, block.values, np.empty(0), block.weights)
    work = chunks(rows.counts, config.rank, stages.solver)
    core = None if cores[0] is None else np.sum(cores, axis=0)
    with serial_blas():
        flags = stages.flag(fixed, shared, block.needs)
        outcome = stages.solve(rows, work, step, shared, flags, core, start.first)
    return Part(start.first, solved.factors, solved.bias), outcome
