"""One sweep: the users, then the items, then what the method does between sweeps."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.base import HalfSweep, Outcome, Side, Step
from .._base.advice import adjust, offer, setting, with_remedies
from .._base.types import Doubles, Pair, Reals
from .._model.history import Sweep
from .._problem.config import Config, method_of, solver_of
from .._problem.losses import Loss
from .._problem.methods import Solver
from .._problem.prior import Prior
from .._problem.rows import Sizes
from .._problem.units import Units
from .axes import rotate_to_axes
from .balance import Balance, balance_columns
from .checkpoint import named_arrays
from .features import FeaturePrior, maps_of
from .pace import is_worth_balancing, pace
from .penalty import Penalty
from .trainer import Progress

_USERS, _ITEMS = 0, 1
_SETTLING_STEPS = 2
_RATINGS_TO_ROTATE = 10  # for each factor in the model; rotating then costs a few percent


@dataclass
class Sweeper:
    """Holds the parameters, in the fit's units, and improves them a sweep at a time."""

    half_sweeps: Pair[HalfSweep]
    config: Config
    loss: Loss
    units: Units
    sizes: Pair[Sizes]
    sides: Pair[Side]
    penalty: Penalty
    features: Pair[FeaturePrior | None] = Pair(None, None)  # noqa: RUF009 (it is a tuple)

    def __post_init__(self) -> None:
        self.method = method_of(self.config)
        self.total_weight = self.loss.total_weight(self.sizes)
        self._n_ratings = int(self.sizes.users.counts.sum())

    def _put_on_axes(self, fixed: Side, solved: Side, number: int) -> bool:
        """Rotate the sides if need be, and return whether the backend may take them as they are."""
        if solver_of(self.config) is not Solver.DESCENT:
            return False
        if self.loss.covers_all_cells:  # Y'Y is part of the loss, so it must be exactly diagonal
            maps = [*maps_of(fixed), *maps_of(solved)]
            rotate_to_axes(fixed.factors, solved.factors, self.config.n_threads, maps)
            return True
        # Only the preconditioner is at stake. Random columns are nearly orthogonal, and so are
        # those that have been balanced lately.
        is_near = self.penalty.level > 0 and (number > 1 or self.config.init == "auto")
        n_factors = fixed.factors.size + solved.factors.size
        return is_near and self._n_ratings < _RATINGS_TO_ROTATE * n_factors

    def _half_sweep(self, side: int, number: int, prior: Prior, **how: Any) -> Outcome:
        fixed, solved = self.sides[1 - side], self.sides[side]
        seed = np.random.SeedSequence([self.config.random_state, number, side]).generate_state(1)
        on_axes = self._put_on_axes(fixed, solved, number)
        features = self.features[side]
        step = Step(
            fixed=fixed,
            solved=solved,
            penalty=prior.penalty,
            bias_penalty=prior.bias_penalty,
            seed=int(seed[0]),
            on_axes=on_axes,
            means=None if features is None else features.improve(solved),
            **how,
        )
        outcome = self.half_sweeps[side](step)
        self._require_finite(outcome.squared_error, number)
        return outcome

    def sweep(self, previous: Sweep | None = None) -> Sweep:
        """Run the sweep after ``previous``, or the first, and return its record."""
        began = time.perf_counter()
        number = 1 if previous is None else previous.sweep + 1
        level = self.penalty.level
        priors = self.penalty.for_new_sweep()
        how = pace(previous, self.method, self.loss, self.units)._asdict()
        of_users = self._half_sweep(_USERS, number, priors.users, **how)
        of_items = self._half_sweep(_ITEMS, number, priors.items, **how)
        self._between_sweeps(number, of_items)
        objective = self._objective(of_items, priors)
        self._require_finite(objective, number)

        routes = Counter(of_users.routes) + Counter(of_items.routes)
        return Sweep(
            sweep=number,
            objective=objective,
            rmse=self._rmse(of_items),
            midway_rmse=self._rmse(of_users),
            penalty_per_rating=level * self.units.scale * self.penalty.shape.per_rating,
            penalty_per_row=level * self.units.scale * self.penalty.shape.per_row,
            seconds=time.perf_counter() - began,
            routes={name: n / (2 * self._n_ratings) for name, n in routes.items()},
            fallbacks=of_users.fallbacks + of_items.fallbacks,
        )

    @contextmanager
    def _penalized(self) -> Iterator[tuple[Pair[Reals], Pair[Doubles]]]:
        """The rows whose lengths are penalized, and their weights. The rows may be transformed."""
        with ExitStack() as stack:
            users, items = (
                (side.factors, weights)
                if prior is None
                else stack.enter_context(prior.penalized(side))
                for side, weights, prior in zip(
                    self.sides, self.penalty.weights, self.features, strict=True
                )
            )
            yield Pair(users[0], items[0]), Pair(users[1], items[1])

    def _apply_balance(
        self, factors: Pair[Reals], weights: Pair[Doubles], known: Balance | None = None
    ) -> None:
        if self.config.nonnegative or not self.loss.drifts:
            balance_columns(factors, weights, self.config.n_threads)
        else:
            (known or Balance(factors, weights, self.config.n_threads)).apply()

    def rebalance(self) -> None:
        """Make the penalty least, without changing any prediction."""
        with self._penalized() as (factors, weights):
            self._apply_balance(factors, weights)

    def _between_sweeps(self, number: int, outcome: Outcome) -> None:
        """Balance the sides, and move a penalty that has not settled."""
        balances = self.method.balances and self.penalty.level > 0
        if self.penalty.settled:
            if balances and is_worth_balancing(number, self._rmse(outcome), self.loss, self.units):
                self.rebalance()
            return
        with self._penalized() as (factors, weights):
            balance = Balance(factors, weights, self.config.n_threads)
            if balances:
                self._apply_balance(factors, weights, balance)
        self.penalty.adapt(outcome.squared_error, balance.strengths)

    @property
    def is_steady(self) -> bool:
        return self.penalty.settled

    def has_converged(self, before: Sweep, after: Sweep) -> bool:
        """A small fall of the objective. A rise is never convergence."""
        # An objective that tends to zero keeps falling by a large share of itself.
        rounding = self.units.scale * self.units.spread * float(np.finfo(self.config.dtype).eps)
        allowed = self.config.tol * before.objective + self.total_weight * rounding**2
        return 0 <= before.objective - after.objective <= allowed

    def progress(self) -> Progress:
        ridges = [None if prior is None else prior.ridges for prior in self.features]
        numbers = {"penalty": self.penalty.progress(), "ridges": ridges}
        return Progress(numbers, named_arrays(self.sides))

    def wind_up(self, record: Sweep, reason: str) -> Sweep:
        """Solve the users against the final items, so that folding one in gives the same scores."""
        if reason not in self.method.settles_after:
            return record
        began = time.perf_counter()
        priors = self.penalty.of_last_sweep()
        outcome = self._half_sweep(_USERS, record.sweep, priors.users, extra_steps=_SETTLING_STEPS)
        return replace(
            record,
            objective=self._objective(outcome, priors),
            rmse=self._rmse(outcome),
            seconds=record.seconds + time.perf_counter() - began,
        )

    def _rmse(self, outcome: Outcome) -> float:
        return self.units.scale * math.sqrt(outcome.squared_error / self.total_weight)

    def _objective(self, outcome: Outcome, priors: Pair[Prior]) -> float:
        """In the units of the ratings."""
        costs: list[float] = []
        for prior, side, features in zip(priors, self.sides, self.features, strict=True):
            if features is None:
                costs += prior.costs(side.factors, side.bias, self.config.n_threads)
            else:
                costs.append(features.cost(side, prior, self.penalty.last_level))
        return (outcome.squared_error + sum(costs)) * self.units.scale**2

    def _require_finite(self, value: float, number: int) -> None:
        if math.isfinite(value):
            return
        config = self.config
        remedies = [adjust("try a larger {}", "reg")]
        if self.method.solver in (Solver.SKETCH, Solver.SAMPLE) and config.rate is not None:
            remedies.append(adjust("a higher {}", "rate"))
        if config.init != "auto":
            remedies.append(offer("{}", init="auto"))
        if config.dtype == "float32":
            remedies.append(offer("{}", dtype="float64"))
        problem = f"the factors overflowed in sweep {number} with {setting('reg', config.reg)}"
        raise FloatingPointError(with_remedies(problem, *remedies))
