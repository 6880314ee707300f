"""What the workers do in a half-sweep. No task changes its arguments, so any may run twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.blas import serial_blas
from ..._base.types import Doubles, Reals
from ..._kernels.buffers import aligned, round_up
from ..._kernels.factors import widen
from ..._problem.config import Config
from ..base import Outcome, Rows, Side, Step, total_of
from ..cython.chunks import chunks
from ..cython.flags import Thresholds
from ..cython.stages import Flags, KernelSettings, PartialMoments, Shared, Stages
from .blocks import Block, Message, Part


@lru_cache(maxsize=16)
def _with_threads(config: Config, n_threads: int) -> Config:
    """Return a cached Config with these threads, as making or unpickling one checks each option."""
    return replace(config, n_threads=n_threads)


@dataclass(frozen=True)
class SweepSettings:
    """The settings of a half-sweep."""

    config: Config
    n_fixed: int
    longest: int
    on_axes: bool = False

    @property
    def stages(self) -> Stages:
        """The stages, with this worker's own instruction set."""
        return Stages(KernelSettings(), self.config, self.n_fixed, self.longest, self.on_axes)

    def on(self, n_threads: int) -> "SweepSettings":
        return replace(self, config=_with_threads(self.config, n_threads))


class PartSummary(NamedTuple):
    """All that the driver needs of a part. Its size does not depend on the number of rows."""

    outcome: Outcome | None
    moments: PartialMoments  # for the half-sweep in which the part is fixed
    weighted_gram: Doubles | None  # by the rows' penalties, if the part has them
    bias_squares: float


def summarize(settings: SweepSettings, part: Part) -> PartSummary:
    """Return a part's summary. ``settings`` are of the half-sweep in which the part is fixed."""
    stages = settings.stages
    factors = stages.lay_out(part.factors)
    weighted_gram = None
    if part.penalties is not None:
        weighted_gram = stages.gram(factors, part.penalties.astype(factors.dtype))
    bias_squares = 0.0 if part.bias is None else float(np.square(part.bias, dtype=np.float64).sum())
    moments = stages.partial_moments(factors, part.normalized_totals, part.first)
    return PartSummary(part.outcome, moments, weighted_gram, bias_squares)


def transformed(settings: SweepSettings, part: Part, matrix: Doubles | None) -> Part:
    if matrix is None:
        return part

    def times_matrix(rows: Reals) -> Reals:
        out = aligned(rows.shape, rows.dtype, np.empty)
        settings.stages.multiply(rows, matrix, out)
        return out

    means = None if part.means is None else times_matrix(part.means)
    return replace(part, factors=times_matrix(part.factors), means=means)


def as_fixed(settings: SweepSettings, part: Part, matrix: Doubles | None, shared: Shared) -> Part:
    """Return just what solving the other side needs of a part, in the basis of that half-sweep."""
    stages, factors = settings.stages, transformed(settings, part, matrix).factors
    flags = stages.flag(factors, shared, np.arange(len(factors), dtype=np.int32) + part.first)
    return Part(
        part.first,
        factors,
        part.bias,
        core=stages.core_moments(factors, part.normalized_totals, flags),
    )


def _places_in(part: Part, needs: NDArray[np.int32]) -> tuple[slice, NDArray[np.int32]]:
    """Return the slice of a block's needs that lies in a part, and their rows within the part."""
    span = slice(*np.searchsorted(needs, np.array([0, len(part.factors)], np.int32) + part.first))
    return span, needs[span] - part.first


def pick(part: Part, needs: NDArray[np.int32]) -> Message:
    span, rows = _places_in(part, needs)
    if len(rows) == len(part.factors):
        return Message(span, part.factors, part.bias, part.core)
    bias = None if part.bias is None else part.bias[rows]
    return Message(span, part.factors.take(rows, axis=0), bias, part.core)


class Solving(NamedTuple):
    """What all the groups of a half-sweep are given."""

    shared: Shared
    fixed_basis: Doubles | None  # what the factors of each side are yet to be multiplied by
    solved_basis: Doubles | None
    level: float  # of the penalties
    scalars: dict[str, Any]  # the other numbers of a ``Step``


