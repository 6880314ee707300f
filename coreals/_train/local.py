"""The parameters of a fit as arrays in this process. ``FactorStore`` describes the methods."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from .._backends.base import HalfSweep, Outcome, Side, Step
from .._backends.factor_store import Factors, FactorStore
from .._backends.problem import Problem
from .._base.types import Doubles, Pair, Reals
from .._kernels.factors import column_sums
from .._kernels.products import gram
from .._problem.config import Config
from .._problem.prior import RowPenalties
from .axes import transform
from .features import Regressions, choose_ridges, maps_of

_NO_FEATURES: Regressions = Pair(None, None)


@dataclass(frozen=True, eq=False)
class LocalFactors:
    rows: Reals
    weights: Doubles
    n_threads: int
    followers: Sequence[Reals] = ()  # what must be transformed with the rows

    def gram(self) -> Doubles:
        return gram(self.rows, None, self.n_threads)

    def weighted_gram(self) -> Doubles:
        return gram(self.rows, self.weights, self.n_threads)

    def weighted_squares(self) -> Doubles:
        weights = self.weights.astype(self.rows.dtype)
        return column_sums(self.rows, self.rows.shape[1], weights, self.n_threads)[1]

    def are_zero(self) -> bool:
        """Return whether the rows and their followers are all zero. A first row usually tells."""
        return not any(rows[0].any() or rows.any() for rows in (self.rows, *self.followers))

    def transform(self, matrix: Doubles) -> None:
        for rows in (self.rows, *self.followers):
            transform(rows, matrix, self.n_threads)

    def scale(self, column_scales: Doubles) -> None:
        for rows in (self.rows, *self.followers):
            rows *= column_scales.astype(rows.dtype)


@dataclass(frozen=True, eq=False)
class LocalStore:
    half_sweeps: Pair[HalfSweep]
    arrays: Pair[Side]
    weights: Pair[Doubles]
    n_threads: int
    features: Regressions = _NO_FEATURES

    @property
    def factors(self) -> Pair[Factors]:
        users, items = (
            LocalFactors(side.factors, weights, self.n_threads, maps_of(side))
            for side, weights in zip(self.arrays, self.weights, strict=True)
        )
        return Pair(users, items)

    @contextmanager
    def penalized(self) -> Iterator[Pair[Factors]]:
        with ExitStack() as stack:
            both: list[Factors] = []
            for side, weights, prior in zip(self.arrays, self.weights, self.features, strict=True):
                rows = side.factors
                if prior is not None:
                    rows, weights = stack.enter_context(prior.penalized(side))
                both.append(LocalFactors(rows, weights, self.n_threads))
            yield Pair(*both)

    def half_sweep(self, side: int, level: float, **how: Any) -> Outcome:
        solved, features = self.arrays[side], self.features[side]
        penalties = RowPenalties(level * self.weights[side])
        step = Step(
            fixed=self.arrays[1 - side],
            solved=solved,
            penalty=penalties.penalty,
            bias_penalty=penalties.bias_penalty,
            means=None if features is None else features.improve(solved),
            **how,
        )
        return self.half_sweeps[side](step)

    def renew_ridges(self, level: float, config: Config) -> None:
        """Choose each side's ridges again, from a copy that is solved without its features."""
        for side, regression in enumerate(self.features):
            if regression is None:
                continue
            rows, weights = self.arrays[side], self.weights[side]
            plain = Side(rows.factors.copy(), None if rows.bias is None else rows.bias.copy())
            penalties = RowPenalties(level * weights)
            self.half_sweeps[side](
                Step(
                    fixed=self.arrays[1 - side],
                    solved=plain,
                    penalty=penalties.penalty,
                    bias_penalty=penalties.bias_penalty,
                )
            )
            regression.pull = choose_ridges(
                regression.features, weights, plain, config, regression.pull
            )

    def cost(self, level: float) -> float:
        costs: list[float] = []
        for side, weights, features in zip(self.arrays, self.weights, self.features, strict=True):
            penalties = RowPenalties(level * weights)
            if features is None:
                costs += penalties.costs(side.factors, side.bias, self.n_threads)
            else:
                costs.append(features.cost(side, penalties, level))
        return sum(costs)

    def sides(self) -> Pair[Side]:
        return self.arrays


def make_store(
    problem: Problem,
    config: Config,
    sides: Pair[Side],
    weights: Pair[Doubles],
    features: Regressions = _NO_FEATURES,
) -> FactorStore:
    """Return a store on the workers if there are any, and otherwise in this process.

    With features it is always local, since their map is found from all the rows.
    """
    if problem.make_store is not None and not any(features):
        return problem.make_store(config, sides, weights)
    return LocalStore(problem.prepare(config), sides, weights, config.n_threads, features)
