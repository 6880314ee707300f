"""Filling in matrices, tables and images."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._base import checks as check
from .._base.advice import entry_point, offer, warn, with_remedies, without
from .._base.errors import InputError
from .._base.memory import require_memory
from .._base.types import Doubles, Pair, Reals
from .._data.convert import is_frame
from .._data.ratings import Ratings
from .._problem.config import FIT_KEYWORDS
from .features import by_position
from .fit import fit

_MOST_RANK = 96
_BLOCK = 1 << 22
_LEAST_FOR_A_SPREAD = 4  # observed entries in a column
_OTHER_UNITS = 3  # columns whose spreads differ by this factor may be in different units
_LEAST_FOR_A_TRIAL = 50  # held-out entries
_CLEAR_GAIN = 0.2  # in the log of a column's squared error, which is a tenth of its RMSE


def _from_sparse(X: Any) -> Reals:
    cells = Ratings(X).matrix.tocoo()
    require_memory(20 * X.shape[0] * X.shape[1], f"a dense {X.shape} matrix", "use fit instead")
    dense = np.full(cells.shape, np.nan, cells.dtype)
    dense[cells.row, cells.col] = cells.data
    return dense


def _with_nans(X: Any, mask: ArrayLike | None) -> Reals:
    """Return a floating-point copy, in which NaN marks all that is missing."""
    if is_frame(X) and hasattr(X, "columns"):
        from .._data.tables.frames import as_matrix  # it imports Arrow

        X = as_matrix(X)
    elif sp.issparse(X):
        X = _from_sparse(X)
    array = np.ma.asarray(X)
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf":
        allowed = "a matrix, or an image of height by width by channels, of real numbers"
        check.refuse("X", (array.dtype.name, array.shape), allowed)
    real = np.float32 if array.dtype == np.float32 else np.float64
    filled: Reals = np.array(array.data, real, order="C")
    filled[np.ma.getmaskarray(array)] = np.nan
    if mask is not None:
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape not in (array.shape, array.shape[:2]):
            allowed = f"boolean, of shape {array.shape[:2]}"
            check.refuse("mask", (mask.dtype.name, mask.shape), allowed)
        filled[mask] = np.nan
    return filled


def _fill(matrix: Reals, rank: int, options: dict[str, Any]) -> None:
    """Replace its NaNs by the predictions of a fit."""
    ratings = Ratings(matrix, duplicates=options.get("duplicates"))
    with without(["feedback"]):
        model = fit(ratings, rank, **options | {"feedback": "explicit", "duplicates": None})
    height = max(1, _BLOCK // matrix.shape[1])
    for first in range(0, len(matrix), height):
        block = matrix[first : first + height]
        rows, columns = np.nonzero(np.isnan(block))
        block[rows, columns] = model.predict(first + rows, columns)


class _ColumnUnits(NamedTuple):
    means: Doubles
    spreads: Doubles
    are_known: NDArray[np.bool_]  # where enough entries were observed to tell the spread

    @classmethod
    def of(cls, matrix: Reals) -> "_ColumnUnits":
        observed = np.ma.masked_invalid(matrix)
        means = observed.mean(axis=0, dtype=np.float64)
        spreads = observed.std(axis=0, dtype=np.float64).filled(0)
        are_known = (observed.count(axis=0) >= _LEAST_FOR_A_SPREAD) & (spreads > 0)
        return cls(means.filled(means.mean()), spreads, are_known)

    def differ(self) -> bool:
        """Return whether the columns' spreads are unlike, or their means far apart for those."""
        if self.are_known.sum() < 2:
            return False
        spreads, means = self.spreads[self.are_known], self.means[self.are_known]
        have_unlike_spreads = spreads.max() > _OTHER_UNITS * spreads.min()
        return bool(have_unlike_spreads or np.ptp(means) > 3 * _OTHER_UNITS * np.median(spreads))


def _fill_standardized(matrix: Reals, rank: int, options: dict[str, Any]) -> None:
    """The same, with each column in units of its own spread."""
    units = _ColumnUnits.of(matrix)
    standardized = (matrix - units.means) / np.where(units.spreads > 0, units.spreads, 1)
    _fill(standardized, rank, options)
    np.copyto(matrix, standardized * units.spreads + units.means, where=np.isnan(matrix))


