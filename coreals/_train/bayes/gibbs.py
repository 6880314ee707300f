"""The trainer of ``method="bayes"``: it runs the sampler, and averages its draws."""

import math
import time
from dataclasses import replace

import numpy as np

from ..._backends.base import Side, total_of
from ..._base.container import Arrays
from ..._base.types import ITEMS, USERS, Doubles, Pair, Reals
from ..._model.prior import Prior
from ..._model.state import State
from ..._model.sweep import Sweep
from ..._problem.rows import Interactions
from ..outcome import StateBuilder
from ..trainer import FitInputs, TrainerState, Training
from .average import Average
from .initialization import new_sampler, sample_of, scores
from .summary import as_side, centred, features_for_validation, learnt_prior

_FIRST_CHECK = 25  # sweeps; the later checks come each time that their number has doubled


def _is_check(number: int) -> bool:
    multiple, rest = divmod(number, _FIRST_CHECK)
    return rest == 0 and multiple.bit_count() == 1


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}_{name}": array for name, array in arrays.items()}


class GibbsTrainer:
    is_steady = True

    def __init__(self, inputs: FitInputs, saved: TrainerState | None) -> None:
        config, ratings = inputs.config, inputs.problem.ratings
        assert isinstance(
            ratings, Interactions
        )  # a backend that keeps them from us lacks this method
        self.config = config
        self._inputs = inputs
        self._ratings = ratings
        self._sampler = new_sampler(inputs, ratings, warms_up=saved is None)
        self._average = Average(self._sampler, config, inputs.problem.sizes)
        self._build_state = StateBuilder(inputs)

        # Cells like those that will be asked for: the user of one rating, and the item of another.
        places, users = sample_of(ratings, config.random_state)
        self._probes = Pair(users, ratings.indices[places[::-1]])
        self._checked_scores = np.full(len(users), np.inf)
        self._has_converged = False
        if saved is not None:
            saved.restore(self._arrays())
            numbers = saved.numbers["chain"]
            # Before format 5, the weights were not divided by their unit.
            rescaling = inputs.problem.weight_unit / numbers.get("weight_unit", 1.0)
            self._average.arrays()["noise_variance"] /= rescaling
            self._sampler.noise.level = numbers["noise_level"] * rescaling
            self._sampler.noise.degrees = numbers["noise_degrees"]
            self._has_converged = numbers["converged"]

    def _arrays(self) -> Arrays:
        sampler = self._sampler
        return {
            "user_draw": sampler.rows.users,
            "item_draw": sampler.rows.items,
            "user_precisions": sampler.noise.user_precision,
            "checked_scores": self._checked_scores,
            **_prefixed("user_prior", sampler.hierarchies.users.arrays()),
            **_prefixed("item_prior", sampler.hierarchies.items.arrays()),
            **_prefixed("sum", self._average.arrays()),
        }

    def saved_state(self) -> TrainerState:
        noise = self._sampler.noise
        numbers = {
            "noise_level": noise.level,
            "noise_degrees": noise.degrees,
            "weight_unit": self._inputs.problem.weight_unit,
            "converged": self._has_converged,
        }
        return TrainerState({"chain": numbers}, self._arrays())

    def _probe_scores(self) -> Doubles:
        users, items = (self._average.rows(side, self._probes[side]) for side in (0, 1))
        return scores(users, items, self.config.rank)

    def _check(self) -> None:
        """Estimate the Monte Carlo error, from how far the scores moved since the last check."""
        now = self._probe_scores()
        moved = float(np.mean(np.square(now - self._checked_scores)))
        self._has_converged = bool(moved <= self.config.tol * self._average.noise_variance)
        self._checked_scores[:] = now

    def sweep(self, previous: Sweep | None) -> Sweep:
        began = time.perf_counter()
        number = 1 if previous is None else previous.sweep + 1
        rng = np.random.default_rng([self.config.random_state, number])
        user_outcome, item_outcome = self._sampler.sweep(rng, number)
        if not math.isfinite(item_outcome.squared_error):
            raise FloatingPointError(f"the factors overflowed in sweep {number}")
        self._average.add(self._sampler, weight=number)
        if _is_check(number):
            self._check()

        counts, totals = self._inputs.problem.sizes.users
        scale = self._inputs.problem.units.scale
        both = total_of([user_outcome, item_outcome])
        return Sweep(
            sweep=number,
            objective=item_outcome.squared_error * scale**2,
            rmse=scale * math.sqrt(item_outcome.squared_error / totals.sum()),
            midway_rmse=scale * math.sqrt(user_outcome.squared_error / totals.sum()),
            penalty_per_rating=0.0,
            penalty_per_row=0.0,
            seconds=time.perf_counter() - began,
            routes={name: n / (2 * int(counts.sum())) for name, n in both.routes.items()},
            fallbacks=both.fallbacks,
        )

    def has_converged(self, before: Sweep, after: Sweep) -> bool:
        return self._has_converged and _is_check(after.sweep)

    def finalize(self, record: Sweep, reason: str) -> Sweep:
        return record

    @property
    def sides(self) -> Pair[Side]:
        users, items = (as_side(self._average.rows(side), self.config) for side in (0, 1))
        return Pair(users, items)

    def _state(self, sides: Pair[Side], priors: Pair[Prior], shift: float) -> State:
        state = self._build_state(sides, priors)
        return replace(state, global_mean=state.global_mean + shift * state.scale)

    def as_model(self, sides: Pair[Side]) -> State:
        sides, shift = centred(sides, self._inputs.problem.sizes)
        features = (
            features_for_validation(self._inputs, sides, side, shift) for side in (USERS, ITEMS)
        )
        priors = Pair(*(Prior(features=each, is_centred=False) for each in features))
        return self._state(sides, priors, shift)

    def final_model(self, sides: Pair[Side]) -> State:
        sides, shift = centred(sides, self._inputs.problem.sizes)
        values: Reals = self._ratings.values
        values -= shift
        # Not every sweep has done this, and a resumed fit must end as an unbroken one does.
        self._sampler.hierarchies.users.set_precisions(self._sampler.noise.user_precision)
        users, items = (
            learnt_prior(self._inputs, sides, side, self._sampler, self._average)
            for side in (USERS, ITEMS)
        )
        return self._state(sides, Pair(users, items), shift)


def begin_gibbs(inputs: FitInputs, saved: TrainerState | None) -> Training:
    chain = GibbsTrainer(inputs, saved)
    return Training(chain, chain.as_model, chain.final_model)
