"""The driver's part of a half-sweep. It submits tasks, and the factors go between the workers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Doubles
from ..._problem.config import Config
from ..base import HalfSweep, Outcome, Side, Step, total_of
from ..cython.stages import PartialMoments, Shared, normalized_totals
from . import tasks
from .blocks import Part, Partitioning
from .cluster import Future, retrying, send, slots
from .graph import Graph
from .groups import Group, Layout, lay_out, require_worker_memory
from .tasks import Solving, SweepSettings
from .thresholds import thresholds_of
from .waiting import gather

_WORK_OF_A_TASK = 4e8  # multiplications that take as long as one more round of tasks


class Parts(NamedTuple):
    """One side's parameters on the workers. The factors are yet to be multiplied by ``matrix``."""

    futures: list[Future]
    groups: Sequence[Group]
    matrix: Doubles | None = None


def product(first: Doubles | None, second: Doubles | None) -> Doubles | None:
    """Return ``first @ second``, where None stands for the identity."""
    if first is None or second is None:
        return second if first is None else first
    return first @ second


def part_of(side: Side, rows: slice, **more: Any) -> Part:
    """Return these rows of a side, and of each array in ``more`` that is not None, as a Part."""
    sliced = {name: None if array is None else array[rows] for name, array in more.items()}
    bias = None if side.bias is None else side.bias[rows]
    return Part(rows.start, side.factors[rows], bias, **sliced)


def write_parts(parts: Sequence[Part], side: Side) -> None:
    for part in parts:
        rows = slice(part.first, part.first + len(part.factors))
        side.factors[rows] = part.factors
        if side.bias is not None:
            side.bias[rows] = part.bias


