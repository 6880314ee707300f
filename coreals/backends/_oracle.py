"""The definitions in plain NumPy, a row at a time, for the contract suite to compare with."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._backends.base import Rows, Side, Step
from .._base.types import Doubles, Reals


def core_elements(x: Reals, rate: Any, selection: str = "column") -> Reals:
    """Return x with only its core elements. ``rate`` is a float, or an integer sample size."""
    lines = {"column": x.T, "row": x, "block": x.reshape(1, -1)}[selection]
    if isinstance(rate, int):
        s = rate * (x.shape[1] if selection == "block" else 1)
    else:
        s = max(1, math.floor(Fraction(str(rate)) * lines.shape[1]))
    kept = np.zeros_like(lines)
    for line, out in zip(lines, kept, strict=True):
        largest = np.argsort(-np.abs(line), kind="stable")[:s]
        out[largest] = line[largest]
    return kept.T if selection == "column" else kept.reshape(x.shape)


def half_sweep(
    ratings: Doubles,
    fixed: Reals,
    fixed_bias: Reals | None,
    method: str,
    rate: Any,
    reg: float,
    selection: str = "column",
    weights: Doubles | None = None,
) -> tuple[Doubles, Doubles | None]:
    """Return the factors and biases of the rows of ``ratings``, in which NaN is missing."""
    rank = fixed.shape[1]
    fixed_sketch = core_elements(fixed, rate, selection) if method == "fast-core" else fixed
    solved = np.zeros((len(ratings), rank if fixed_bias is None else rank + 1))
    for i, row in enumerate(ratings):
        seen = ~np.isnan(row)
        w = np.ones(seen.sum()) if weights is None else weights[i, seen]
        if not w.any():
            continue
        x, y = fixed[seen], row[seen]
        s = core_elements(x, rate, selection) if method == "core" else fixed_sketch[seen]
        penalty = np.full(rank, reg * w.sum())
        if fixed_bias is not None:
            x, s = (np.column_stack([part, np.ones(len(y))]) for part in (x, s))
            y = y - fixed_bias[seen]
            penalty = np.append(penalty, 5)
        solved[i] = np.linalg.solve(s.T * w @ x + np.diag(penalty), s.T * w @ y)
    return solved[:, :rank], None if fixed_bias is None else solved[:, rank]


def implicit_terms(counts: Doubles, config: Any) -> tuple[Reals, Doubles, Doubles, Doubles]:
    """Return every cell's preference and confidence, and each user's and item's penalty."""
    size = np.abs(counts) if config.confidence == "linear" else np.log(1 + np.abs(counts))
    confidence = 1 + config.alpha * size
    basis = {"none": np.ones_like(counts), "count": counts != 0, "frequency": confidence}
    reduce: Any = np.max if config.reg_scaling == "none" else np.sum
    users, items = (config.reg * reduce(basis[config.reg_scaling], axis) for axis in (1, 0))
    return 1.0 * (counts > 0), confidence, users, items


def implicit_half_sweep(counts: Doubles, fixed: Reals, config: Any) -> Doubles:
    """Return the rows' factors: over every cell for ``full``, and by definition for a sketch."""
    preference, confidence, penalty, _ = implicit_terms(counts, config)
    fixed_sketch = core_elements(fixed, config.rate) if config.method == "fast-core" else fixed
    solved = np.zeros((len(counts), fixed.shape[1]))
    for i in np.flatnonzero(counts.any(axis=1)):
        p = preference[i]
        c = confidence[i]
        seen = counts[i] != 0
        a = fixed.T * c @ fixed
        b = fixed.T @ (c * p)
        if config.method != "full":
            x = fixed[seen]
            d = c[seen] - 1
            s = core_elements(x, config.rate) if config.method == "core" else fixed_sketch[seen]
            a = fixed.T @ fixed + s.T * d @ x
            b = x.T @ p[seen] + s.T * d @ p[seen]
        solved[i] = np.linalg.solve(a + penalty[i] * np.eye(len(a)), b)
    return solved


