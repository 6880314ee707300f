"""How ``reg="auto"`` sets the level of the penalty on ratings. docs/method.md gives the reasoning.

A component is one direction of the factors, and its strength is the matching eigenvalue of the
weighted Gram matrix that both sides share once they are balanced.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Doubles, Pair
from .._problem.prior import BIAS_PENALTY, PenaltyShape

# Bounds on the level, as multiples of the ratings' spread and of the noise.
_LEAST_OF_SPREAD = 1e-3
_MOST_OF_SPREAD = 0.65  # starting higher can zero all factors of sparse data, for good
_LEAST_OF_NOISE = 0.25
_FASTEST_FALL = 0.6  # a sweep; a level that falls slowly keeps spurious components from growing
_SETTLED = 0.03

# Where no component stands out, the level moves up to this multiple of the biases' own error.
_SAFE_OF_ERROR = 1.06
# The caution fades between these values of the leading component's determinacy, and its fraction.
_DETERMINACY = (0.2, 0.62)
_LEADING_FRACTION = (0.25, 0.5)
_NEGLIGIBLE = 0.01  # a determinacy at which all components are dying
_EMERGING = 1.05  # a leading fraction that still grows by this factor in a sweep may be signal


class _Tally(NamedTuple):
    """The distinct sizes of one side's rows, to 10 bits, and the number of rows with each."""

    sizes: Doubles
    n_rows: Doubles

    @classmethod
    def of(cls, sizes: Doubles) -> "_Tally":
        fractions, exponents = np.frexp(sizes[sizes > 0])
        rounded = np.ldexp(np.round(fractions * 1024) / 1024, exponents)
        distinct, n_rows = np.unique(rounded, return_counts=True)
        return cls(distinct, n_rows.astype(np.float64))


class _Freedom(NamedTuple):
    """Effective numbers of parameters."""

    components: Doubles  # in each component
    biases: float
    determinacy: float  # of the leading component: how little a typical rating's rows are shrunk


