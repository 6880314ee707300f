"""The parts of the objective that a fit and a fitted model both need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._base.types import Doubles, Reals
from ._config import Config
from ._kernels.threads import in_spans

BIAS_PENALTY = 5.0


def strength(config: Config, counts: Reals) -> Reals:
    """f(|r|) in the implicit confidence ``1 + alpha * f(|r|)``, as a new array."""
    sizes = np.abs(counts)
    return np.log1p(sizes, out=sizes) if config.confidence == "log" else sizes


def implicit_terms(config: Config, alpha: float, counts: Reals) -> tuple[Reals, Reals]:
    """The preferences, and the confidences less 1. A negative count is a dislike."""
    preferences, weights = np.empty_like(counts), np.empty_like(counts)

    def fill(span: slice) -> None:
        np.multiply(strength(config, counts[span]), alpha, out=weights[span])
        np.greater(counts[span], 0, out=preferences[span])

    in_spans(fill, len(counts), config.n_threads)
    return preferences, weights


def row_sizes(config: Config, counts: NDArray[Any], totals: NDArray[Any], n_other: int) -> Doubles:
    """What a row's penalty grows with, given its number of ratings and their total weight."""
    if not config.implicit:
        return np.asarray(totals, np.float64)
    return np.asarray(n_other + totals if config.reg_scaling == "frequency" else counts, np.float64)
