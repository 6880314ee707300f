"""The sweep loop, which every backend shares, and when it stops."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.progress import Bar
from .._model.sweep import Sweep
from .checkpoint import Checkpoint, Resumed
from .trainer import Trainer
from .validation import Validation

Callback = Callable[[Sweep], object]
#: Our own callbacks may return this, to end a fit just as if that sweep had been ``max_iter``.
LAST_SWEEP = object()


@dataclass
class Loop:
    trainer: Trainer
    progress: bool = False
    callback: Callback | None = None
    validation: Validation | None = None
    checkpoint: Checkpoint | None = None

    def _new_sweeps(
        self, history: list[Sweep], resumed: Resumed | None
    ) -> Iterator[tuple[Sweep, bool]]:
        """Yield each sweep after the history, and whether it had the previous one's penalty."""
        if resumed is not None:
            yield resumed.last, resumed.is_comparable
        while True:
            is_comparable = self.trainer.is_steady and len(history) > 0
            record = self.trainer.sweep(history[-1] if history else None)
            if self.checkpoint is not None and self.checkpoint.is_due(record):
                self._save(self.checkpoint, Resumed(history, record, is_comparable))
            yield record, is_comparable

    def _save(self, checkpoint: Checkpoint, position: Resumed) -> None:
        parts = [self.trainer.saved_state()]
        if self.validation is not None:
            parts.append(self.validation.saved_state())
        checkpoint.save(position, parts)

    def _trainer_reason(
        self, history: list[Sweep], record: Sweep, is_comparable: bool
    ) -> str | None:
        config = self.trainer.config
        if config.tol > 0 and is_comparable and self.trainer.has_converged(history[-1], record):
            return "converged"
        return "max_iter" if record.sweep == config.max_iter else None

    def _monitor_reason(self, record: Sweep) -> str | None:
        answer = None if self.callback is None else self.callback(record)
        if answer is LAST_SWEEP:
            return "max_iter"
        if answer is True or answer is np.True_:
            return "callback"
        if self.validation is None:
            return None
        sweeps_since_best = record.sweep - self.validation.best_sweep
        return "validation" if sweeps_since_best >= self.trainer.config.patience else None

    def run(self, resumed: Resumed | None = None) -> tuple[list[Sweep], str]:
        """Sweep until there is a reason to stop; return the history and that reason."""
        trainer = self.trainer
        history = [] if resumed is None else list(resumed.earlier)
        sweeps = self._new_sweeps(history, resumed)
        with Bar(self.progress, trainer.config.max_iter - len(history), "fit", "sweep") as bar:
            while True:
                record, is_comparable = next(sweeps)
                reason = self._trainer_reason(history, record, is_comparable)
                if reason is not None:
                    record = trainer.finalize(record, reason)
                if self.validation is not None:
                    record = self.validation.score(record, trainer.sides)
                history.append(record)
                bar.advance(
                    rmse=record.rmse, validation=record.validation_rmse, ndcg=record.validation_ndcg
                )
                monitor_reason = self._monitor_reason(record)
                if reason is None and monitor_reason == "max_iter":
                    history[-1] = trainer.finalize(record, monitor_reason)
                if reason := reason or monitor_reason:
                    return history, reason
