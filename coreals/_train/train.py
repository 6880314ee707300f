"""From a problem and a start to a model's state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.base import Backend, Side
from .._backends.problem import Problem
from .._base.types import Pair
from .._evaluation.held_out import HeldOut
from .._model.parameters import Parameters
from .._model.state import State, TrainingData
from .._problem.config import Config
from .._problem.neighbours import find_neighbours
from .._problem.rows import Seen
from .._problem.units import Units
from .checkpoint import Checkpoint
from .loop import Callback, Loop
from .penalty import Penalty
from .start import resumed_penalty, return_to_basis, start
from .sweeper import Sweeper
from .validation import Validation
from .warm_up import warm_up


@dataclass(frozen=True)
class Watchers:
    """What follows the sweeps."""

    held_out: HeldOut | None
    progress: bool
    callback: Callback | None
    checkpoint: Checkpoint | None


def _parameters(side: Side) -> Parameters:
    bias = np.zeros(len(side.factors), side.factors.dtype) if side.bias is None else side.bias
    return Parameters(side.factors, bias)


def _in_rating_units(state: State, units: Units) -> State:
    """It overwrites the arrays."""
    if units.scale != 1:
        for factors, bias in (state.users, state.items):
            factors *= units.root
            bias *= units.scale
        if isinstance(state.data.held, Seen):
            values = state.data.held.values
            values *= units.scale
    return replace(state, scale=1.0)


def train(
    problem: Problem, config: Config, backend: Backend, init: Any, watchers: Watchers
) -> State:
    loss, units = problem.loss, problem.units
    data = TrainingData(problem.ratings, problem.ids.items.size, loss)

    table = None
    if config.neighbours:
        table = find_neighbours(data.seen, problem.ids.items.size, config.n_threads)

    def as_model(sides: Pair[Side]) -> State:
        state = State(
            config=config,
            ids=problem.ids,
            users=_parameters(sides.users),
            items=_parameters(sides.items),
            global_mean=units.mean,
            alpha=loss.alpha,
            data=data,
            mean_discount=loss.mean_discount,
            newest=problem.newest,
            scale=units.scale,
        )
        return state if table is None else state.with_neighbours(table)

    sides = start(init, problem, config)
    penalty = Penalty(config, loss, units, problem.sizes, resumed_penalty(init))
    validation = None if watchers.held_out is None else Validation(watchers.held_out, as_model)
    checkpoint = watchers.checkpoint
    resumed = None if checkpoint is None else checkpoint.resume(sides, penalty, validation)
    if resumed is None:
        warm_up(problem, config, backend, sides)

    sweeper = Sweeper(problem.prepare(config), config, loss, units, problem.sizes, sides, penalty)
    loop = Loop(sweeper, watchers.progress, watchers.callback, validation, checkpoint)
    history, reason = loop.run(resumed)
    best_sweep = len(history)
    if validation is not None and validation.best is not None:
        sides = validation.best
        best_sweep = validation.best_sweep
    if config.init == "model":
        return_to_basis(init, problem, config, sides)
    state = _in_rating_units(as_model(sides), units)
    return replace(state, history=tuple(history), best_sweep=best_sweep, stop_reason=reason)
