"""Solving some rows of a fitted model again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.base import Rows, Side, Step
from .._backends.cython import CythonBackend
from .._base.types import ITEMS, USERS, Doubles, Integers, Pair, Reals
from .._problem.config import Config, method_of
from .._problem.methods import Solver
from .._problem.rows import Interactions, Sizes
from .grams import Grams
from .parameters import Parameters
from .state import State
from .training_data import lengthened

_SAMPLE = 500_000  # of the ratings, for what needs no precision
_FEW = 1 / 4  # ratings for each fixed row, below which only the rows that they name are read
_STALE = 0.02  # an item is solved again once this share of its weight is newer than it is
_MOSTLY_NEW = 0.25  # such rows take extra rounds, since they move each other
_EXTRA_ROUNDS = 2
EXTRA_STEPS = 2  # for a row that starts far from its solution


def _safe_scale(values: Reals) -> float:
    """Return a power of 4 that keeps the squares of extreme ratings within float32, as in a fit."""
    scale = float(4.0 ** np.round(np.log2(np.abs(values).max() or 1) / 2))
    return 1.0 if 1e-3 < scale < 1e3 else scale


def _solving_config(state: State) -> Config:
    """Return options that solve each row for its best value, on this machine's threads.

    A sample of a few ratings could miss the new ones, and a single draw is no estimate.
    """
    config = replace(state.config, n_threads=state.n_threads)
    if method_of(config).solver is Solver.SAMPLE or not state.priors.users.rows_are_solutions:
        return replace(config, method="full", rate=None, sample_size=None)
    return config


def _ratings_of(state: State, side: int, chosen: Integers) -> Interactions:
    """Return those of some users or items, with a row for each."""
    if side == USERS or len(chosen) == 0:
        return state.interactions.take(chosen)
    return state.interactions.take_columns(chosen, state.ids.items.size, state.n_threads)


def _cold_parts(state: State, side: int, chosen: Integers) -> tuple[Integers, Doubles, Parameters]:
    """Return which chosen rows are newcomers, their cold shares, and their cold parameters."""
    features = state.features[side]
    if features is None or len(features.newcomers) == 0:
        factors, bias = state.sides[side]
        return chosen[:0], np.empty(0), Parameters(factors[:0], bias[:0])
    shares = features.cold_shares(state.data.counts.for_side(side), side)[chosen]
    places = np.flatnonzero(shares)
    return places, shares[places], state.cold_parameters(side, features.matrix[chosen[places]])


def solution_for(
    state: State,
    side: int,
    chosen: Integers,
    ratings: Interactions,
    extra_steps: int,
    grams: Grams | None = None,
) -> Parameters:
    """Return the parameters that the chosen rows would have with these ratings as their own.

    A row that had only features passes smoothly from those to its ratings.
    """
    solved = state.sides[side]
    start = Parameters(solved.factors[chosen], solved.bias[chosen])
    if len(ratings.values) == 0:
        return Parameters(np.zeros_like(start.factors), start.bias)
    means = state.priors[side].means(chosen, ratings)
    places, shares, cold = _cold_parts(state, side, chosen)
    if side == ITEMS and state.loss.covers_all_cells:
        # That hardly anyone has a new item yet would outweigh any prior. So its solution counts
        # only for the events that it has had, and its features for those that are still to come.
        to_come = shares[:, None] * cold.factors
        start.factors[places] -= to_come
        solution = _solve(state, side, start, ratings, means, extra_steps, grams)
        solution.factors[places] += to_come
        return solution
    if means is not None:
        means.factors[places] += shares[:, None] * (cold.factors - means.factors[places])
        means.bias[places] += shares * (cold.bias - means.bias[places])
    return _solve(state, side, start, ratings, means, extra_steps, grams)


def _with_rest_of(part: Parameters, gram: Doubles) -> Parameters:
    """Return some rows of a side, and then a few that give them the Gram matrix of all of it."""
    rows = part.factors.astype(np.float64)
    values, vectors = np.linalg.eigh(gram - rows.T @ rows)
    rest = np.sqrt(values.clip(0))[:, None] * vectors.T
    factors = np.vstack([part.factors, rest.astype(part.factors.dtype)])
    return Parameters(factors, lengthened(part.bias, len(factors)))


def _solve(
    state: State,
    side: int,
    start: Parameters,
    ratings: Interactions,
    means: Parameters | None,
    extra_steps: int,
    grams: Grams | None,
) -> Parameters:
    """Return the solutions of some rows' regressions, given their ratings and prior means."""
    (factors, bias), fixed = start, state.sides[1 - side]
    config = _solving_config(state)
    fixed_counts = state.data.counts.items if side == USERS else state.data.user_counts
    indptr, indices, values, weights = state.loss.terms(ratings, fixed_counts, config.n_threads)
    if method_of(config).sketches_once:
        kept = state.sketched_rows(1 - side, indices)
        fixed = Parameters(fixed.factors[kept], fixed.bias[kept])
        indices = np.searchsorted(kept, indices).astype(np.int32)
    elif config.rate is None and len(indices) < _FEW * len(fixed.bias):
        kept, places = np.unique(indices, return_inverse=True)
        indices = places.astype(np.int32)
        fixed = Parameters(fixed.factors[kept], fixed.bias[kept])
        if state.loss.covers_all_cells:
            fixed = _with_rest_of(fixed, (grams or Grams(state, state)).of_side(1 - side))
    sample = slice(None, None, max(1, len(values) // _SAMPLE))
    # These only shape the preconditioner.
    totals = np.bincount(
        indices[sample], None if weights is None else weights[sample], len(fixed.bias)
    )
    scale = _safe_scale(values[sample])
    rows = Rows(indptr, indices, values if scale == 1 else values / scale, totals, weights)
    penalties = state.penalties(Sizes(rows.counts, rows.totals), side)
    # The half-sweep has one penalty for all factors, so they are stretched to fit it.
    stretch = np.sqrt(penalties.by_factor, dtype=factors.dtype)

    def in_units(parameters: Parameters, by_factor: Reals) -> Side:
        factors, bias = parameters
        if scale != 1 or np.any(by_factor != 1):
            factors, bias = factors * (by_factor / scale**0.5), bias / scale
        return Side(factors, bias if config.biases else None)

    part = in_units(Parameters(factors, bias), stretch)
    step = Step(
        fixed=in_units(fixed, 1 / stretch),
        solved=part,
        penalty=np.minimum(penalties.penalty / scale, 1e24),
        bias_penalty=penalties.bias_penalty,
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
class RowUpdater:
    """Solves rows of ``state`` in place. It is ``before`` with further ratings or features."""

    state: State
    before: State
    grams: Grams

    def _new_rows(
        self, side: int, chosen: Integers, ratings: Interactions, extra_steps: int
    ) -> Parameters:
        return solution_for(self.state, side, chosen, ratings, extra_steps, self.grams)

    def solve(
        self, side: int, chosen: Integers, extra_steps: int = 0, ratings: Interactions | None = None
    ) -> None:
        """``ratings`` are those of the chosen rows, if they are at hand."""
        if len(chosen):
            factors, bias = self.state.sides[side]
            if ratings is None:
                ratings = _ratings_of(self.state, side, chosen)
            new = self._new_rows(side, chosen, ratings, extra_steps)
            self.grams.replace_rows(side, factors[chosen], new.factors)
            factors[chosen], bias[chosen] = new

    def take_in(self, arrived: Pair[Any], pending: Doubles) -> Integers:
        """Solve the rows at which enough weight has arrived, and return the items among them."""
        totals = self.state.data.totals
        young_users = np.flatnonzero(arrived.users > _MOSTLY_NEW * totals.users)
        young_items = np.flatnonzero(arrived.items > _MOSTLY_NEW * totals.items)
        stale_items = np.flatnonzero(pending > _STALE * totals.items)
        # Finding an item's ratings takes a pass over all, and every young item is stale.
        of_stale = _ratings_of(self.state, ITEMS, stale_items)
        of_young = of_stale.take(np.searchsorted(stale_items, young_items))
        for _ in range(_EXTRA_ROUNDS):
            self.solve(USERS, young_users, EXTRA_STEPS)
            self.solve(ITEMS, young_items, EXTRA_STEPS, of_young)
        self.solve(ITEMS, stale_items, 0, of_stale)
        self.solve(USERS, np.flatnonzero(arrived.users))
        return stale_items


class ShiftingUpdater(RowUpdater):
    """For rows that predict better than the solutions of their regressions, as means of draws do.

    Such a row is not replaced by its new solution, but moved by as much as the solution has moved.
    """

    def _new_rows(
        self, side: int, chosen: Integers, ratings: Interactions, extra_steps: int
    ) -> Parameters:
        factors, bias = solution_for(self.state, side, chosen, ratings, extra_steps)
        had_ratings = np.isin(chosen, np.flatnonzero(self.before.data.counts.for_side(side)))
        rows = chosen[had_ratings]
        stored = self.before.sides[side]
        old = solution_for(self.before, side, rows, _ratings_of(self.before, side, rows), 0)
        factors[had_ratings] += stored.factors[rows] - old.factors
        bias[had_ratings] += stored.bias[rows] - old.bias
        return Parameters(factors, bias)

    def take_in(self, arrived: Pair[Any], pending: Doubles) -> Integers:
        # The rows move only by what this update brings, so none may be put off. Further rounds
        # would let users and items fit each other's noise, which the penalties do not allow for.
        items = np.flatnonzero(arrived.items)
        self.solve(USERS, np.flatnonzero(arrived.users))
        self.solve(ITEMS, items)
        return items


def updater_for(state: State, before: State) -> RowUpdater:
    kind = RowUpdater if state.priors.users.rows_are_solutions else ShiftingUpdater
    return kind(state, before, Grams(state, before))
