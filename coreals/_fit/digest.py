"""A fingerprint of ratings that adds up over their parts, however they are cut."""

import numpy as np
from numpy.typing import NDArray

from .._model.state import Seen

MODULUS = 2**64
_SPAN = 1 << 16


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finalizer of SplitMix64."""
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)


def digest(ratings: Seen, first_row: int = 0) -> int:
    """The sum of a hash of each rating's row, column, value and weight."""
    total, indptr = 0, ratings.indptr
    for start in range(0, len(ratings.values), _SPAN):
        span = slice(start, min(start + _SPAN, len(ratings.values)))
        low, high = np.searchsorted(indptr, np.array([start, span.stop - 1], indptr.dtype), "right")
        counts = np.diff(indptr[low - 1 : high + 1].clip(start, span.stop))
        rows = np.repeat(np.arange(low, high + 1, dtype=np.uint64) + np.uint64(first_row), counts)
        words = _mixed(rows << np.uint64(32) | ratings.indices[span].astype(np.uint64))
        for numbers in (ratings.values, ratings.weights):
            if numbers is not None:
                words = _mixed(words ^ numbers[span].astype(np.float64).view(np.uint64))
        total += int(words.sum())
    return total % MODULUS
