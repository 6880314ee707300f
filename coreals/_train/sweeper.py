"""One sweep: the users, then the items, then what the method does between sweeps."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.base import HalfSweep, Outcome, Side, Step
from .._base.advice import adjust, offer, setting, with_remedies
from .._base.types import Pair
from .._model.history import Sweep
from .._problem.config import Config, method_of
from .._problem.losses import Loss
from .._problem.methods import Solver
from .._problem.prior import Prior
from .._problem.rows import Sizes
from .._problem.units import Units
from .balance import Balance
from .penalty import Penalty

_USERS, _ITEMS = 0, 1
_SETTLING_STEPS = 2


def _relaxation(sweeps_done: int) -> float:
    """Overshooting speeds up the slow tail of ALS, but wastes the large gains of its start."""
    return min(1 + 0.15 * sweeps_done, 1.5)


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

    def __post_init__(self) -> None:
        self.method = method_of(self.config)
        self.total_weight = self.loss.total_weight(self.sizes)
        self._n_ratings = int(self.sizes.users.counts.sum())

    def _half_sweep(self, side: int, number: int, prior: Prior, **how: Any) -> Outcome:
        seed = np.random.SeedSequence([self.config.random_state, number, side]).generate_state(1)
        step = Step(
            fixed=self.sides[1 - side],
            solved=self.sides[side],
            penalty=prior.penalty,
            bias_penalty=prior.bias_penalty,
            seed=int(seed[0]),
            **how,
        )
        outcome = self.half_sweeps[side](step)
        self._require_finite(outcome.squared_error, number)
        return outcome

    def sweep(self, number: int) -> Sweep:
        began = time.perf_counter()
        level = self.penalty.level
        priors = self.penalty.for_new_sweep()
        relaxation = _relaxation(number - 1) if self.method.overshoots else 1.0
        of_users = self._half_sweep(_USERS, number, priors.users, relaxation=relaxation)
        of_items = self._half_sweep(_ITEMS, number, priors.items, relaxation=relaxation)
        self._between_sweeps(number, of_items.squared_error)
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

    def _balance(self) -> Balance:
        factors = Pair(self.sides.users.factors, self.sides.items.factors)
        return Balance(factors, self.penalty.weights, self.config.n_threads)

    def rebalance(self, balance: Balance | None = None) -> None:
        balance = balance or self._balance()
        if self.config.nonnegative:
            balance.apply_by_column()
        else:
            balance.apply()

    def _between_sweeps(self, number: int, squared_error: float) -> None:
        """Balance the sides, and move a penalty that has not settled."""
        is_penalized = self.penalty.level > 0
        balances = self.method.balances and is_penalized and self.loss.balances_after(number)
        if not balances and self.penalty.settled:
            return
        balance = self._balance()
        if balances:
            self.rebalance(balance)
        if not self.penalty.settled:
            self.penalty.adapt(squared_error, balance.strengths)

    def settle_users(self, record: Sweep) -> Sweep:
        """Solve the users against the final items, so that folding one in gives the same scores."""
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
        costs = [
            cost
            for prior, side in zip(priors, self.sides, strict=True)
            for cost in prior.costs(side.factors, side.bias, self.config.n_threads)
        ]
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
