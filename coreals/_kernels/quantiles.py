"""The table from which the kernels take normal numbers."""

import functools

import numpy as np

from .._base.types import Reals

N_QUANTILES = 1 << 12  # as in tiles.h; the table stays in the fastest cache


@functools.cache
def normal_quantiles(dtype: str) -> Reals:
    """Return N_QUANTILES equally likely values, whose mean is 0 and whose variance is 1."""
    from scipy.special import ndtri  # slow to import

    quantiles = ndtri((np.arange(N_QUANTILES) + 0.5) / N_QUANTILES)
    return np.asarray(quantiles / quantiles.std(), dtype)
