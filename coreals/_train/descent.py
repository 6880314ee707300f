"""Setting up the methods that minimize an objective: all but "bayes"."""

from typing import Any

from .._backends.base import Side
from .._base.types import Pair
from .._model.state import State
from .als import AlsTrainer
from .checkpoint import named_arrays
from .features import FeatureRegression, Ridges, choose_ridges
from .local import make_store
from .outcome import StateBuilder
from .penalty import PenaltySchedule
from .start import resumed_penalty, return_to_basis, start, with_map
from .trainer import FitInputs, TrainerState, Training
from .warm_up import fit_without_features, warm_up

_PENALTY_FOR_EXPLAINED = 3.0


def _warm_up(
    inputs: FitInputs, matrices: Pair[Any], sides: Pair[Side], penalty: PenaltySchedule
) -> list[Ridges | None]:
    """Return each side's ridges. Features that explain much also raise an automatic penalty."""
    problem, config = inputs.problem, inputs.config
    warm_up(problem, config, inputs.backend, sides)
    if not config.features:
        return [None, None]
    users, items = (Side(side.factors, side.bias) for side in sides)
    fit_without_features(problem, config, inputs.backend, Pair(users, items))
    ridges = [
        None if matrix is None else choose_ridges(matrix, weights, side, config)
        for matrix, weights, side in zip(matrices, penalty.weights, sides, strict=True)
    ]
    if config.reg == "auto" and not problem.loss.adapts_penalty:
        penalty.level *= 1 + _PENALTY_FOR_EXPLAINED * sum(each.explained for each in ridges if each)
    return ridges


def _resume(
    saved: TrainerState, sides: Pair[Side], penalty: PenaltySchedule
) -> list[Ridges | None]:
    saved.restore(named_arrays(sides))
    penalty.resume(saved.numbers["penalty"])
    return [None if each is None else Ridges(*each) for each in saved.numbers["ridges"]]


def begin_als(inputs: FitInputs, saved: TrainerState | None) -> Training:
    problem, config = inputs.problem, inputs.config
    loss, units, sizes = problem.loss, problem.units, problem.sizes
    as_model = StateBuilder(inputs)
    matrices = inputs.feature_matrices()
    users, items = start(inputs.init, problem, config)
    sides = Pair(with_map(users, matrices.users, config), with_map(items, matrices.items, config))
    penalty = PenaltySchedule(config, loss, units, sizes, resumed_penalty(inputs.init))
    if saved is None:
        ridges = _warm_up(inputs, matrices, sides, penalty)
    else:
        ridges = _resume(saved, sides, penalty)
    user_features, item_features = (
        None if each is None else FeatureRegression(matrix, weights, each, config)
        for matrix, weights, each in zip(matrices, penalty.weights, ridges, strict=True)
    )
    store = make_store(problem, config, sides, penalty.weights, Pair(user_features, item_features))
    trainer = AlsTrainer(store, config, loss, units, sizes, penalty, ridges)

    def final_model(best: Pair[Side]) -> State:
        if config.init == "model":
            return_to_basis(inputs.init, problem, config, best)
        return as_model(best)

    return Training(trainer, as_model, final_model)
