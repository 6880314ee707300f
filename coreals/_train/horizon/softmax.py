"""Softmax regression: the weights under which the items that were chosen are likeliest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.types import Doubles, Integers, Reals
from ..._kernels.threads import thread_map

_RIDGE, _RIDGE_PER_EXAMPLE = 1e-3, 3.0  # on the weights of standardized inputs
_MOST_STEPS, _TOLERANCE = 20, 2e-4
_PAIRS_AT_A_TIME = 1 << 15


class Choices(NamedTuple):
    """For each example, a run of candidates of which some were chosen."""

    bounds: Integers
    inputs: Reals  # of shape (candidates, inputs)
    targets: Doubles  # they sum to 1 in each run
    offsets: Doubles  # the logarithm of how many items each candidate stands for

    @classmethod
    def joined(cls, parts: Sequence["Choices"]) -> "Choices":
        bounds = np.r_[0, np.cumsum(np.concatenate([np.diff(part.bounds) for part in parts]))]
        columns = zip(*(part[1:] for part in parts), strict=True)
        return cls(bounds, *map(np.concatenate, columns))

    def run(self, first: int, end: int) -> "Choices":
        """Return a view of some consecutive examples."""
        span = slice(self.bounds[first], self.bounds[end])
        bounds = self.bounds[first : end + 1] - self.bounds[first]
        return Choices(bounds, self.inputs[span], self.targets[span], self.offsets[span])


def log_totals(scores: Doubles, bounds: Integers) -> Doubles:
    """Return the logarithm of the sum of the exponentials of each run, of shape (runs,)."""
    largest = np.maximum.reduceat(scores, bounds[:-1])
    return largest + np.log(
        np.add.reduceat(np.exp(scores - largest.repeat(np.diff(bounds))), bounds[:-1])
    )


def _derivatives(choices: Choices, weights: Doubles) -> tuple[float, Doubles, Doubles]:
    """Return the sum of the cross-entropies, its gradient and its Hessian."""
    bounds, inputs, targets, offsets = choices
    scores = inputs @ weights.astype(inputs.dtype) + offsets
    totals = log_totals(scores, bounds)
    shares = np.exp(scores - totals.repeat(np.diff(bounds)))
    shares = np.where(shares < 1e-12, 0, shares).astype(inputs.dtype)  # denormals are slow
    means = sp.csr_array((shares, np.arange(len(shares)), bounds)) @ inputs
    spread = inputs * np.sqrt(shares)[:, None]
    gradient = (shares - targets.astype(inputs.dtype)) @ inputs
    hessian = (spread.T @ spread).astype(np.float64) - means.T @ means
    return float(totals.sum() - targets @ scores), gradient.astype(np.float64), hessian


@dataclass(frozen=True)
class Solution:
    weights: Doubles
    hessian: Doubles

    def without(self, dropped: Integers) -> Doubles:
        """Return about the best weights of the other inputs, by one Newton step."""
        covariance = np.linalg.inv(self.hessian)
        pull = np.linalg.solve(covariance[np.ix_(dropped, dropped)], self.weights[dropped])
        weights = self.weights - covariance[:, dropped] @ pull
        weights[dropped] = 0
        return weights


def fit_softmax(
    choices: Choices,
    n_threads: int,
    least_deviations: Doubles | float = 0.0,
    start: Doubles | None = None,
    n_observations: float | None = None,
    prior: Doubles | None = None,
) -> Solution:
    """Return the weights with the least cross-entropy under a ridge, by Newton's method.

    The ridge pulls toward ``prior`` or zero, and the harder the fewer ``n_observations`` there are.
    By default, each example is one.
    """
    n_examples, n_inputs = len(choices.bounds) - 1, choices.inputs.shape[1]
    inputs = choices.inputs - choices.inputs.mean(axis=0, dtype=np.float64).astype(np.float32)
    deviations = np.sqrt(np.einsum("ij,ij->j", inputs, inputs, dtype=np.float64) / len(inputs))
    varies, deviations = deviations > 1e-6, np.maximum(deviations, least_deviations)
    scales = np.divide(1, deviations, out=np.zeros(n_inputs), where=varies)
    inputs *= scales.astype(np.float32)
    standardized = choices._replace(inputs=inputs)
    step = max(1, _PAIRS_AT_A_TIME * n_examples // len(inputs))
    runs = [standardized.run(at, min(at + step, n_examples)) for at in range(0, n_examples, step)]
    ridge = _RIDGE + _RIDGE_PER_EXAMPLE / (n_observations or n_examples)

    def objective(weights: Doubles) -> tuple[float, Doubles, Doubles]:
        parts = thread_map(lambda run: _derivatives(run, weights), runs, n_threads)
        loss, gradient, hessian = (sum(each) / n_examples for each in zip(*parts, strict=True))
        away = weights if prior is None else weights - prior * deviations
        loss += ridge / 2 * away @ away
        return loss, gradient + ridge * away, hessian + ridge * np.eye(n_inputs)

    weights = np.zeros(n_inputs) if start is None else start * deviations
    loss, gradient, hessian = objective(weights)
    reach = 1.0  # of a step, in the weights of standardized inputs
    for _ in range(_MOST_STEPS):
        move = np.linalg.solve(hessian, gradient)
        if move @ gradient < 2 * _TOLERANCE:
            break
        move *= min(1, reach / np.abs(move).max())
        found = objective(weights - move)
        if found[0] < loss:
            weights, (loss, gradient, hessian) = weights - move, found
            reach *= 1.5
        else:
            reach = np.abs(move).max() / 3
    deviations[scales == 0] = 1
    return Solution(weights * scales, hessian * np.outer(deviations, deviations))


def cross_entropy(choices: Choices, weights: Doubles) -> float:
    """Return its sum over the examples."""
    scores = choices.inputs @ weights + choices.offsets
    return float(log_totals(scores, choices.bounds).sum() - choices.targets @ scores)
