"""What a model must beat: biases alone, and popularity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._model.scorer import Scorer
from .._model.state import State
from .._problem.prior import BIAS_PENALTY

_SWEEPS = 6


def training_mean(state: State) -> float:
    seen = state.interactions
    if state.config.biases:
        return state.global_mean
    return float(np.average(seen.values.astype(np.float64), weights=seen.weights))


def bias_baseline(state: State) -> Scorer:
    """The least-squares biases, under the penalty that a fit puts on them."""
    seen = state.interactions
    mean = training_mean(state)
    centred = seen.values.astype(np.float64) + (state.global_mean - mean)
    n_users, n_items = state.ids.users.size, state.ids.items.size
    user_of = np.repeat(np.arange(n_users), np.diff(seen.indptr))
    item_of = seen.indices.astype(np.int64)
    user_totals = np.bincount(user_of, seen.weights, n_users)
    item_totals = np.bincount(item_of, seen.weights, n_items)

    def solve(owners: Integers, residuals: Doubles, totals: NDArray[Any]) -> Doubles:
        weighted = residuals if seen.weights is None else residuals * seen.weights
        return np.bincount(owners, weighted, len(totals)) / (totals + BIAS_PENALTY)

    users = np.zeros(n_users)
    for _ in range(_SWEEPS):
        items = solve(item_of, centred - users[user_of], item_totals)
        users = solve(user_of, centred - items[item_of], user_totals)
    return Scorer.from_biases(users, items, mean)


def popularity_baseline(state: State) -> Scorer:
    return Scorer.from_biases(np.zeros(state.ids.users.size), state.data.popularity)
