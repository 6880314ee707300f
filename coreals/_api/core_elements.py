"""The paper's Algorithm 1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backends.cython.flags import flag_core_elements
from .._base import checks as check
from .._base.advice import entry_point
from .._base.errors import InputError
from .._kernels.threads import default_threads
from .._problem.config import Config


@entry_point()
def core_elements(
    X: ArrayLike,
    rate: float | None = None,
    *,
    sample_size: int | None = None,
    selection: str = "column",
) -> NDArray[Any]:
    """Return a copy of a matrix with all but its core elements zeroed.

    Parameters
    ----------
    X : dense matrix
    rate : float
        Keep the ``max(1, floor(rate * n))`` largest magnitudes of every n; by default 0.15. Ties
        go to the lower index.
    sample_size : int, optional
        A fixed number to keep of each column or row, in place of ``rate``.
    selection : {"column", "row", "block"}
        Whether to select within each column, within each row, or from the whole matrix.

    Returns
    -------
    ndarray
        Of the shape and the type of X.

    Raises
    ------
    InputError
        If X is not a matrix of finite numbers.

    Examples
    --------
    >>> import coreals
    >>> coreals.core_elements([[1, -4], [-3, 2], [2, 4], [0, 1]], 0.5).tolist()
    [[0, -4], [-3, 0], [2, 4], [0, 0]]
    """
    array = np.asarray(X)
    if array.ndim != 2 or array.dtype.kind not in "biuf" or array.size == 0:
        got = (type(X).__name__, array.dtype.name, array.shape)
        check.refuse("X", got, "a dense matrix of real numbers that is not empty")
    if np.ma.is_masked(X) or not np.isfinite(array).all():
        raise InputError("X must be finite; got NaN, infinite or masked entries")
    config = Config(
        rank=array.shape[1],
        method="core",
        rate=rate,
        sample_size=sample_size,
        selection=selection,
        n_threads=default_threads(),
    )
    real = np.float32 if array.dtype == np.float32 else np.float64
    flags = flag_core_elements(np.require(array, real, ["C", "A"]), config)
    return np.where(flags[:, : config.rank], array, array.dtype.type(0))
