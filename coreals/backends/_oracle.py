"""The definitions in plain NumPy, a row at a time, for the contract suite to compare with."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._types import Doubles, Reals


def core_elements(x: Reals, rate: float) -> Reals:
    s = max(1, math.floor(Fraction(str(rate)) * len(x)))
    kept = np.zeros_like(x)
    for j in range(x.shape[1]):
        largest = np.argsort(-np.abs(x[:, j]), kind="stable")[:s]
        kept[largest, j] = x[largest, j]
    return kept


def half_sweep(
    ratings: Doubles, fixed: Reals, fixed_bias: Reals | None, method: str, rate: Any, reg: float
) -> tuple[Doubles, Doubles | None]:
    """The factors and biases of the rows of ``ratings``, in which NaN is missing."""
    rank = fixed.shape[1]
    whole = core_elements(fixed, rate) if method == "fast-core" else fixed
    solved = np.zeros((len(ratings), rank + (fixed_bias is not None)))
    for i, row in enumerate(ratings):
        seen = ~np.isnan(row)
        if not seen.any():
            continue
        x, y = fixed[seen], row[seen]
        s = core_elements(x, rate) if method == "core" else whole[seen]
        penalty = np.full(rank, reg * len(y))
        if fixed_bias is not None:
            x, s = (np.column_stack([part, np.ones(len(y))]) for part in (x, s))
            y, penalty = y - fixed_bias[seen], np.append(penalty, 5)
        solved[i] = np.linalg.solve(s.T @ x + np.diag(penalty), s.T @ y)
    return solved[:, :rank], None if fixed_bias is None else solved[:, rank]


def residuals(ratings: Doubles, model: Any) -> Doubles:
    """Rating less prediction, and zero where there is no rating."""
    scores = model.user_factors.astype(np.float64) @ model.item_factors.T + model.global_mean
    return np.asarray(np.nan_to_num(ratings - scores - model.user_bias[:, None] - model.item_bias))


def objective(ratings: Doubles, model: Any, reg: float) -> float:
    seen = ~np.isnan(ratings)
    sizes = seen.sum(1) @ (model.user_factors**2).sum(1) + seen.sum(0) @ (
        model.item_factors**2
    ).sum(1)
    biases = (model.user_bias**2).sum() + (model.item_bias**2).sum()
    return float((residuals(ratings, model) ** 2).sum() + reg * sizes + 5 * biases)


def gradient(ratings: Doubles, model: Any, reg: float) -> Doubles:
    """Of the objective, in every parameter that is fitted."""
    seen, errors = ~np.isnan(ratings), residuals(ratings, model)
    users, items = model.user_factors, model.item_factors
    parts = [
        reg * seen.sum(1)[:, None] * users - errors @ items,
        reg * seen.sum(0)[:, None] * items - errors.T @ users,
    ]
    if model.config.biases:
        parts += [5 * model.user_bias - errors.sum(1), 5 * model.item_bias - errors.sum(0)]
    return 2 * np.concatenate([part.ravel() for part in parts])
