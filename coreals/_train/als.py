"""One sweep: the users, then the items, then what the method does between sweeps."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.base import Outcome, Side, total_of
from .._backends.factor_store import Factors, FactorStore
from .._base.advice import adjust, offer, setting, with_remedies
from .._base.types import ITEMS, USERS, Pair
from .._model.sweep import Sweep
from .._problem.config import Config, method_of, solver_of
from .._problem.losses import Loss
from .._problem.methods import Solver
from .._problem.rows import Sizes
from .._problem.units import Units
from .axes import rotate_to_axes
from .balance import Balance, balance_columns
from .checkpoint import named_arrays
from .features import FeatureRegression
from .local import LocalStore
from .pace import is_worth_balancing, pace
from .penalty import PenaltySchedule
from .trainer import TrainerState

_SETTLING_STEPS = 2
_RENEWALS = (3, 6, 12)
_RATINGS_TO_ROTATE = 10  # for each factor in the model; rotating then costs a few percent


@dataclass
class AlsTrainer:
    """Improves the parameters, which are in the fit's units, a sweep at a time."""

    store: FactorStore
    config: Config
    loss: Loss
    units: Units
    sizes: Pair[Sizes]
    penalty: PenaltySchedule
    regressions: Sequence[FeatureRegression | None] = (None, None)  # of each side's features

    def __post_init__(self) -> None:
        self.method = method_of(self.config)
        self.total_weight = self.loss.total_weight(self.sizes)
        self._n_ratings = int(self.sizes.users.counts.sum())

    @property
    def sides(self) -> Pair[Side]:
        return self.store.sides()

    def _put_on_axes(self, side: int, number: int) -> bool:
        """Rotate the sides if need be, and return whether the backend may take them as they are."""
        if solver_of(self.config) is not Solver.DESCENT:
            return False
        if self.loss.covers_all_cells:  # Y'Y is part of the loss, so it must be exactly diagonal
            factors = self.store.factors
            rotate_to_axes(factors[1 - side], factors[side], self.config.dtype)
            return True
        # Only the preconditioner is at stake. Random columns are nearly orthogonal, and so are
        # those that have been balanced lately.
        is_near = self.penalty.level > 0 and (number > 1 or self.config.init == "auto")
        n_factors = self.config.rank * sum(len(sizes.counts) for sizes in self.sizes)
        return is_near and self._n_ratings < _RATINGS_TO_ROTATE * n_factors

    def _half_sweep(self, side: int, number: int, **how: Any) -> Outcome:
        seed = np.random.SeedSequence([self.config.random_state, number, side]).generate_state(1)
        how |= {"seed": int(seed[0]), "on_axes": self._put_on_axes(side, number)}
        outcome = self.store.half_sweep(side, self.penalty.last_level, **how)
        self._require_finite(outcome.squared_error, number)
        return outcome

    def _renews_ridges(self, number: int) -> bool:
        """Return whether this sweep begins so. On sparse ratings, the first few find too little."""
        return number in _RENEWALS and any(self.regressions) and self.loss.drifts

    def sweep(self, previous: Sweep | None = None) -> Sweep:
        """Run the sweep after ``previous``, or the first, and return its record."""
        began = time.perf_counter()
        number = 1 if previous is None else previous.sweep + 1
        level = self.penalty.for_new_sweep()
        if self._renews_ridges(number):
            assert isinstance(self.store, LocalStore)  # as it always is with features
            self.store.renew_ridges(level, self.config)
        how = pace(previous, self.method, self.loss, self.units)._asdict()
        user_outcome = self._half_sweep(USERS, number, **how)
        item_outcome = self._half_sweep(ITEMS, number, **how)
        self._between_sweeps(number, item_outcome)
        objective = self._objective(item_outcome)
        self._require_finite(objective, number)

        both = total_of([user_outcome, item_outcome])
        return Sweep(
            sweep=number,
            objective=objective,
            rmse=self._rmse(item_outcome),
            midway_rmse=self._rmse(user_outcome),
            penalty_per_rating=level * self.units.scale * self.penalty.shape.per_rating,
            penalty_per_row=level * self.units.scale * self.penalty.shape.per_row,
            seconds=time.perf_counter() - began,
            routes={name: n / (2 * self._n_ratings) for name, n in both.routes.items()},
            fallbacks=both.fallbacks,
        )

    def _apply_balance(self, factors: Pair[Factors], balance: Balance | None = None) -> None:
        if self.config.nonnegative or not self.loss.drifts:
            balance_columns(factors)
        else:
            (balance or Balance(factors)).apply()

    def rebalance(self) -> None:
        """Make the penalty least, without changing any prediction."""
        with self.store.penalized() as factors:
            self._apply_balance(factors)

    def _between_sweeps(self, number: int, outcome: Outcome) -> None:
        """Balance the sides, and move a penalty that has not settled."""
        balances = self.method.balances and self.penalty.level > 0
        if self.penalty.settled:
            if balances and is_worth_balancing(number, self._rmse(outcome), self.loss, self.units):
                self.rebalance()
            return
        with self.store.penalized() as factors:
            balance = Balance(factors)
            if balances:
                self._apply_balance(factors, balance)
        self.penalty.adapt(outcome.squared_error, balance.strengths)

    @property
    def is_steady(self) -> bool:
        return self.penalty.settled

    def has_converged(self, before: Sweep, after: Sweep) -> bool:
        """Return whether the objective fell by only a little. A rise is never convergence."""
        if self._renews_ridges(after.sweep):
            return False
        # An objective that tends to zero keeps falling by a large fraction of itself.
        rounding = self.units.scale * self.units.spread * float(np.finfo(self.config.dtype).eps)
        allowed = self.config.tol * before.objective + self.total_weight * rounding**2
        return 0 <= before.objective - after.objective <= allowed

    def saved_state(self) -> TrainerState:
        pulls = [None if each is None else each.pull for each in self.regressions]
        numbers = {"penalty": self.penalty.saved_state(), "pulls": pulls}
        return TrainerState(numbers, named_arrays(self.sides))

    def finalize(self, record: Sweep, reason: str) -> Sweep:
        """Solve the users against the final items, so that folding one in gives the same scores."""
        if reason not in self.method.settles_after:
            return record
        began = time.perf_counter()
        outcome = self._half_sweep(USERS, record.sweep, extra_steps=_SETTLING_STEPS)
        return replace(
            record,
            objective=self._objective(outcome),
            rmse=self._rmse(outcome),
            seconds=record.seconds + time.perf_counter() - began,
        )

    def _rmse(self, outcome: Outcome) -> float:
        return self.units.scale * math.sqrt(outcome.squared_error / self.total_weight)

    def _objective(self, outcome: Outcome) -> float:
        """Return the squared error plus the penalties, in the units of the ratings."""
        cost = self.store.cost(self.penalty.last_level)
        return (outcome.squared_error + cost) * self.units.scale**2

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
