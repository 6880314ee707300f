"""Arithmetic on rows of factors that several kinds of list share."""

import numpy as np

from .._base.types import Integers, Reals


def directions(factors: Reals) -> Reals:
    """Unit vectors along the last axis. Zeros stay as they are."""
    lengths = np.sqrt(np.einsum("...j,...j->...", factors, factors, dtype=np.float64))
    return factors / np.where(lengths > 0, lengths, 1).astype(factors.dtype)[..., None]


def rows_that_hold(factors: Reals, chosen: Integers) -> tuple[Reals, Integers | slice]:
    """Rows to work on, and the places of the chosen ones among them.

    A few rows are copied out. For many, it is quicker to work on all of them.
    """
    if 2 * len(chosen) < len(factors):
        return factors[chosen], slice(None)
    return factors, chosen