def _gains_from_standardizing(matrix: Reals, rank: int, options: dict[str, Any]) -> bool:
    """Try both ways on a tenth of the observed entries. Each column has an equal say."""
    # Only the observed are drawn: the gaps may come from the very numbers that this seed gives.
    is_test = ~np.isnan(matrix)
    is_test[is_test.copy()] = np.random.default_rng(0).random(is_test.sum()) < 0.1
    if is_test.sum() < _LEAST_FOR_A_TRIAL:
        return True

    def log_errors(fill: Any) -> Doubles:
        trial = np.where(is_test, np.nan, matrix)
        fill(trial, rank, options | {"progress": False})
        errors = np.square(trial - matrix, dtype=np.float64).sum(axis=0, where=is_test)
        return np.log(errors + np.finfo(np.float64).tiny)

    gains = (log_errors(_fill) - log_errors(_fill_standardized))[is_test.any(axis=0)]
    return bool(np.clip(gains, -5, 5).mean() > _CLEAR_GAIN)


def _depends_on_units(options: dict[str, Any]) -> bool:
    """Return whether an option is in the units of X or shows them, so X must stay as it is."""
    has_penalty_or_start = any(
        not isinstance(options.get(name, "auto"), str) for name in ("reg", "init")
    )
    is_watched = any(
        options.get(name) is not None for name in ("validation", "callback", "checkpoint")
    )
    return has_penalty_or_start or is_watched or bool(options.get("nonnegative"))


def _should_standardize(matrix: Reals, rank: int, options: dict[str, Any]) -> bool:
    if _depends_on_units(options) or np.isinf(matrix).any():
        return False
    return _ColumnUnits.of(matrix).differ() and _gains_from_standardizing(matrix, rank, options)


@entry_point(passes_on=FIT_KEYWORDS)
def complete(
    X: Any, rank: int | None = None, *, mask: ArrayLike | None = None, **options: Any
) -> NDArray[Any]:
    """Fill the missing entries of a matrix, a table of numbers, or a grey or colour image.

    The channels of an image are laid side by side, so that they share the factors of its rows.
    Columns that seem to be in different units are each put on their own scale, if that predicts a
    sample of the observed entries clearly better. A number for ``reg`` keeps the units as they are.

    Parameters
    ----------
    X : array of shape (height, width) or (height, width, channels), frame, or sparse matrix
        NaN, null, masked or unstored entries are missing.
    rank : int, optional
        By default 96, or the shorter side if that is less. Automatic regularization removes the
        components that the data does not support.
    mask : boolean array, optional
        True where an entry, or a whole pixel, is missing too.
    **options
        Passed to :func:`fit`. The rows are its users and the columns its items, and features may
        be keyed by the labels of a frame.

    Returns
    -------
    ndarray
        Of the same shape, with the observed values unchanged: float32 if X is, otherwise float64.
        The filled values are not clipped to any range.

    Raises
    ------
    InputError
        If X has no observed entry, or a column that is not numbers.

    Examples
    --------
    >>> import coreals, numpy as np
    >>> table = np.outer(np.arange(1.0, 21), np.arange(1.0, 21))
    >>> table[9, 9] = np.nan
    >>> round(coreals.complete(table)[9, 9])
    100
    """
    if options.get("feedback") not in (None, "explicit"):
        check.refuse("feedback", options["feedback"], "'explicit', to fill in values")
    filled = _with_nans(X, mask)
    if is_frame(X) and hasattr(X, "columns"):
        names = getattr(X, "column_names", X.columns)
        options = by_position(options, Pair(getattr(X, "index", None), names))
    matrix = filled.reshape(len(filled), int(np.prod(filled.shape[1:])))
    missing = np.isnan(matrix)
    if missing.all():
        raise InputError(
            f"X must have at least one observed entry; got none, in shape {filled.shape}"
        )
    if not missing.any() and np.mean(matrix == 0) > 0.3:
        remedy = offer("mark the zeros that stand for gaps with {}", mask=...)
        warn(with_remedies("X has many zeros but no missing entry, so nothing is filled", remedy))

    rank = min(_MOST_RANK, *matrix.shape) if rank is None else rank
    if filled.ndim == 2 and _should_standardize(matrix, rank, options):
        _fill_standardized(matrix, rank, options)
    else:
        _fill(matrix, rank, options)
    return filled
