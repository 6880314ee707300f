"""Per-rating weights, put in the order of a clean matrix's entries."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .matrices import entry_origins, to_csr

_ALLOWED = (
    "weights must be a matrix with an entry for each rating, the name of a table's column, or one "
    "number for each entry of R.data or row of a table"
)


def weights_at(weights: Any, source: Any, matrix: Any, duplicates: str | None) -> NDArray[Any]:
    """Line ``weights`` up with ``matrix``, which is ``source`` converted."""
    if isinstance(weights, str):
        raise ValueError(f"{_ALLOWED}; got the name {weights!r}, but the ratings are no table")
    given = weights if sp.issparse(weights) else np.ma.asarray(weights)
    if given.shape == matrix.shape:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        if not sp.issparse(given):
            return np.ma.filled(given[rows, matrix.indices].astype(np.float64), np.nan)
        # An entry that is not stored is more likely a mistake than a weight of zero.
        given = to_csr(given, "first" if duplicates == "first" else "last")
        places = sp.csr_array(
            (np.arange(1, given.nnz + 1), given.indices, given.indptr), given.shape
        )
        found = np.asarray(places[rows, matrix.indices])
        if not found.all():
            at = found.argmin()
            raise ValueError(f"{_ALLOWED}; got none at row {rows[at]}, column {matrix.indices[at]}")
        return given.data[found - 1]
    stored = source.matrix if hasattr(source, "user_ids") else source
    if (
        sp.issparse(stored)
        and stored.format in ("csr", "csc", "coo")
        and given.shape == (stored.nnz,)
    ):
        return np.ma.filled(given.astype(np.float64), np.nan)[entry_origins(stored, duplicates)]
    raise ValueError(f"{_ALLOWED}; got shape {given.shape} for ratings of shape {matrix.shape}")


def check_weight_range(weights: NDArray[Any]) -> NDArray[Any]:
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"weights must be real numbers; got dtype {weights.dtype}")
    allowed = (weights >= 0) & (weights <= 1e12)
    if not allowed.all():
        raise ValueError(f"weights must be from 0 to 1e12; got {weights[allowed.argmin()]}")
    return weights


def check_some_weight(heaviest: float) -> None:
    if heaviest < 1e-12:
        raise ValueError("weights must not all be zero, or below 1e-12")


def checked_weights(weights: NDArray[Any]) -> NDArray[Any]:
    if len(check_weight_range(weights)):
        check_some_weight(weights.max())
    return weights
