"""Solving some rows of a fitted model again."""

from dataclasses import dataclass, replace

import numpy as np

from .._backends.base import Rows, Side, Step
from .._backends.cython import CythonBackend
from .._base.types import ITEMS, USERS, Integers, Reals
from .._problem.config import Config, method_of, takes
from .._problem.methods import Solver
from .._problem.rows import Interactions, Sizes
from .parameters import Parameters
from .state import State

_SAMPLE = 500_000  # of the ratings, for what needs no precision


def _safe_scale(values: Reals) -> float:
    """As in a fit, a power of 4 keeps the squares of extreme ratings within float32."""
    scale = float(4.0 ** np.round(np.log2(np.abs(values).max() or 1) / 2))
    return 1.0 if 1e-3 < scale < 1e3 else scale


def _solving_config(state: State) -> Config:
    """A sample of a few ratings could miss the new ones, and a single draw is no estimate."""
    config = replace(state.config, n_threads=state.n_threads)
    method = method_of(config)
    if method.solver is Solver.SAMPLE or not takes(config.method, "reg"):
        return replace(config, method="full", rate=None, sample_size=None)
    return config


def _prior_means(
    state: State, side: int, chosen: Integers, ratings: Interactions
) -> Parameters | None:
    features, learnt = state.features[side], state.learnt_priors[side]
    of_features = None if features is None else features.means(chosen)
    if learnt is None:
        return of_features
    of_ratings = learnt.means(ratings)
    if of_features is None:
        return of_ratings
    return Parameters(of_features.factors + of_ratings.factors, of_features.bias + of_ratings.bias)


def _solution(state: State, side: int, chosen: Integers, extra_steps: int) -> Parameters:
    """Of the chosen rows of one side, against the other."""
    solved, fixed = (state.users, state.items) if side == USERS else (state.items, state.users)
    factors, bias = solved.factors[chosen], solved.bias[chosen]
    ratings = state.seen.select(chosen, state.ids.items.size, by_column=side == ITEMS)
    if len(ratings.values) == 0:
        return Parameters(np.zeros_like(factors), bias)
    config = _solving_config(state)
    fixed_counts = state.data.counts.items if side == USERS else state.data.user_counts
    indptr, indices, values, weights = state.loss.terms(ratings, fixed_counts, config.n_threads)
    sample = slice(None, None, max(1, len(values) // _SAMPLE))
    # These only shape the preconditioner.
    totals = np.bincount(
        indices[sample], None if weights is None else weights[sample], len(fixed.bias)
    )
    scale = _safe_scale(values[sample])
    rows = Rows(indptr, indices, values if scale == 1 else values / scale, totals, weights)
    prior = state.prior(Sizes(rows.counts, rows.totals), len(fixed.bias), side)
    # The half-sweep has one penalty for all factors, so they are stretched to fit it.
    stretch = np.sqrt(prior.by_factor, dtype=factors.dtype)

    def in_units(parameters: Parameters, by_factor: Reals) -> Side:
        factors, bias = parameters
        if scale != 1 or np.any(by_factor != 1):
            factors, bias = factors * (by_factor / scale**0.5), bias / scale
        return Side(factors, bias if config.biases else None)

    means = _prior_means(state, side, chosen, ratings)
    part = in_units(Parameters(factors, bias), stretch)
    step = Step(
        fixed=in_units(fixed, 1 / stretch),
        solved=part,
        penalty=np.minimum(prior.penalty / scale, 1e24),
        bias_penalty=prior.bias_penalty,
        extra_steps=extra_steps,
        means=None if means is None else in_units(means, stretch),
    )
    if not np.isfinite(CythonBackend().prepare(rows, config)(step).squared_error):
        raise FloatingPointError(
            "the factors overflowed: new_ratings is far from the model's scale"
        )
    factors = part.factors * (scale**0.5 / stretch)
    return Parameters(factors, bias if part.bias is None else part.bias * scale)


@dataclass(frozen=True, eq=False)
class Resolver:
    """Solves rows of ``state`` in place. It is ``before`` with further ratings or features.

    A row that is a mean of draws predicts better than the solution of its regression. So such a
    row is not replaced by the new solution, but moved by as much as the solution has moved.
    """

    state: State
    before: State

    def solve(self, side: int, chosen: Integers, extra_steps: int = 0) -> None:
        if len(chosen) == 0:
            return
        factors, bias = _solution(self.state, side, chosen, extra_steps)
        if not takes(self.state.config.method, "reg"):
            before, counts = self.before, self.before.data.counts[side]
            had_ratings = np.isin(chosen, np.flatnonzero(counts))
            rows = chosen[had_ratings]
            stored, old = (before.users, before.items)[side], _solution(before, side, rows, 0)
            factors[had_ratings] += stored.factors[rows] - old.factors
            bias[had_ratings] += stored.bias[rows] - old.bias
        solved = (self.state.users, self.state.items)[side]
        solved.factors[chosen] = factors
        solved.bias[chosen] = bias