def _rows_of(factors: Reals, bias: Reals | None, rows: slice) -> Side:
    return Side(factors[rows], None if bias is None else bias[rows])


class _Fixed(NamedTuple):
    """Some rows of the fixed side, as the kernels read them."""

    side: Side
    flags: Flags | None
    core: Doubles | None


def _gather(
    settings: SweepSettings,
    solving: Solving,
    parts: Sequence[Part | Message],
    needs: NDArray[np.int32],
) -> _Fixed:
    stages, config = settings.stages, settings.config
    factors = aligned((len(needs), round_up(config.rank, stages.lanes)), config.dtype, np.empty)
    biases: list[Any] = []
    cores: list[Any] = []
    for part in parts:
        message = part if isinstance(part, Message) else pick(part, needs)
        if solving.fixed_basis is None:
            widen(message.factors, factors[message.span], config.n_threads)
        else:
            stages.multiply(message.factors, solving.fixed_basis, factors[message.span])
        biases.append(message.bias)
        cores.append(message.core)
    return _Fixed(
        Side(factors, np.concatenate(biases) if config.biases else None),
        stages.flag(factors, solving.shared, needs),
        None if cores[0] is None else np.sum(cores, axis=0),
    )


def _solve_block(
    settings: SweepSettings, solving: Solving, block: Block, fixed: _Fixed, part: Part, rows: slice
) -> Outcome:
    """Overwrite these rows of the part with their solutions, and return the outcome."""
    assert part.penalties is not None
    step = Step(
        fixed=fixed.side,
        solved=_rows_of(part.factors, part.bias, rows),
        penalty=solving.level * part.penalties[rows],
        means=None if part.means is None else _rows_of(part.means, part.mean_biases, rows),
        **solving.scalars,
    )
    ratings = Rows(block.indptr, block.indices, block.values, np.empty(0), block.weights)
    work = chunks(ratings.counts, settings.config.rank, settings.stages.solver)
    with serial_blas():
        return settings.stages.solve(
            ratings, work, step, solving.shared, fixed.flags, fixed.core, part.first + rows.start
        )


def _writable(settings: SweepSettings, start: Part, matrix: Doubles | None) -> Part:
    part = transformed(settings, start, matrix)
    factors = part.factors
    if part is start:  # an aligned copy, which the kernels can summarize as it is
        factors = aligned(factors.shape, factors.dtype, np.empty)
        widen(start.factors, factors, settings.config.n_threads)
    return replace(part, factors=factors, bias=None if part.bias is None else part.bias.copy())


def solve(
    settings: SweepSettings,
    solving: Solving,
    thresholds: Thresholds | None,
    blocks: Sequence[Block],
    start: Part,
    fixed: Sequence[Part | Message],
) -> Part:
    """Return the new rows of a run of blocks, whose previous values are in ``start``."""
    if thresholds is not None:
        solving = solving._replace(shared=replace(solving.shared, thresholds=thresholds))
    part = _writable(settings, start, solving.solved_basis)
    all_fixed = None
    if sum(len(block.needs) for block in blocks) > settings.n_fixed:
        # One copy of all the fixed rows is less work.
        all_fixed = _gather(settings, solving, fixed, np.arange(settings.n_fixed, dtype=np.int32))
    outcomes, end = [], 0
    for block in blocks:
        rows = slice(end, end + len(block.indptr) - 1)
        end = rows.stop
        if len(block.needs) == 0:
            part.factors[rows] = 0
            if part.bias is not None:
                part.bias[rows] = 0
        elif all_fixed is None:
            block_fixed = _gather(settings, solving, fixed, block.needs)
            outcomes.append(_solve_block(settings, solving, block, block_fixed, part, rows))
        else:
            outcomes.append(
                _solve_block(settings, solving, block.among_all_rows(), all_fixed, part, rows)
            )
    return replace(part, means=None, mean_biases=None, outcome=total_of(outcomes))
