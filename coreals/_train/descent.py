"""Setting up the methods that minimize an objective: all but "bayes"."""

from collections.abc import Sequence

from .._backends.base import Side
from .._base.types import Pair
from .._model.state import State
from .als import AlsTrainer
from .checkpoint import named_arrays
from .feature_trial import WEAK, FeatureTrial, describes_nearly_all
from .features import FeatureRegression, Pull, Regressions, choose_ridges
from .local import make_store
from .outcome import StateBuilder
from .penalty import PenaltySchedule
from .start import resumed_penalty, return_to_basis, start, with_map
from .trainer import FitInputs, TrainerState, Training
from .warm_up import fit_without_features, warm_up


def _regressions(
    inputs: FitInputs, penalty: PenaltySchedule, pulls: Sequence[Pull | None]
) -> Regressions:
    users, items = (
        None if pull is None else FeatureRegression(matrix, weights, pull, inputs.config)
        for matrix, weights, pull in zip(
            inputs.feature_matrices(), penalty.weights, pulls, strict=True
        )
    )
    return Pair(users, items)


def _warm_up_with_features(
    inputs: FitInputs, sides: Pair[Side], penalty: PenaltySchedule
) -> tuple[Pair[Side], Regressions]:
    """Return a better start, and the regression of each side that has features."""
    problem, config, backend = inputs.problem, inputs.config, inputs.backend
    may_be_strong = problem.loss.covers_all_cells and describes_nearly_all(inputs)
    trial = FeatureTrial.of(problem, config, backend) if may_be_strong else None
    problem = problem if trial is None else trial.problem
    plain = Pair(*(Side(side.factors, side.bias) for side in sides))
    warm_up(problem, config, backend, sides)
    fit_without_features(problem, config, backend, plain)
    pulls = [
        None if matrix is None else choose_ridges(matrix, weights, side, config)
        for matrix, weights, side in zip(
            inputs.feature_matrices(), penalty.weights, plain, strict=True
        )
    ]
    if problem.loss.covers_all_cells:
        pulls = [None if pull is None else WEAK.applied_to(pull) for pull in pulls]
    regressions = _regressions(inputs, penalty, pulls)
    if trial is not None and not all(each.is_faint for each in filter(None, regressions)):
        sides = trial.run(sides, regressions, penalty)
    return sides, regressions


def _resume(
    inputs: FitInputs, saved: TrainerState, sides: Pair[Side], penalty: PenaltySchedule
) -> Regressions:
    saved.restore(named_arrays(sides))
    penalty.resume(saved.numbers["penalty"])
    pulls = [None if each is None else Pull(*each) for each in saved.numbers["pulls"]]
    return _regressions(inputs, penalty, pulls)


def begin_als(inputs: FitInputs, saved: TrainerState | None) -> Training:
    problem, config = inputs.problem, inputs.config
    loss, units, sizes = problem.loss, problem.units, problem.sizes
    matrices = inputs.feature_matrices()
    users, items = start(inputs.init, problem, config)
    sides = Pair(with_map(users, matrices.users, config), with_map(items, matrices.items, config))
    penalty = PenaltySchedule(config, loss, units, sizes, resumed_penalty(inputs.init))
    regressions: Regressions = Pair(None, None)
    if saved is not None:
        regressions = _resume(inputs, saved, sides, penalty)
    elif config.features:
        sides, regressions = _warm_up_with_features(inputs, sides, penalty)
    else:
        warm_up(problem, config, inputs.backend, sides)
    store = make_store(problem, config, sides, penalty.weights, regressions)
    trainer = AlsTrainer(store, config, loss, units, sizes, penalty, regressions)
    strengths = [1.0 if each is None else each.pull.strength for each in regressions]
    as_model = StateBuilder(inputs, strengths)

    def final_model(best: Pair[Side]) -> State:
        if config.init == "model":
            return_to_basis(inputs.init, problem, config, best)
        return as_model(best)

    return Training(trainer, as_model, final_model)
