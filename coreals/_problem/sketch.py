"""How many elements a sketch keeps, or how many ratings a sample draws."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.public import public
from .._base.types import Integers
from .config import Config


@public("coreals.backends")
def sketch_size(rate: float, n: ArrayLike) -> Integers:
    """Return ``max(1, floor(rate * n))``, reading the rate as the decimal that was typed.

    Parameters
    ----------
    rate : float
    n : int or array of int

    Returns
    -------
    ndarray of int
        Of the shape of ``n``.

    Examples
    --------
    >>> from coreals.backends import sketch_size
    >>> sketch_size(0.29, [100, 3]).tolist()  # 0.29 * 100 is 28.999999999999996
    [29, 1]
    """
    product = rate * np.asarray(n) * (1 + 4 * np.finfo(np.float64).eps)
    return np.asarray(np.maximum(1, np.floor(product)), dtype=np.int64)


def n_kept(config: Config, n: ArrayLike, columns: int = 1) -> Integers:
    """Return how many of n by ``columns`` elements to keep, by ``rate`` or by ``sample_size``."""
    if config.sample_size is not None:
        return np.asarray(np.minimum(n, np.int64(config.sample_size)) * columns, dtype=np.int64)
    return sketch_size(config.rate or 1, np.multiply(n, columns, dtype=np.int64))
