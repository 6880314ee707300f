"""The noise of the ratings, of which each user has more or less.

A rating's precision is its weight, times ``level``, times its user's ``user_precision``. That
number multiplies the precision of the user's prior too, since someone who uses more of the scale
does so with signal and noise alike. The numbers have a gamma prior of mean 1. With more ``degrees``
of freedom, they are more alike.
"""

from typing import Any

import numpy as np

from ..._base.types import Doubles, Reals

DEGREES = 2.0 ** np.arange(2, 11)  # all equally likely beforehand
_FIRST_DEGREES = 16.0


class Noise:
    def __init__(self, counts: Any, n_columns: int, level: float, prior_rate: float) -> None:
        """A user has ``counts`` ratings and ``n_columns`` parameters. The rate is of ``level``."""
        from scipy.special import gammaln  # slow to import

        self.level = level
        self.degrees = _FIRST_DEGREES
        self.user_precision = np.ones(len(counts))
        self._n_ratings = float(counts.sum())
        self._counts = np.where(counts > 0, counts + n_columns, 0)  # of the terms in its errors
        self._prior_rate = prior_rate
        distinct, n_users = np.unique(self._counts, return_counts=True)
        half_degrees, half_counts = DEGREES[:, None] / 2, distinct / 2
        log_gammas = gammaln(half_degrees + half_counts) - gammaln(half_degrees)
        self._constants = (log_gammas - half_counts * np.log(half_degrees)) @ n_users

    def _log_likelihood(self, at: int, errors: Doubles) -> float:
        """Return that of one of the DEGREES. Without the users' numbers, errors are Student's t."""
        degrees = DEGREES[at]
        return float(
            self._constants[at] - (degrees + self._counts) @ np.log1p(errors / degrees) / 2
        )

    def _draw_degrees(self, errors: Doubles, rng: np.random.Generator) -> float:
        """Return the degrees after a Metropolis step to a neighbouring value."""
        at = int(np.searchsorted(DEGREES, self.degrees))
        proposed = at + (1 if rng.random() < 0.5 else -1)
        if not 0 <= proposed < len(DEGREES):
            return self.degrees
        gain = self._log_likelihood(proposed, errors) - self._log_likelihood(at, errors)
        return float(DEGREES[proposed]) if gain > -rng.exponential() else self.degrees

    def draw(
        self, squared_errors: Doubles, squared_distances: Reals, rng: np.random.Generator
    ) -> None:
        """Draw it, given each user's weighted squared error and distance from the prior mean."""
        rate = self._prior_rate + self.user_precision @ squared_errors / 2
        self.level = float(rng.gamma(1 + self._n_ratings / 2) / rate)
        errors = self.level * squared_errors + squared_distances
        self.degrees = self._draw_degrees(errors, rng)
        self.user_precision[:] = rng.gamma(
            (self.degrees + self._counts) / 2, 2 / (self.degrees + errors)
        )

    @property
    def variance(self) -> float:
        """That of a rating of weight 1 by a typical user."""
        return 1 / self.level
