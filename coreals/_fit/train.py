"""From a problem and a start to a model's state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._config import Config
from .._evaluation.held_out import HeldOut
from .._model.state import Parameters, Seen, State
from ..backends import Side
from .checkpoint import Checkpoint
from .loop import Callback, Sweeper
from .penalty import Penalty
from .problem import Problem
from .start import resumed_penalty, start
from .validation import Validation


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


def _warm_up(problem: Problem, config: Config, sides: tuple[Side, Side]) -> None:
    """One sweep of "auto" for the methods that do not balance: from a random start, they would
    spend most of their sweeps evening out the two sides."""
    if config.init != "auto" or config.method == "auto" or config.implicit or config.nonnegative:
        return
    backend = "dask" if config.backend == "dask" else "cython"  # others may lack the method
    cheap = replace(
        config, method="auto", rate=None, sample_size=None, selection="column", backend=backend
    )
    penalty = Penalty(cheap, problem.units, problem.sizes, None)
    if penalty.level > 0:
        Sweeper(problem.prepare(cheap), cheap, problem.units, problem.sizes, sides, penalty).sweep(
            1
        )


def train(problem: Problem, config: Config, init: Any, watchers: Watchers) -> State:
    units, sides = problem.units, start(init, problem, config)

    def view(users: Side, items: Side) -> State:
        parameters = _parameters(users), _parameters(items)
        mean, ratings = units.mean, problem.ratings
        return State(
            config, problem.ids, *parameters, mean, problem.alpha, ratings, scale=units.scale
        )

    validation = None if watchers.held_out is None else Validation(watchers.held_out, view)
    penalty = Penalty(config, units, problem.sizes, resumed_penalty(init))
    checkpoint = watchers.checkpoint
    resumed = None if checkpoint is None else checkpoint.resume(sides, penalty, validation)
    if resumed is None:
        _warm_up(problem, config, sides)
    sweeper = Sweeper(
        problem.prepare(config), config, units, problem.sizes, sides, penalty, validation
    )
    history, reason = sweeper.run(watchers.progress, watchers.callback, checkpoint, resumed)
    best_sweep = len(history)
    if validation is not None and validation.best is not None:
        sides, best_sweep = validation.best, validation.best_sweep

    state = view(*sides)
    if units.scale != 1:
        for side in (state.users, state.items):
            np.multiply(side.factors, units.root, out=side.factors)
            np.multiply(side.bias, units.scale, out=side.bias)
        if isinstance(state.ratings, Seen):
            np.multiply(state.ratings.values, units.scale, out=state.ratings.values)
    return replace(
        state, scale=1.0, history=tuple(history), best_sweep=best_sweep, stop_reason=reason
    )
