"""The penalty on each row, and how ``reg="auto"`` sets it. docs/method.md gives the reasoning."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.types import Doubles
from .._config import Config
from .._objective import BIAS_PENALTY, row_sizes
from .implicit import default_penalty
from .problem import Sizes
from .units import Units

_PER_RATING, _PER_ROW = 0.06, 9.0
_OF_SPREAD = (1e-3, 0.65)  # a higher level can zero all factors of sparse data, for good
_OF_NOISE = (0.25, 1.0)
_FASTEST_FALL = 0.6  # a sweep; a level that falls slowly keeps spurious components from growing
_SETTLED = 0.03


def _tally(sizes: Doubles) -> tuple[Doubles, Doubles]:
    """The distinct sizes above zero, to 10 bits, and the number of rows with each."""
    fractions, exponents = np.frexp(sizes[sizes > 0])
    distinct, rows = np.unique(
        np.ldexp(np.round(fractions * 1024) / 1024, exponents), return_counts=True
    )
    return distinct, rows.astype(np.float64)


class Penalty:
    """Each row's penalty is ``level`` times its weight, ``per_rating * n + per_row``.

    ``level`` is in standardized units. A fixed ``reg`` is settled from the start.
    """

    def __init__(
        self, config: Config, units: Units, rows: Sequence[Sizes], resumed: float | None
    ) -> None:
        """``resumed`` is the ``penalty_per_row`` at which a warm start's model ended."""
        self._spread, self._biases = units.spread, bool(config.biases)
        sizes = [
            row_sizes(config, *r, len(other.counts))
            for r, other in zip(rows, rows[::-1], strict=True)
        ]
        self.noise, self.last_level = math.inf, math.nan
        self.settled = config.implicit or not isinstance(config.reg, str)
        if not isinstance(config.reg, str):
            scaled = config.reg_scaling != "none"
            self.per_rating, self.per_row = float(scaled), float(not scaled)
            # Far below this the factors are zero to any precision; above it float32 overflows.
            self.level = min(config.reg / units.scale, 1e15)
        elif config.implicit:
            self.level, (self.per_rating, self.per_row) = 1.0, default_penalty(config, rows, sizes)
        else:
            self.per_rating, self.per_row = _PER_RATING, _PER_ROW
            self.level = self._bounded(resumed / _PER_ROW / units.scale if resumed else math.inf)
            self._lengths = [_tally(n) for n in sizes]
            self._total = float(sizes[0].sum())
        self.weights = [self._weight(n) * (r.counts > 0) for n, r in zip(sizes, rows, strict=True)]

    def use(self) -> list[Doubles]:
        """The penalties of the users and of the items, for a sweep that begins now."""
        self.last_level = self.level
        return self.used()

    def used(self) -> list[Doubles]:
        """Those of the last sweep, though the level may have moved since."""
        return [self.last_level * weight for weight in self.weights]

    def _weight(self, sizes: Doubles) -> Doubles:
        return self.per_rating * sizes + self.per_row

    def _bounded(self, level: float) -> float:
        return self._spread * float(np.clip(level / self._spread, *_OF_SPREAD))

    def _freedom(self, strengths: Doubles) -> tuple[Doubles, float]:
        """The effective number of parameters in each component, and in the biases."""
        components, biases = np.zeros(len(strengths)), 0.0
        for (n, rows), other in zip(self._lengths, reversed(self.weights), strict=True):
            signal = np.outer(n, strengths / other.sum())
            components += rows @ (signal / (signal + self.level * self._weight(n)[:, None]))
            biases += self._biases * float(rows @ (n / (n + BIAS_PENALTY)))
        return components, biases

    def follow(self, squared_error: float, strengths: Doubles) -> None:
        """Move the level to what the last sweep's noise and signal call for, until both settle."""
        strengths = np.maximum(strengths, 1e-12)
        components, biases = self._freedom(strengths)
        left = max(1 - (components.sum() + biases) / self._total, 0.25)
        variance = squared_error / (left * self._total)
        noise = max(math.sqrt(variance), _OF_SPREAD[0] * self._spread)

        shrunk = 1 - components / sum(rows.sum() for _, rows in self._lengths)
        evidence = variance * np.mean((1 + shrunk**2) * components / strengths)
        level = noise * float(np.clip(evidence / noise, *_OF_NOISE))
        level = self._bounded(max(level, _FASTEST_FALL * self.level))
        self.settled = max(abs(level / self.level - 1), abs(self.noise / noise - 1)) <= _SETTLED
        if not self.settled:
            self.level, self.noise = level, noise
