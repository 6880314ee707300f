"""What a model must beat: biases alone, and popularity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._model.scorer import Scorer
from .._model.state import State
from .._problem.prior import BIAS_PENALTY

_SWEEPS = 6


def bias_baseline(state: State) -> Scorer:
    """Return the least-squares biases, under the penalty that a fit puts on them."""
    seen = state.interactions
    mean = state.global_mean + float(
        np.average(seen.values.astype(np.float64), weights=seen.weights)
    )
    centred = seen.values.astype(np.float64) + (state.global_mean - mean)
    n_users, n_items = state.ids.users.size, state.ids.items.size
    user_rows = np.repeat(np.arange(n_users), np.diff(seen.indptr))
    item_rows = seen.indices.astype(np.int64)
    user_totals = np.bincount(user_rows, seen.weights, n_users)
    item_totals = np.bincount(item_rows, seen.weights, n_items)

    def solve(owners: Integers, residuals: Doubles, totals: NDArray[Any]) -> Doubles:
        weighted = residuals if seen.weights is None else residuals * seen.weights
        return np.bincount(owners, weighted, len(totals)) / (totals + BIAS_PENALTY)

    users = np.zeros(n_users)
    for _ in range(_SWEEPS):
        items = solve(item_rows, centred - users[user_rows], item_totals)
        users = solve(user_rows, centred - items[item_rows], user_totals)
    return Scorer.from_biases(users, items, mean)


def popularity_baseline(state: State) -> Scorer:
    """Return the items' numbers of ratings, whatever weights or decay the model has."""
    n_users = state.ids.users.size
    return Scorer.from_biases(np.zeros(n_users), state.data.counts.liked / n_users)
