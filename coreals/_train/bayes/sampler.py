"""One sweep of the Gibbs sampler: each side's prior and then its rows, and the noise between."""

from dataclasses import dataclass

import numpy as np

from ..._backends.base import HalfSweep, Outcome, Side, Step
from ..._base.types import ITEMS, USERS, Doubles, Pair, Reals
from ..._kernels.products import gram
from ..._problem.config import Config
from ..._problem.rows import Sizes
from ..axes import principal_axes, transform, transformed
from .hierarchy import RELAXATION, RESIDUAL, Hierarchy
from .noise import Noise

_LONG_ROW = 64
_EXTRA_STEPS = 1  # beyond the two of "auto"


@dataclass
class Sampler:
    """A row of ``rows`` holds the factors, and then the bias if there is one."""

    half_sweeps: Pair[HalfSweep]
    config: Config
    sizes: Pair[Sizes]
    rows: Pair[Reals]
    hierarchies: Pair[Hierarchy]
    noise: Noise

    def __post_init__(self) -> None:
        # Long rows depend little on their prior, so it is drawn only in every other sweep.
        self._has_long_rows = [
            np.median(counts[counts > 0]) >= _LONG_ROW for counts, _ in self.sizes
        ]

    def _in_basis(self, rows: Reals, basis: Doubles) -> Side:
        bias = rows[:, -1].copy() if self.config.biases else None
        return Side(transformed(rows, basis, self.config.n_threads), bias)

    def _bases(self, side: int) -> tuple[Doubles, Doubles]:
        """Return the matrices, of shape (rank, rank), that multiply the fixed and solved factors.

        They give the solved factors a prior of variance 1, and put the fixed ones on their axes.
        The products of the two sides stay the same.
        """
        rank = self.config.rank
        deviations = np.sqrt(self.hierarchies[side].variances[RESIDUAL, :rank])[:, None]
        totals = self.sizes[1 - side].totals
        moments = gram(self.rows[1 - side][:, :rank], totals / totals.sum(), self.config.n_threads)
        _, axes = principal_axes(deviations * moments * deviations.T)
        return axes * deviations, axes / deviations

    def _precisions(self, side: int) -> tuple[Reals | None, Reals]:
        """Return the precisions of the fixed and of the solved rows, for ``Step.precisions``."""
        level = self.noise.level
        user_precision = self.noise.user_precision.astype(self.config.dtype)
        if side == USERS:
            return None, level * user_precision
        return user_precision, np.full(len(self.rows.items), level, self.config.dtype)

    def _draw_rows(self, side: int, rng: np.random.Generator) -> Outcome:
        config, rows, hierarchy = self.config, self.rows[side], self.hierarchies[side]
        fixed_basis, solved_basis = self._bases(side)
        solved = self._in_basis(rows, solved_basis)
        step = Step(
            fixed=self._in_basis(self.rows[1 - side], fixed_basis),
            solved=solved,
            means=self._in_basis(hierarchy.means, solved_basis),
            penalty=np.full(len(rows), self.noise.variance),
            bias_penalty=self.noise.variance / hierarchy.variances[RESIDUAL, -1],
            precisions=self._precisions(side),
            relaxation=RELAXATION,
            extra_steps=_EXTRA_STEPS,
            seed=int(rng.integers(2**32)),
            on_axes=True,
        )
        outcome = self.half_sweeps[side](step)
        transform(solved.factors, fixed_basis.T, config.n_threads, out=rows)
        if solved.bias is not None:
            rows[:, -1] = solved.bias
        return outcome

    def _draw_prior(self, side: int, rng: np.random.Generator, number: int) -> None:
        if self._has_long_rows[side] and number % 2 == 0:
            return
        hierarchy = self.hierarchies[side]
        if side == USERS:
            hierarchy.set_precisions(self.noise.user_precision)
        squares = hierarchy.draw_map(self.rows[side], rng)
        if number > 1:  # the rows of a start have not been drawn, so they say nothing of variances
            hierarchy.draw_variances(squares, rng)

    def sweep(self, rng: np.random.Generator, number: int) -> Pair[Outcome]:
        """Run sweep ``number``, counted from 1, and return the outcome of each side."""
        self._draw_prior(USERS, rng, number)
        user_outcome = self._draw_rows(USERS, rng)
        assert user_outcome.row_errors is not None
        distances = self.hierarchies.users.squared_distances(self.rows.users)
        self.noise.draw(user_outcome.row_errors, distances, rng)
        self._draw_prior(ITEMS, rng, number)
        return Pair(user_outcome, self._draw_rows(ITEMS, rng))
