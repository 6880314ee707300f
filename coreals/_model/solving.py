"""Solving some rows of a fitted model again."""

from dataclasses import replace

import numpy as np

from .._backends.base import Rows, Side, Step
from .._backends.cython import CythonBackend
from .._base.types import Integers, Reals
from .._problem.config import Config, method_of
from .._problem.methods import Solver
from .._problem.rows import Seen, Sizes
from .features import FeatureModel
from .parameters import Parameters
from .state import State

_SAMPLE = 500_000  # of the ratings, for what needs no precision


def _safe_scale(values: Reals) -> float:
    """As in a fit, a power of 4 keeps the squares of extreme ratings within float32."""
    scale = float(4.0 ** np.round(np.log2(np.abs(values).max() or 1) / 2))
    return 1.0 if 1e-3 < scale < 1e3 else scale


def _solving_config(state: State) -> Config:
    config = replace(state.config, n_threads=state.n_threads)
    if method_of(config).solver is Solver.SAMPLE:  # a draw of a few ratings could miss the new ones
        return replace(config, method="full", rate=None, sample_size=None)
    return config


def _solve(
    state: State,
    solved: Parameters,
    fixed: Parameters,
    chosen: Integers,
    ratings: Seen,
    fixed_counts: Integers,
    features: FeatureModel | None,
    extra_steps: int,
) -> None:
    """Solve the chosen rows of one side again, in place. ``ratings`` are theirs."""
    if len(ratings.values) == 0:
        solved.factors[chosen] = 0
        return
    config = _solving_config(state)
    indptr, indices, values, weights = state.loss.terms(ratings, fixed_counts, config.n_threads)
    sample = slice(None, None, max(1, len(values) // _SAMPLE))
    # These only shape the preconditioner.
    totals = np.bincount(
        indices[sample], None if weights is None else weights[sample], len(fixed.bias)
    )
    scale = _safe_scale(values[sample])
    root = scale**0.5

    def in_units(factors: Reals, bias: Reals) -> Side:
        if scale != 1:
            factors, bias = factors / root, bias / scale
        return Side(factors, bias if config.biases else None)

    rows = Rows(indptr, indices, values if scale == 1 else values / scale, totals, weights)
    prior = state.prior(Sizes(rows.counts, rows.totals), len(fixed.bias))
    part = in_units(solved.factors[chosen], solved.bias[chosen])
    step = Step(
        fixed=in_units(*fixed),
        solved=part,
        penalty=np.minimum(prior.penalty / scale, 1e24),
        bias_penalty=prior.bias_penalty,
        extra_steps=extra_steps,
        means=None if features is None else in_units(*features.means(chosen)),
    )
    if not np.isfinite(CythonBackend().prepare(rows, config)(step).squared_error):
        raise FloatingPointError(
            "the factors overflowed: new_ratings is far from the model's scale"
        )
    solved.factors[chosen] = part.factors * root
    if part.bias is not None:
        solved.bias[chosen] = part.bias * scale


def solve_users(state: State, chosen: Integers, extra_steps: int = 0) -> None:
    if len(chosen):
        ratings = state.seen.select(chosen, state.ids.items.size)
        _solve(
            state,
            state.users,
            state.items,
            chosen,
            ratings,
            state.data.counts.items,
            state.features.users,
            extra_steps,
        )


def solve_items(state: State, chosen: Integers, extra_steps: int = 0) -> None:
    if len(chosen):
        ratings = state.seen.select(chosen, state.ids.items.size, by_column=True)
        _solve(
            state,
            state.items,
            state.users,
            chosen,
            ratings,
            state.data.user_counts,
            state.features.items,
            extra_steps,
        )