def implicit_objective(counts: Doubles, model: Any) -> tuple[float, Doubles]:
    """Return the objective over every cell, and its gradient, of shape (users + items, rank)."""
    preference, confidence, user_penalty, item_penalty = implicit_terms(counts, model.config)
    users, items = model.user_factors, model.item_factors
    errors = preference - users @ items.T
    value = (
        (confidence * errors**2).sum()
        + user_penalty @ (users**2).sum(1)
        + item_penalty @ (items**2).sum(1)
    )
    slopes = [
        user_penalty[:, None] * users - (confidence * errors) @ items,
        item_penalty[:, None] * items - (confidence * errors).T @ users,
    ]
    return float(value), 2 * np.concatenate(slopes)


def residuals(ratings: Doubles, model: Any) -> Doubles:
    """Return rating less prediction, of shape (users, items), and zero where there is no rating."""
    scores = model.user_factors.astype(np.float64) @ model.item_factors.T + model.global_mean
    return np.asarray(np.nan_to_num(ratings - scores - model.user_bias[:, None] - model.item_bias))


def objective(ratings: Doubles, model: Any, reg: float) -> float:
    seen = ~np.isnan(ratings)
    weighted_norms = seen.sum(1) @ (model.user_factors**2).sum(1)
    weighted_norms += seen.sum(0) @ (model.item_factors**2).sum(1)
    biases = (model.user_bias**2).sum() + (model.item_bias**2).sum()
    return float((residuals(ratings, model) ** 2).sum() + reg * weighted_norms + 5 * biases)


def gradient(ratings: Doubles, model: Any, reg: float, weights: Any = 1) -> Doubles:
    """Return the objective's flat gradient: in user factors, item factors, and then any biases."""
    mass = np.where(np.isnan(ratings), 0, weights)
    errors = weights * residuals(ratings, model)
    users, items = model.user_factors, model.item_factors
    parts = [
        reg * mass.sum(1)[:, None] * users - errors @ items,
        reg * mass.sum(0)[:, None] * items - errors.T @ users,
    ]
    if model.config.biases:
        parts += [5 * model.user_bias - errors.sum(1), 5 * model.item_bias - errors.sum(0)]
    return 2 * np.concatenate([part.ravel() for part in parts])


class CopiesOfOneRow:
    """Rows that all have the same six weighted ratings and prior, at rank 3 with biases."""

    def __init__(self, n_rows: int, offset: float = 0) -> None:
        """Draw the row's data. ``offset`` is the mean of the fixed factors."""
        rng = np.random.default_rng(0)
        self.weights = rng.uniform(0.5, 2, 6)
        fixed_bias = rng.normal(size=6)
        self._fixed = Side(rng.normal(offset, size=(6, 3)), fixed_bias)
        self.design = np.c_[self._fixed.factors, np.ones(6)]
        self.targets = rng.normal(size=6)
        self._mean = rng.normal(size=4)
        self._penalties = np.array([1.5, 1.5, 1.5, 0.7])
        self._solved = Side(np.zeros((n_rows, 3)), np.zeros(n_rows))
        self.ratings = Rows(
            6 * np.arange(n_rows + 1),
            np.tile(np.arange(6, dtype=np.int32), n_rows),
            np.tile(self.targets + fixed_bias, n_rows),
            n_rows * self.weights,
            np.tile(self.weights, n_rows),
        )

    def step(self, **more: Any) -> Step:
        n_rows = len(self._solved.factors)
        return Step(
            fixed=self._fixed,
            solved=self._solved,
            penalty=np.full(n_rows, self._penalties[0]),
            bias_penalty=self._penalties[-1],
            means=Side(np.tile(self._mean[:3], (n_rows, 1)), np.full(n_rows, self._mean[3])),
            **more,
        )

    def solutions(self) -> Doubles:
        return np.c_[self._solved.factors, self._solved.bias]

    def posterior(self, precisions: Any) -> tuple[Doubles, Doubles]:
        """Return the mean, of shape (4,), and the inverse of the covariance, of shape (4, 4)."""
        weighted = self.design.T * self.weights * precisions
        matrix = weighted @ self.design + np.diag(self._penalties)
        right = weighted @ self.targets + self._penalties * self._mean
        return np.linalg.solve(matrix, right), matrix
