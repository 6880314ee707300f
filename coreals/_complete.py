"""Filling in matrices and images."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from ._base import checks as check
from ._base.memory import require_memory
from ._data.convert import is_table
from ._data.ratings import Ratings
from ._fit.api import fit

_MOST_RANK = 96
_BLOCK = 1 << 22


def _with_nans(X: Any, mask: ArrayLike | None) -> NDArray[Any]:
    """A floating-point copy, in which NaN marks all that is missing."""
    if is_table(X):  # here a table is a matrix
        X = np.asarray(X)
    if sp.issparse(X):
        cells = Ratings(X).matrix.tocoo()
        require_memory(20 * X.shape[0] * X.shape[1], f"a dense {X.shape} matrix", "use fit instead")
        X = np.full(cells.shape, np.nan, cells.dtype)
        X[cells.row, cells.col] = cells.data
    array = np.ma.asarray(X)
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf":
        allowed = "a matrix, or an image of height by width by channels, of real numbers"
        check.refuse("X", (array.dtype.name, array.shape), allowed)
    filled = np.array(
        array.data, np.float32 if array.dtype == np.float32 else np.float64, order="C"
    )
    filled[np.ma.getmaskarray(array)] = np.nan
    if mask is not None:
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape not in (array.shape, array.shape[:2]):
            check.refuse(
                "mask", (mask.dtype.name, mask.shape), f"boolean, of shape {array.shape[:2]}"
            )
        filled[mask] = np.nan
    return filled


def complete(
    X: Any, rank: int | None = None, *, mask: ArrayLike | None = None, **options: Any
) -> NDArray[Any]:
    """Fill the missing entries of a matrix, or of a grey or colour image.

    The channels of an image are laid side by side, so that they share the factors of its rows.

    Parameters
    ----------
    X : array of shape (height, width) or (height, width, channels), or sparse matrix
        NaN, masked or unstored entries are missing.
    rank : int, optional
        By default 96, or the shorter side if that is less. The automatic penalty removes the
        components that the data does not support.
    mask : boolean array, optional
        True where an entry, or a whole pixel, is missing too.
    **options
        Passed to :func:`fit`.

    Returns
    -------
    ndarray
        Of the same shape, with the observed values unchanged: float32 if X is, otherwise float64.
        The filled values are not clipped to any range.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.outer(np.arange(1.0, 21), np.arange(1.0, 21))
    >>> table[9, 9] = np.nan
    >>> round(complete(table)[9, 9])
    100
    """
    if options.get("feedback", "explicit") != "explicit":
        check.refuse("feedback", options["feedback"], "'explicit', to fill in values")
    filled = _with_nans(X, mask)
    matrix = filled.reshape(len(filled), int(np.prod(filled.shape[1:])))
    if np.isnan(matrix).all():
        raise ValueError(
            f"X must have at least one observed entry; got none, in shape {filled.shape}"
        )
    model = fit(matrix, min(_MOST_RANK, *matrix.shape) if rank is None else rank, **options)

    height = max(1, _BLOCK // matrix.shape[1])
    for first in range(0, len(matrix), height):
        block = matrix[first : first + height]
        rows, columns = np.nonzero(np.isnan(block))
        block[rows, columns] = model.predict(first + rows, columns)
    return filled