def _for_each(
    graph: Graph, task: Any, settings: SweepSettings, parts: Parts, *more: Any
) -> list[Future]:
    """Add a task for each part, on the worker that has it, and return their references."""
    return [
        graph.add(task, settings.on(group.n_threads), part, *more, worker=group.worker)
        for part, group in zip(parts.futures, parts.groups, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Exchange:
    """The half-sweeps of one side. Its methods add tasks to a graph, which the caller submits."""

    client: Any
    partitioning: Partitioning
    config: Config

    def __post_init__(self) -> None:
        require_worker_memory(self.client, self.partitioning, self.config)

    def settings(self, on_axes: bool = False) -> SweepSettings:
        return SweepSettings(
            self.config, len(self.partitioning.column_totals), self.partitioning.longest, on_axes
        ).on(1)

    def multiplied(self, graph: Graph, parts: Parts) -> Parts:
        if parts.matrix is None:
            return parts
        futures = _for_each(graph, tasks.transformed, self.settings(), parts, parts.matrix)
        return Parts(futures, parts.groups)

    def summaries(self, graph: Graph, fixed: Parts) -> list[Future]:
        """Return a task that summarizes each fixed part, for this side's next half-sweep."""
        return _for_each(graph, tasks.summarize, self.settings(), fixed)

    def _messages(self, graph: Graph, fixed: Parts, group: Group) -> list[Future]:
        needs = self.partitioning.needs(self.client, group.blocks.start)
        return [
            graph.add(tasks.pick, part, needs, worker=owner.worker)
            for part, owner in zip(fixed.futures, fixed.groups, strict=True)
        ]

    def _fixed_in_basis(
        self, graph: Graph, settings: SweepSettings, layout: Layout, fixed: Parts, shared: Shared
    ) -> Parts:
        """Return the fixed parts, multiplied where they are unless the groups do it for less."""
        n_needed = len(self.partitioning.blocks) * self.partitioning.most_needs
        work = min(n_needed, len(layout.groups) * settings.n_fixed) * self.config.rank**2
        is_little = work < _WORK_OF_A_TASK * len(fixed.groups) and shared.thresholds is None
        if fixed.matrix is None or is_little:
            return fixed
        futures = _for_each(graph, tasks.as_fixed, settings, fixed, fixed.matrix, shared)
        return Parts(futures, fixed.groups)

    def solve(
        self,
        graph: Graph,
        layout: Layout,
        solved: Parts,
        fixed: Parts,
        moments: Sequence[PartialMoments],
        level: float,
        scalars: dict[str, Any],
    ) -> Parts:
        """Return this side's new parts. ``moments`` are of ``fixed`` before its ``matrix``."""
        settings = self.settings(scalars["on_axes"])
        stages = settings.stages
        shared = stages.reduce_moments(moments, fixed.matrix) if stages.needs_moments else Shared()
        # Both sides go into the basis of the half-sweep, and the solved one stays in it.
        axes = None if shared.axes is None else shared.axes.vectors
        if shared.axes is not None:
            shared = replace(shared, axes=shared.axes._replace(vectors=None))
        fixed = fixed._replace(matrix=product(fixed.matrix, axes))
        fixed = self._fixed_in_basis(graph, settings, layout, fixed, shared)
        thresholds = None
        if stages.needs_thresholds:
            thresholds = thresholds_of(fixed.futures, settings.n_fixed, settings.config, graph.add)
        solving = Solving(shared, fixed.matrix, product(solved.matrix, axes), level, scalars)
        futures = [
            graph.add(
                tasks.solve,
                settings.on(group.n_threads),
                solving,
                thresholds,
                self.partitioning.blocks[group.blocks],
                start,
                fixed.futures if layout.broadcasts else self._messages(graph, fixed, group),
                worker=group.worker,
            )
            for start, group in zip(solved.futures, layout.groups, strict=True)
        ]
        return Parts(futures, layout.groups, None if axes is None else axes.T)


def uploaded(client: Any, groups: Sequence[Group], side: Side, **more: Any) -> Parts:
    futures = [send(client, part_of(side, group.rows, **more), group.worker) for group in groups]
    return Parts(futures, groups)


def distributed_half_sweep(client: Any, partitioning: Partitioning, config: Config) -> HalfSweep:
    """Return a half-sweep that uploads the driver's parameters and fetches the solved ones."""
    exchange = Exchange(client, partitioning, config)
    weights = normalized_totals(partitioning.column_totals, config.dtype)
    needs_moments = exchange.settings().stages.needs_moments

    def moments_of(fixed: Parts) -> list[PartialMoments]:
        graph = Graph(client)
        (summaries,) = graph.submit(exchange.summaries(graph, fixed))
        return [each.moments for each in gather(client, summaries)]

    def attempt(step: Step) -> list[Part]:
        layout = lay_out(client, partitioning, config, slots(client))
        cuts = np.linspace(0, len(weights), min(len(layout.groups), len(weights)) + 1).astype(int)
        fixed_groups = [
            group._replace(rows=slice(*bounds))
            for group, bounds in zip(layout.groups, pairwise(cuts.tolist()), strict=False)
        ]
        fixed = uploaded(client, fixed_groups, step.fixed, normalized_totals=weights)
        means = {}
        if step.means is not None:
            means = {"means": step.means.factors, "mean_biases": step.means.bias}
        solved = uploaded(client, layout.groups, step.solved, penalties=step.penalty, **means)
        moments = moments_of(fixed) if needs_moments else []
        names = ("bias_penalty", "relaxation", "extra_steps", "seed", "on_axes", "small_gain")
        scalars = {name: getattr(step, name) for name in names}
        graph = Graph(client)
        new = exchange.solve(graph, layout, solved, fixed, moments, 1, scalars)
        (futures,) = graph.submit(exchange.multiplied(graph, new).futures)
        return gather(client, futures)

    def half_sweep(step: Step) -> Outcome:
        parts = retrying(client, partial(attempt, step))
        write_parts(parts, step.solved)
        return total_of([part.outcome for part in parts if part.outcome], least=0.0)

    return half_sweep
