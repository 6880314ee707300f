"""From a problem and a start to a model's state."""

from dataclasses import dataclass, replace
from typing import Any

from .._backends.base import Backend, Side
from .._backends.problem import Problem
from .._base.types import Pair
from .._data.features.encoding import Features
from .._data.ids import IdIndex
from .._evaluation.held_out import HeldOut
from .._model.state import State
from .._problem.config import Config
from .checkpoint import Checkpoint
from .features import FeaturePrior, Ridges, choose_ridges
from .loop import Callback, Loop
from .outcome import in_rating_units, model_maker
from .penalty import Penalty
from .start import resumed_penalty, return_to_basis, start, with_map
from .sweeper import Sweeper
from .validation import Validation
from .warm_up import fit_without_features, warm_up

_PENALTY_FOR_EXPLAINED = 3.0


@dataclass(frozen=True)
class Watchers:
    """What follows the sweeps."""

    held_out: HeldOut | None
    progress: bool
    callback: Callback | None
    checkpoint: Checkpoint | None


def _of_rated_ids(features: Features | None, ids: IdIndex) -> Any:
    return None if features is None else features.matrix[: ids.size]


def _choose_ridges(
    problem: Problem,
    config: Config,
    backend: Backend,
    sides: Pair[Side],
    matrices: Pair[Any],
    penalty: Penalty,
) -> Pair[Ridges | None]:
    """Where features explain much of the factors, an automatic penalty on the rest is raised."""
    fit_without_features(problem, config, backend, Pair(*(Side(s.factors, s.bias) for s in sides)))
    ridges = Pair(
        *(
            None if matrix is None else choose_ridges(matrix, weights, side, config)
            for matrix, weights, side in zip(matrices, penalty.weights, sides, strict=True)
        )
    )
    if config.reg == "auto" and not problem.loss.adapts_penalty:
        penalty.level *= 1 + _PENALTY_FOR_EXPLAINED * sum(each.explained for each in ridges if each)
    return ridges


def train(
    problem: Problem,
    config: Config,
    backend: Backend,
    init: Any,
    watchers: Watchers,
    features: Pair[Features | None],
) -> State:
    """The features have a row for each of the problem's ids, and may go on to others."""
    loss, units = problem.loss, problem.units
    as_model = model_maker(problem, config, features)
    matrices = Pair(*map(_of_rated_ids, features, problem.ids))
    sides = Pair(
        *(
            side if matrix is None else with_map(side, matrix.shape[1], config)
            for side, matrix in zip(start(init, problem, config), matrices, strict=True)
        )
    )
    penalty = Penalty(config, loss, units, problem.sizes, resumed_penalty(init))
    validation = None if watchers.held_out is None else Validation(watchers.held_out, as_model)
    checkpoint = watchers.checkpoint
    resumed = None if checkpoint is None else checkpoint.resume(sides, penalty, validation)
    ridges: Pair[Ridges | None] = Pair(None, None) if checkpoint is None else checkpoint.ridges
    if resumed is None:
        warm_up(problem, config, backend, sides)
        if config.features:
            ridges = _choose_ridges(problem, config, backend, sides, matrices, penalty)
    if checkpoint is not None:
        checkpoint.ridges = ridges

    priors = Pair(
        *(
            None if ridge is None else FeaturePrior(matrix, weights, ridge, config)
            for matrix, weights, ridge in zip(matrices, penalty.weights, ridges, strict=True)
        )
    )
    sweeper = Sweeper(
        problem.prepare(config), config, loss, units, problem.sizes, sides, penalty, priors
    )
    loop = Loop(sweeper, watchers.progress, watchers.callback, validation, checkpoint)
    history, reason = loop.run(resumed)
    best_sweep = len(history)
    if validation is not None and validation.best is not None:
        sides = validation.best
        best_sweep = validation.best_sweep
    if config.init == "model":
        return_to_basis(init, problem, config, sides)
    state = in_rating_units(as_model(sides), units)
    return replace(state, history=tuple(history), best_sweep=best_sweep, stop_reason=reason)
