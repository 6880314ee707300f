"""Held-out ratings: their score after each sweep, and the best sweep so far."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from .._base.advice import warn
from .._evaluation.held_out import HeldOut
from .._model.history import Sweep
from .._model.state import State
from ..backends import Side

_MOST_USERS = 5000  # ranking all items for more would cost more than the sweep


class Validation:
    def __init__(self, held_out: HeldOut, view: Callable[[Side, Side], State]) -> None:
        """``view`` presents the parameters of a sweep as a model."""
        if held_out.n_unknown == len(held_out):
            raise ValueError(
                "validation has no rating whose user and item are both in the ratings: "
                f"there {held_out.ids[0]} and {held_out.ids[1]}"
            )
        if held_out.n_unknown:
            warn(
                f"{held_out.n_unknown:,} validation ratings have a user or item that is not in the "
                "ratings; they are scored as unknown='fallback' does"
            )
        self._held_out, self._view = held_out, view
        self.best_sweep, self.least = 0, math.inf
        self.best: tuple[Side, Side] | None = None

    def score(self, record: Sweep, users: Side, items: Side) -> Sweep:
        """Add the held-out score to the record, and keep a copy of the best parameters."""
        state = self._view(users, items)
        if state.config.implicit:
            loss = -self._held_out.ranking(state, 10, None, _MOST_USERS)["ndcg"]
            record = replace(record, validation_ndcg=-loss)
        else:
            loss = self._held_out.errors(state)["rmse"]
            record = replace(record, validation_rmse=loss)
        if loss < self.least:
            self.keep(record.sweep, loss, users, items)
        return record

    def keep(self, sweep: int, loss: float, users: Side, items: Side) -> None:
        self.best = None  # freed first, so that there is never a second copy
        self.best_sweep, self.least, self.best = sweep, loss, deepcopy((users, items))
