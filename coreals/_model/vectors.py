"""Arithmetic on rows of factors that several kinds of list share."""

import numpy as np

from .._base.types import Reals


def directions(factors: Reals) -> Reals:
    """Return unit vectors along the last axis. Zeros stay as they are."""
    lengths = np.sqrt(np.einsum("...j,...j->...", factors, factors, dtype=np.float64))
    return factors / np.where(lengths > 0, lengths, 1).astype(factors.dtype)[..., None]
