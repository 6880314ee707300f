"""The sweep loop, which every backend shares."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.progress import Bar
from .._base.types import Doubles
from .._config import Config
from .._kernels.factors import squared_norms
from .._model.history import Sweep
from .._objective import BIAS_PENALTY
from ..backends import HalfSweep, Outcome, Side, Step
from .balance import Balance
from .checkpoint import Checkpoint
from .penalty import Penalty
from .problem import Sizes
from .units import Units
from .validation import Validation

Callback = Callable[[Sweep], object]
_SETTLING_STEPS = 2
_SETTLED_ENDINGS = {("auto", "converged"), ("auto", "max_iter"), ("full", "converged")}


def _relaxation(sweeps_done: int) -> float:
    """Overshooting speeds up the slow tail of ALS, but wastes the large gains of its start."""
    return min(1 + 0.15 * sweeps_done, 1.5)


@dataclass
class Sweeper:
    """Holds the parameters, in standardized units, and improves them a sweep at a time."""

    half_sweeps: Sequence[HalfSweep]
    config: Config
    units: Units
    sizes: tuple[Sizes, Sizes]
    sides: tuple[Side, Side]
    penalty: Penalty
    validation: Validation | None = None

    def __post_init__(self) -> None:
        users, items = self.sizes
        cells = len(users.counts) * len(items.counts) * self.config.implicit
        self.total_weight, self._n_ratings = (
            float(users.totals.sum()) + cells,
            int(users.counts.sum()),
        )

    def _half_sweep(self, side: int, number: int, penalty: Doubles, **how: Any) -> Outcome:
        """Update the users (side 0) or the items (side 1)."""
        seed = np.random.SeedSequence([self.config.random_state, number, side]).generate_state(1)
        step = Step(
            fixed=self.sides[1 - side],
            solved=self.sides[side],
            penalty=penalty,
            bias_penalty=BIAS_PENALTY,
            seed=int(seed[0]),
            **how,
        )
        outcome = self.half_sweeps[side](step)
        self._require_finite(outcome.squared_error, number)
        return outcome

    def sweep(self, number: int) -> Sweep:
        began, config, level = time.perf_counter(), self.config, self.penalty.level
        auto = config.method == "auto"
        penalties = self.penalty.use()
        relaxation = _relaxation(number - 1) if auto else 1.0
        outcomes = [
            self._half_sweep(side, number, penalties[side], relaxation=relaxation)
            for side in (0, 1)
        ]
        # Implicit penalties are large, so the sides hardly drift: sweeps 1, 2, 4, 8... will do.
        balancing = auto and level > 0 and not (config.implicit and number & (number - 1))
        if balancing or not self.penalty.settled:
            factors = [side.factors for side in self.sides]
            balance = Balance(factors, self.penalty.weights, config.n_threads)
            if balancing:
                (balance.apply_by_column if config.nonnegative else balance.apply)()
            if not self.penalty.settled:
                self.penalty.follow(outcomes[1].squared_error, balance.strengths)
        objective = outcomes[1].squared_error + self._penalty_term(penalties)
        self._require_finite(objective, number)

        scale, routes = self.units.scale, Counter[str]()
        for outcome in outcomes:
            routes.update(outcome.routes)
        return Sweep(
            sweep=number,
            objective=objective * scale**2,
            rmse=self._rmse(outcomes[1]),
            midway_rmse=self._rmse(outcomes[0]),
            penalty_per_rating=level * scale * self.penalty.per_rating,
            penalty_per_row=level * scale * self.penalty.per_row,
            seconds=time.perf_counter() - began,
            routes={name: n / (2 * self._n_ratings) for name, n in routes.items() if n},
            fallbacks=sum(outcome.fallbacks for outcome in outcomes),
        )

    def settle_users(self, record: Sweep) -> Sweep:
        """Solve the users against the final items, so that folding one in gives the same scores."""
        began = time.perf_counter()
        penalties = self.penalty.used()
        outcome = self._half_sweep(0, record.sweep, penalties[0], extra_steps=_SETTLING_STEPS)
        return replace(
            record,
            objective=(outcome.squared_error + self._penalty_term(penalties)) * self.units.scale**2,
            rmse=self._rmse(outcome),
            seconds=record.seconds + time.perf_counter() - began,
        )

    def _rmse(self, outcome: Outcome) -> float:
        return self.units.scale * math.sqrt(outcome.squared_error / self.total_weight)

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

    def _has_converged(self, before: Sweep, after: Sweep) -> bool:
        """A small fall of the objective. A rise is never convergence."""
        # An objective that tends to zero keeps falling by a large share of itself.
        scale = self.units.scale * self.units.spread * float(np.finfo(self.config.dtype).eps)
        allowed = self.config.tol * before.objective + self.total_weight * scale**2
        return self.config.tol > 0 and 0 <= before.objective - after.objective <= allowed

    def run(
        self,
        progress: bool,
        callback: Callback | None,
        checkpoint: Checkpoint | None = None,
        resumed: tuple[list[Sweep], bool] | None = None,
    ) -> tuple[list[Sweep], str]:
        """Sweep until a reason to stop; return the history and that reason."""
        config, validation = self.config, self.validation
        history, same_penalty = resumed or ([], False)
        unfinished, reason = history.pop() if history else None, None
        with Bar(progress, config.max_iter - len(history), "fit", "sweep") as bar:
            while reason is None:
                if unfinished is not None:
                    record, unfinished = unfinished, None
                else:
                    same_penalty = bool(self.penalty.settled and history)
                    record = self.sweep(len(history) + 1)
                    if checkpoint is not None:
                        state = self.sides, self.penalty, validation
                        checkpoint.save([*history, record], same_penalty, *state)
                if same_penalty and self._has_converged(history[-1], record):
                    reason = "converged"
                elif record.sweep == config.max_iter:
                    reason = "max_iter"
                # A fixed number of the paper's sweeps must stay exactly that.
                if (config.method, reason) in _SETTLED_ENDINGS:
                    record = self.settle_users(record)
                if validation is not None:
                    record = validation.score(record, *self.sides)
                history.append(record)
                bar.advance(
                    rmse=record.rmse, validation=record.validation_rmse, ndcg=record.validation_ndcg
                )
                answer = callback(record) if callback is not None else None
                if answer is True or answer is np.True_:
                    reason = reason or "callback"
                if (
                    validation is not None
                    and record.sweep - validation.best_sweep >= config.patience
                ):
                    reason = reason or "validation"
        return history, reason