class EvidenceRule:
    """Moves the level after each sweep, until it and the estimate of the noise both settle."""

    def __init__(
        self,
        shape: PenaltyShape,
        sizes: Pair[Doubles],
        weights: Pair[Doubles],
        spread: float,
        biases: bool,
    ) -> None:
        """Set up for rows whose penalty is the level times a weight: ``shape`` of their size."""
        self._shape = shape
        self._spread = spread
        self._has_biases = biases
        self._tallies = Pair(_Tally.of(sizes.users), _Tally.of(sizes.items))
        self._total_weights = Pair(weights.users.sum(), weights.items.sum())
        self._n_ratings = float(sizes.users.sum())
        # The shape suits the noise of a large matrix. That of a tiny one has no singular value
        # above the sum of the roots of its sides, and is overestimated by about as much again.
        reach = sum(math.sqrt(tally.n_rows.sum()) for tally in self._tallies)
        self._smallness = min(1.0, reach / shape.per_row) ** 2

        self.settled = False
        self._noise = math.inf
        self._leading_fraction = 0.0
        self._n_sweeps = 0
        self._is_cautious = False

    def first_level(self, resumed: float | None) -> float:
        """Return the first sweep's level. ``resumed`` is where a warm start's model ended."""
        if not resumed:
            return self._bounded(math.inf)
        self._is_cautious = True  # its components have had their time to emerge
        return float(np.clip(resumed, _LEAST_OF_SPREAD * self._spread, 1.2 * self._spread))

    def _bounded(self, level: float) -> float:
        most = _MOST_OF_SPREAD * self._smallness
        return self._spread * float(np.clip(level / self._spread, _LEAST_OF_SPREAD, most))

    def _freedom(self, level: float, strengths: Doubles) -> _Freedom:
        components = np.zeros(len(strengths))
        biases = 0.0
        determinacy = 0.0
        for (sizes, n_rows), other_weight in zip(
            self._tallies, self._total_weights.swapped(), strict=True
        ):
            signal = np.outer(sizes, strengths / other_weight)
            unshrunk = signal / (signal + level * self._shape.of(sizes)[:, None])
            components += n_rows @ unshrunk
            leading = unshrunk[:, strengths.argmax()]
            determinacy += float((n_rows * sizes) @ leading) / (2 * self._n_ratings)
            if self._has_biases:
                biases += float(n_rows @ (sizes / (sizes + BIAS_PENALTY)))
        return _Freedom(components, biases, determinacy)

    def _residual_ratings(self, n_parameters: float) -> float:
        return max(1 - n_parameters / self._n_ratings, 0.25) * self._n_ratings

    def _level_by_evidence(
        self, variance: float, noise: float, freedom: _Freedom, strengths: Doubles
    ) -> float:
        """Return MacKay's level, times 2 for a strong component and 4 at the edge of noise."""
        shrunk = 1 - freedom.components / sum(tally.n_rows.sum() for tally in self._tallies)
        level = variance * np.mean((1 + shrunk**2) * freedom.components / strengths)
        least, most = _LEAST_OF_NOISE * self._smallness, self._smallness
        return noise * float(np.clip(level / noise, least, most))

    def _doubt(self, freedom: _Freedom, leading_fraction: float) -> float:
        """Return from 0, if a component stands out as signal, to 1, if all may be fitted noise."""
        if freedom.determinacy < _NEGLIGIBLE:
            return 1.0
        is_weak = np.interp(freedom.determinacy, _DETERMINACY, (1, 0))
        is_one_of_many = np.interp(leading_fraction, _LEADING_FRACTION, (1, 0))
        return float(is_weak * is_one_of_many)

    def _update_caution(self, freedom: _Freedom, leading_fraction: float) -> None:
        """Become cautious once no component is still emerging from the random start."""
        self._n_sweeps += 1
        is_emerging = leading_fraction >= _EMERGING * self._leading_fraction
        has_stalled = not is_emerging or freedom.determinacy < _NEGLIGIBLE
        self._is_cautious = self._is_cautious or (self._n_sweeps >= 3 and has_stalled)
        self._leading_fraction = leading_fraction

    def next_level(self, level: float, squared_error: float, strengths: Doubles) -> float:
        """Return the level for the next sweep, after one at ``level`` ended with this error."""
        strengths = np.maximum(strengths, 1e-12)
        freedom = self._freedom(level, strengths)
        variance = squared_error / self._residual_ratings(freedom.components.sum() + freedom.biases)
        noise = max(math.sqrt(variance), _LEAST_OF_SPREAD * self._spread)
        new_level = self._level_by_evidence(variance, noise, freedom, strengths)
        new_level = self._bounded(max(new_level, _FASTEST_FALL * level))

        leading_fraction = float(strengths.max() / strengths.sum())
        doubt = self._doubt(freedom, leading_fraction)
        self._update_caution(freedom, leading_fraction)
        if self._is_cautious:
            # The factors' penalty stands for the error that they have taken from the biases.
            error_of_biases = squared_error + 2 * level * strengths.sum()
            bias_rmse = math.sqrt(error_of_biases / self._residual_ratings(freedom.biases))
            new_level += doubt * max(0.0, _SAFE_OF_ERROR * self._smallness * bias_rmse - new_level)

        change = max(abs(new_level / level - 1), abs(self._noise / noise - 1))
        self.settled = bool(change <= _SETTLED and (self._is_cautious or doubt == 0))
        if self.settled:
            return level
        self._noise = noise
        return new_level

    def saved_state(self) -> dict[str, Any]:
        """Return the numbers that a checkpoint stores and ``resume`` takes."""
        return {
            "settled": self.settled,
            "noise": self._noise,
            "leading_share": self._leading_fraction,
            "n_sweeps": self._n_sweeps,
            "cautious": self._is_cautious,
        }

    def resume(self, saved: dict[str, Any]) -> None:
        self.settled = saved["settled"]
        self._noise = saved["noise"]
        self._leading_fraction = saved["leading_share"]
        self._n_sweeps = saved["n_sweeps"]
        self._is_cautious = saved["cautious"]
