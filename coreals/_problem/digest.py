"""A fingerprint of ratings that adds up over their parts, however they are cut."""

import numpy as np
from numpy.typing import NDArray

from .rows import Interactions

MODULUS = 2**64
_SPAN = 1 << 16


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return the words after the finalizer of SplitMix64."""
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)


def _row_numbers(indptr: NDArray[np.int64], span: slice) -> NDArray[np.uint64]:
    """Return the row of each entry in the span, counting from 1."""
    ends = np.array([span.start, span.stop - 1], indptr.dtype)
    low, high = np.searchsorted(indptr, ends, side="right")
    counts = np.diff(indptr[low - 1 : high + 1].clip(span.start, span.stop))
    return np.repeat(np.arange(low, high + 1, dtype=np.uint64), counts)


def digest(ratings: Interactions, first_row: int = 0) -> int:
    """Return the sum of a hash of each rating's row, column, value and weight."""
    total = 0
    for start in range(0, len(ratings.values), _SPAN):
        span = slice(start, min(start + _SPAN, len(ratings.values)))
        rows = _row_numbers(ratings.indptr, span) + np.uint64(first_row)
        words = _mixed(rows << np.uint64(32) | ratings.indices[span].astype(np.uint64))
        for numbers in (ratings.values, ratings.weights):
            if numbers is not None:
                words = _mixed(words ^ numbers[span].astype(np.float64).view(np.uint64))
        total += int(words.sum())
    return total % MODULUS
