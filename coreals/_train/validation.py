"""Held-out ratings: their score after each sweep, and the best sweep so far."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from .._backends.base import Side
from .._base.advice import warn
from .._base.errors import InputError
from .._base.types import Pair
from .._evaluation.held_out import HeldOut
from .._evaluation.ranking import Relevant, list_metrics
from .._model.state import State
from .._model.sweep import Sweep
from .checkpoint import named_arrays
from .trainer import TrainerState

_MOST_USERS = 5000  # ranking all items for more would cost more than the sweep
_LIST_LENGTH = 10


class Validation:
    def __init__(self, held_out: HeldOut, as_model: Callable[[Pair[Side]], State]) -> None:
        if held_out.n_unknown == len(held_out):
            raise InputError(
                "validation has no rating whose user and item are both in the ratings: "
                f"there {held_out.ids.users} and {held_out.ids.items}"
            )
        if held_out.n_unknown:
            warn(
                f"{held_out.n_unknown:,} validation ratings have a user or item that is not in the "
                "ratings; they get the cold-start score"
            )
        self._held_out = held_out
        self._as_model = as_model
        self._relevant: Relevant | None = None
        self.best_sweep = 0
        self.least_error = math.inf  # RMSE, or minus NDCG
        self.best: Pair[Side] | None = None

    def _ndcg(self, state: State) -> float:
        if self._relevant is None:
            self._relevant = self._held_out.relevant(state.interactions, None, _MOST_USERS)
        return list_metrics(state.scorer, self._relevant, _LIST_LENGTH)["ndcg"]

    def score(self, record: Sweep, sides: Pair[Side]) -> Sweep:
        """Add the held-out score to the record, and keep a copy of the best parameters."""
        state = self._as_model(sides)
        if state.loss.metrics[0] == "ndcg":
            error = -self._ndcg(state)
            record = replace(record, validation_ndcg=-error)
        else:
            error = self._held_out.errors(state.scorer)["rmse"]
            record = replace(record, validation_rmse=error)
        if error < self.least_error:
            self._keep(record.sweep, error, sides)
        return record

    def _keep(self, sweep: int, error: float, sides: Pair[Side]) -> None:
        self.best_sweep = sweep
        self.least_error = error
        self.best = None  # freed first, so that there is never a second copy
        self.best = deepcopy(sides)

    def saved_state(self) -> TrainerState:
        arrays = {} if self.best is None else named_arrays(self.best, "best_")
        return TrainerState({"best": [self.best_sweep, self.least_error]}, arrays)

    def resume(self, saved: TrainerState, like: Pair[Side]) -> None:
        """``like`` are sides of the shape of the best."""
        self.best_sweep, self.least_error = saved.numbers["best"]
        if self.best_sweep:
            self.best = deepcopy(like)
            saved.restore(named_arrays(self.best, "best_"))
