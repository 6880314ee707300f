"""Per-rating weights: checking them, and lining them up with the ratings."""

from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.advice import spell
from .._base.errors import InputError
from .matrices import to_csr

HEAVIEST = 1e12
_WITH_DATA = ("csr", "csc", "coo")  # the sparse formats whose data has one number for each entry


def _refuse(got: str) -> NoReturn:
    raise InputError(
        f"{spell('weights')} must be a matrix with an entry for each rating, the name of a table's "
        f"column, or one number for each entry of R.data or row of a table; got {got}"
    )


def _as_numbers(weights: Any) -> NDArray[np.float64]:
    """Return float64 weights. Masked ones become NaN, which is refused if a rating needs them."""
    if weights.dtype.kind not in "biuf":
        raise InputError(f"weights must be real numbers; got dtype {weights.dtype}")
    return np.ma.filled(weights.astype(np.float64), np.nan)


def weights_by_entry(weights: Any, source: Any) -> NDArray[np.float64] | None:
    """Return a weight per stored entry of ``source``, of shape (nnz,), or None if not so given."""
    if not (sp.issparse(source) and source.format in _WITH_DATA):
        return None
    if not sp.issparse(weights):
        given = np.ma.asarray(weights)
        return _as_numbers(given) if given.shape == (source.nnz,) else None
    if (weights.format, weights.shape) != (source.format, source.shape):
        return None
    parts = ("row", "col") if source.format == "coo" else ("indptr", "indices")
    same_entries = all(np.array_equal(getattr(weights, p), getattr(source, p)) for p in parts)
    return _as_numbers(weights.data[: source.nnz]) if same_entries else None


def weights_by_cell(weights: Any, matrix: Any, duplicates: str | None) -> NDArray[Any]:
    """Return a weight per rating of a clean ``matrix``, of shape (nnz,), from a weight matrix."""
    if isinstance(weights, str):
        _refuse(f"the name {weights!r}, but the ratings are no table")
    given = weights if sp.issparse(weights) else np.ma.asarray(weights)
    if given.shape != matrix.shape:
        _refuse(f"shape {given.shape} for ratings of shape {matrix.shape}")
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    if not sp.issparse(given):
        return _as_numbers(given[rows, matrix.indices])

    # An entry that is not stored is more likely a mistake than a weight of zero.
    given = to_csr(given, "first" if duplicates == "first" else "last")
    places = sp.csr_array((np.arange(1, given.nnz + 1), given.indices, given.indptr), given.shape)
    found = np.asarray(places[rows, matrix.indices])
    if not found.all():
        at = found.argmin()
        _refuse(f"none at row {rows[at]}, column {matrix.indices[at]}")
    return given.data[found - 1]


def check_weight_range(weights: NDArray[Any]) -> NDArray[Any]:
    if weights.dtype.kind not in "biuf":
        raise InputError(f"weights must be real numbers; got dtype {weights.dtype}")
    allowed = (weights >= 0) & (weights <= HEAVIEST)
    if not allowed.all():
        raise InputError(f"weights must be from 0 to 1e12; got {weights[allowed.argmin()]}")
    return weights


def check_some_weight(heaviest: float) -> None:
    if heaviest < 1e-12:
        raise InputError("weights must not all be zero, or below 1e-12")


def checked_weights(weights: NDArray[Any]) -> NDArray[Any]:
    if len(check_weight_range(weights)):
        check_some_weight(weights.max())
    return weights
