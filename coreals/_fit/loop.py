"""The sweep loop, which every backend shares."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._config import Config
from .._kernels.factors import squared_norms
from .._model.history import Sweep
from .._progress import Bar
from .._types import Doubles
from ..backends import Backend, Outcome, Rows, Side, Step
from .balance import Balance
from .penalty import BIAS_PENALTY, Penalty
from .problem import Units
from .validation import Validation

Callback = Callable[[Sweep], object]


def _relaxation(sweeps_done: int) -> float:
    """Overshooting speeds up the slow tail of ALS, but wastes the large gains of its start."""
    return min(1 + 0.15 * sweeps_done, 1.5)


@dataclass
class Sweeper:
    """Holds the parameters, in standardized units, and improves them a sweep at a time."""

    backend: Backend
    config: Config
    units: Units
    rows: tuple[Rows, Rows]
    sides: tuple[Side, Side]
    penalty: Penalty
    validation: Validation | None

    def __post_init__(self) -> None:
        self._half_sweeps = [self.backend.prepare(rows, self.config) for rows in self.rows]
        self._n_ratings = len(self.rows[0].values)

    def sweep(self, number: int) -> Sweep:
        began = time.perf_counter()
        users, items = self.sides
        auto = self.config.method == "auto"
        penalties = [self.penalty.level * weight for weight in self.penalty.weights]
        outcomes = []
        for half_sweep, solved, fixed, penalty in zip(
            self._half_sweeps, (users, items), (items, users), penalties, strict=True
        ):
            step = Step(
                fixed=fixed,
                solved=solved,
                penalty=penalty,
                bias_penalty=BIAS_PENALTY,
                relaxation=_relaxation(number - 1) if auto else 1.0,
            )
            outcomes.append(half_sweep(step))
            self._require_finite(outcomes[-1].squared_error, number)
        balancing = auto and self.penalty.level > 0
        if balancing or not self.penalty.settled:
            factors = (users.factors, items.factors)
            balance = Balance(factors, self.penalty.weights, self.config.n_threads)
            if balancing:
                balance.apply()
        objective = outcomes[-1].squared_error + self._penalty_term(penalties)
        self._require_finite(objective, number)
        record = self._record(number, objective, outcomes, began)
        if not self.penalty.settled:
            self.penalty.follow(outcomes[-1].squared_error, balance.strengths)
        return record

    def _penalty_term(self, penalties: list[Doubles]) -> float:
        total = 0.0
        for side, penalty in zip(self.sides, penalties, strict=True):
            total += float(penalty @ squared_norms(side.factors, self.config.n_threads))
            if side.bias is not None:
                total += BIAS_PENALTY * np.square(side.bias, dtype=np.float64).sum()
        return float(total)

    def _require_finite(self, value: float, number: int) -> None:
        if not math.isfinite(value):
            config = self.config
            remedies = ["a larger reg"]
            remedies += ["a higher rate"] * (config.method != "auto" and config.rate is not None)
            remedies += ["init='auto'"] * (config.init != "auto")
            remedies += ["dtype='float64'"] * (config.dtype == "float32")
            raise FloatingPointError(
                f"the factors overflowed in sweep {number} of method={config.method!r} with "
                f"reg={config.reg!r}; try {', or '.join(remedies)}"
            )

    def _record(
        self, number: int, objective: float, outcomes: list[Outcome], began: float
    ) -> Sweep:
        scale, routes = self.units.scale, Counter[str]()
        for outcome in outcomes:
            routes.update(outcome.routes)
        user_rmse, rmse = (scale * math.sqrt(o.squared_error / self._n_ratings) for o in outcomes)
        held_out = self.validation.track(number, *self.sides) if self.validation else None
        return Sweep(
            sweep=number,
            objective=objective * scale**2,
            rmse=rmse,
            midway_rmse=user_rmse,
            validation_rmse=held_out,
            penalty_per_rating=self.penalty.level * scale * self.penalty.per_rating,
            penalty_per_row=self.penalty.level * scale * self.penalty.per_row,
            seconds=time.perf_counter() - began,
            routes={name: n / (2 * self._n_ratings) for name, n in routes.items() if n},
            fallbacks=sum(outcome.fallbacks for outcome in outcomes),
        )

    def _has_converged(self, history: list[Sweep], penalty_was_settled: bool) -> bool:
        """A small fall of the objective, at one penalty. A rise is never convergence."""
        if len(history) < 2 or not penalty_was_settled or self.config.tol == 0:
            return False
        before, after = history[-2].objective, history[-1].objective
        # An objective that tends to zero keeps falling by a large share of itself.
        scale = self.units.scale * self.units.spread
        negligible = self._n_ratings * (scale * float(np.finfo(self.config.dtype).eps)) ** 2
        return 0 <= before - after <= self.config.tol * before + negligible

    def run(self, progress: bool, callback: Callback | None) -> tuple[list[Sweep], str]:
        """Sweep until a reason to stop; return the history and that reason."""
        history: list[Sweep] = []
        with Bar(progress, self.config.max_iter, "fit", "sweep") as bar:
            for number in range(1, self.config.max_iter + 1):
                settled = self.penalty.settled
                record = self.sweep(number)
                history.append(record)
                bar.advance(rmse=record.rmse, validation=record.validation_rmse)
                answer = callback(record) if callback is not None else None
                if self._has_converged(history, settled):
                    return history, "converged"
                if answer is True or answer is np.True_:
                    return history, "callback"
                if self.validation and number - self.validation.best_sweep >= self.config.patience:
                    return history, "validation"
        return history, "max_iter"
