"""The penalty on each row, and how ``reg="auto"`` sets it from the noise."""

from .._config import Config
from .._types import Doubles, Integers
from .problem import Units

BIAS_PENALTY = 5.0
_PER_RATING, _PER_ROW = 0.06, 9.0
_FLOOR = 1e-3  # of the ratings' spread
_SETTLED = 0.01


class Penalty:
    """A row with n ratings is penalized by ``level * (per_rating * n + per_row)``.

    ``level`` is ``reg``, or the estimate of the noise, in standardized units.
    """

    def __init__(self, config: Config, units: Units, noise: float | None = None) -> None:
        self._floor = _FLOOR * units.spread
        self.settled = not isinstance(config.reg, str)
        if isinstance(config.reg, str):
            self.per_rating, self.per_row = _PER_RATING, _PER_ROW
            level = units.spread if noise is None else noise / units.scale
            self.level = min(max(level, self._floor), units.spread)
        else:
            counted = config.reg_scaling == "count"
            self.per_rating, self.per_row = float(counted), float(not counted)
            # Far beyond this the factors are zero to any precision, and float32 would overflow.
            self.level = min(config.reg / units.scale, 1e15)

    def of_rows(self, counts: Integers) -> Doubles:
        return self.level * (self.per_rating * counts + self.per_row)

    def follow(self, rmse: float) -> None:
        """Move the level to the last sweep's training RMSE, until it stops changing."""
        noise = max(rmse, self._floor)
        if self.settled or abs(noise - self.level) <= _SETTLED * self.level:
            self.settled = True
        else:
            self.level = noise
