"""From a job to a model's state."""

from dataclasses import dataclass, replace

from .._evaluation.held_out import HeldOut
from .._model.state import State
from .._problem.config import method_of
from .bayes.chain import begin_chain
from .checkpoint import Checkpoint
from .descent import begin_descent
from .loop import Callback, Loop
from .outcome import in_rating_units
from .trainer import Job
from .validation import Validation


@dataclass(frozen=True)
class Watchers:
    """What follows the sweeps."""

    held_out: HeldOut | None
    progress: bool
    callback: Callback | None
    checkpoint: Checkpoint | None


def train(job: Job, watchers: Watchers) -> State:
    checkpoint = watchers.checkpoint
    saved, resumed = (None, None) if checkpoint is None else checkpoint.resume()
    begin = begin_chain if method_of(job.config).draws else begin_descent
    trainer, as_model, final_model = begin(job, saved)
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
    state = in_rating_units(final_model(sides), job.problem.units)
    return replace(state, history=tuple(history), best_sweep=best_sweep, stop_reason=reason)
