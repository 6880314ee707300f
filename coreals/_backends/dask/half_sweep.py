"""The driver's part of a half-sweep: it hands out the factors, and takes in the solved ones."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.advice import adjust, with_remedies
from ..._problem.config import Config
from ..._problem.methods import Solver
from ..base import HalfSweep, Outcome, Side, Step
from ..cython.stages import Shared, shares
from . import tasks
from .blocks import Part, Spread
from .cluster import Future, memory_per_thread, near, run_blocks, send
from .tasks import Job
from .thresholds import thresholds_of

_PART_BYTES = 256e6  # of the fixed factors at most
_PART_SHARE = 1 / 20  # of a thread's memory
_MOST_OF_MEMORY = 0.5  # the rest is for Python, the block, and the worker's own parts


def _part(side: Side, first: int, end: int, extra: Any, factors: bool = True) -> Part:
    bias = None if side.bias is None else side.bias[first:end]
    return Part(first, side.factors[first:end] if factors else None, bias, extra[first:end])


class _Attempt:
    """Uploads the fixed side once, in parts; then submits blocks, which draw their rows from it."""

    def __init__(
        self,
        client: Any,
        spread: Spread,
        job: Job,
        step: Step,
        part_bytes: float,
        places: list[str],
    ) -> None:
        self.client = client
        self.spread = spread
        self.job = job
        self.step = step
        self.homes = spread.locate(client, places)
        config = job.config
        workers = list(dict.fromkeys(places))[: len(self.homes)]
        count = max(len(workers), math.ceil(step.fixed.factors.nbytes / part_bytes))
        cuts = np.unique(np.linspace(0, job.n_fixed, count + 1).astype(int)).tolist()
        self.owners = [workers[at % len(workers)] for at in range(len(cuts) - 1)]
        self.parts = []
        self.shared = Shared()
        weights = shares(spread.column_totals, config.dtype)
        sums = []
        for owner, (first, end) in zip(self.owners, pairwise(cuts), strict=True):
            part = send(client, _part(step.fixed, first, end, weights), owner)
            self.parts.append(part)
            if len(self.owners) > 1 and job.stages.needs_moments:
                sums.append(client.submit(tasks.partial_moments, job, part, **near(owner)))
        if len(self.owners) > 1:
            self._reduce_moments(sums)

    def _reduce_moments(self, sums: list[Future]) -> None:
        client, job = self.client, self.job
        thresholds = None
        if job.stages.needs_thresholds:
            thresholds = thresholds_of(
                self.parts, job.n_fixed, job.config, partial(client.submit, pure=False)
            )
        if sums or thresholds:
            self.shared = client.submit(tasks.reduce_moments, job, sums, thresholds, pure=False)
        if job.stages.rotates:
            self.parts = [
                client.submit(tasks.rotate, job, part, self.shared, **near(owner))
                for part, owner in zip(self.parts, self.owners, strict=True)
            ]

    def __call__(self, at: int) -> Future:
        client = self.client
        home = self.homes[at]
        block = self.spread.blocks[at]
        config = self.job.config
        first, end = self.spread.cuts[at : at + 2].tolist()
        warm = self.job.stages.solver is Solver.DESCENT or config.nonnegative
        rows = _part(self.step.solved, first, end, self.step.penalty, warm)
        if self.step.means is not None:
            means = _part(self.step.means, first, end, self.step.penalty)
            rows = replace(rows, means=means.factors, mean_biases=means.bias)
        start = send(client, rows, home)
        if len(self.parts) == 1:
            return client.submit(
                tasks.solve_alone, self.job, block, start, *self.parts, **near(home)
            )
        needs = self.spread.needs[at]
        rank = self.job.config.rank
        messages = [
            part if owner == home else client.submit(tasks.pick, part, needs, rank, **near(owner))
            for part, owner in zip(self.parts, self.owners, strict=True)
        ]
        return client.submit(
            tasks.solve, self.job, block, start, self.shared, messages, **near(home)
        )


def spread_half_sweep(client: Any, spread: Spread, config: Config) -> HalfSweep:
    config = replace(config, n_threads=1)
    room = memory_per_thread(client)
    # A block's fixed rows are held twice: as they arrive, and as the kernels read them.
    peak = 2 * spread.most_needs * config.rank * np.dtype(config.dtype).itemsize
    if peak > _MOST_OF_MEMORY * room:
        problem = (
            f"a block refers to {spread.most_needs:,} rows of factors, which takes "
            f"{peak / _MOST_OF_MEMORY / 1e9:.2g} GB for each thread of a worker, and they have "
            f"{room / 1e9:.2g} GB"
        )
        remedies = adjust("raise {}", "n_partitions"), adjust("lower {}", "rank"), "give them more"
        raise MemoryError(with_remedies(problem, *remedies))
    part_bytes = min(_PART_BYTES, _PART_SHARE * room)
    per_slot = 2 if 4 * peak < room else 1  # a second hides the messages behind the solving

    def half_sweep(step: Step) -> Outcome:
        names = ("bias_penalty", "relaxation", "extra_steps", "seed", "on_axes", "small_gain")
        scalars = {name: getattr(step, name) for name in names}
        job = Job(config, len(spread.column_totals), spread.longest, scalars)
        outcomes: list[Outcome] = []

        def take(at: int, result: tuple[Part, Outcome]) -> None:
            rows = slice(*spread.cuts[at : at + 2])
            step.solved.factors[rows] = result[0].factors
            if step.solved.bias is not None:
                step.solved.bias[rows] = result[0].bias
            outcomes.append(result[1])

        run_blocks(
            client,
            len(spread.blocks),
            partial(_Attempt, client, spread, job, step, part_bytes),
            take,
            per_slot,
        )
        error = sum(outcome.squared_error for outcome in outcomes)
        routes = sum((Counter(outcome.routes) for outcome in outcomes), Counter[str]())
        fallbacks = sum(outcome.fallbacks for outcome in outcomes)
        return Outcome(0.0 if error < 0 else error, routes, fallbacks)

    return half_sweep
