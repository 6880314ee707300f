"""From the inputs of a fit to a model's state."""

from dataclasses import dataclass, replace

from .._base.types import Pair
from .._evaluation.held_out import HeldOut
from .._model.state import State
from .._problem.config import method_of
from .bayes.gibbs import begin_gibbs
from .checkpoint import Checkpoint
from .descent import begin_als
from .loop import Callback, Loop
from .outcome import finished
from .trainer import FitInputs
from .validation import Validation

_TRAINERS = {"als": begin_als, "gibbs": begin_gibbs}


@dataclass(frozen=True)
class Watchers:
    """What follows the sweeps."""

    held_out: HeldOut | None
    progress: bool
    callback: Callback | None
    checkpoint: Checkpoint | None


def train(inputs: FitInputs, watchers: Watchers) -> State:
    checkpoint = watchers.checkpoint
    saved, resumed = (None, None) if checkpoint is None else checkpoint.resume()
    if watchers.held_out is not None:
        counts = Pair(*(sizes.counts for sizes in inputs.problem.sizes))
        inputs = replace(inputs, validates_cold_rows=watchers.held_out.has_cold_rows(counts))
    begin = _TRAINERS[method_of(inputs.config).trainer]
    trainer, as_model, final_model = begin(inputs, saved)
    validation = None
    if watchers.held_out is not None:
        validation = Validation(watchers.held_out, as_model)
        if saved is not None:
            validation.resume(saved, trainer.sides)
    del saved  # it maps the file, which the next sweep replaces

    loop = Loop(trainer, watchers.progress, watchers.callback, validation, checkpoint)
    history, reason = loop.run(resumed)
    if validation is not None and validation.best is not None:
        sides, best_sweep = validation.best, validation.best_sweep
    else:
        sides, best_sweep = trainer.sides, len(history)
    return finished(final_model(sides), inputs.problem.units, history, best_sweep, reason)
