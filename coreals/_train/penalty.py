"""The penalty on each row during a fit."""

import math
from typing import Any

import numpy as np

from .._base.types import Doubles, Pair
from .._problem.config import Config
from .._problem.losses import Loss
from .._problem.prior import PenaltyShape
from .._problem.rows import Sizes
from .._problem.units import Units
from .evidence import EvidenceRule

# Far below this the factors are zero to any precision, and above it float32 overflows.
_HIGHEST_LEVEL = 1e15


class PenaltySchedule:
    """Each row's penalty is ``level`` times its weight, which is ``shape`` of its size.

    The level is in the fit's units. It is fixed, unless a rule moves it after each sweep.
    """

    def __init__(
        self,
        config: Config,
        loss: Loss,
        units: Units,
        rows: Pair[Sizes],
        resumed: float | None = None,
    ) -> None:
        """Set the first level. ``resumed`` is a warm start's last ``penalty_per_row``."""
        if isinstance(config.reg, str):
            self.shape = loss.default_penalty(rows)
            self.level = 1.0
        else:
            is_constant = config.reg_scaling == "none"
            self.shape = PenaltyShape(0.0, 1.0) if is_constant else PenaltyShape(1.0, 0.0)
            self.level = min(config.reg / units.scale, _HIGHEST_LEVEL)
        sizes = Pair(
            loss.penalty_sizes(rows.users, len(rows.items.counts)),
            loss.penalty_sizes(rows.items, len(rows.users.counts)),
        )
        self.weights: Pair[Doubles] = Pair(
            np.where(rows.users.counts > 0, self.shape.of(sizes.users), 0),
            np.where(rows.items.counts > 0, self.shape.of(sizes.items), 0),
        )
        self._rule = None
        if isinstance(config.reg, str) and loss.adapts_penalty:
            biases = bool(config.biases)
            self._rule = EvidenceRule(self.shape, sizes, self.weights, units.spread, biases)
            start = None if resumed is None else resumed / self.shape.per_row / units.scale
            self.level = self._rule.first_level(start)
        self.last_level = math.nan

    @property
    def settled(self) -> bool:
        """Whether the level will stay as it is."""
        return self._rule is None or self._rule.settled

    def for_new_sweep(self) -> float:
        """Return the level, and keep it in ``last_level`` while the rule moves on."""
        self.last_level = self.level
        return self.level

    def adapt(self, squared_error: float, strengths: Doubles) -> None:
        if self._rule is not None:
            self.level = self._rule.next_level(self.level, squared_error, strengths)

    def saved_state(self) -> dict[str, Any]:
        """Return the numbers that a checkpoint stores and ``resume`` takes."""
        rule = None if self._rule is None else self._rule.saved_state()
        return {"level": self.level, "last_level": self.last_level, "rule": rule}

    def resume(self, saved: dict[str, Any]) -> None:
        self.level = saved["level"]
        self.last_level = saved["last_level"]
        if self._rule is not None:
            self._rule.resume(saved["rule"])
