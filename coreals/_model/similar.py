"""The users or items whose factors have the largest cosines to one's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._kernels.machine import INSTRUCTION_SET
from .._kernels.panels import item_sizes
from .._kernels.top_items import top_items
from .lists import LeftOut, best_of
from .panels import make_panels
from .summands import InnerProduct
from .terms import Term

_SPARE = 8  # more candidates than are wanted, among which near ties are settled
_ROUNDING = 1e-4  # cosines nearer than this may be in another order in float64


class Directions:
    """The rows of one side as unit vectors, in panels. No bound helps, but the screen does."""

    def __init__(self, factors: Reals, n_threads: int) -> None:
        self._factors = factors
        every_row = np.arange(len(factors))
        lengths = item_sizes([InnerProduct(factors, factors[:1])], every_row, n_threads)[:, 0]
        self._has_direction = np.isfinite(lengths) & (lengths != 0)
        self._scales = 1 / np.where(self._has_direction, np.abs(lengths), np.inf)
        self._panels = make_panels([self._cosines(0)], every_row, n_threads)

    def _cosines(self, row: int) -> InnerProduct:
        unit_vector = (self._factors[[row]] * self._scales[row]).astype(self._factors.dtype)
        return InnerProduct(self._factors, unit_vector, item_scales=self._scales)

    def near(self, row: int, eligible: NDArray[np.bool_], n: int) -> Integers | None:
        """Return eligible rows among which the n most similar are; None if too many tie."""
        if n + _SPARE >= len(eligible):
            return None
        (found,), (cosines,) = top_items(
            [self._cosines(row)],
            None,
            np.zeros(1),
            0.0,
            LeftOut.for_one_user(np.array([row], np.int32)),
            (eligible & self._has_direction).view(np.uint8),
            self._panels,
            self._panels.outliers,
            n + _SPARE,
            INSTRUCTION_SET,
        )
        is_clear = found[-1] < 0 or cosines[-1] < cosines[max(n - 1, 0)] - _ROUNDING
        return found[found >= 0] if is_clear else None


def most_similar(
    factors: NDArray[Any],
    row: int,
    n: int,
    eligible: NDArray[np.bool_],
    near: Integers | None,
    terms: Sequence[Term] = (),
) -> tuple[Integers, Doubles]:
    """Return the rows with the largest cosine to one, and those. Zeros are similar to none.

    If ``near`` is given, only those rows are compared, and the ones that a term finds similar.
    """
    opinions = [(t.weight, each) for t in terms if (each := t.similarities(row)) is not None]
    if near is None or any(weight == 1 for weight, _ in opinions):
        among = np.flatnonzero(eligible)
    else:
        lifted = (np.flatnonzero(eligible & (each > 0)) for _, each in opinions)
        among = np.unique(np.concatenate([near, *lifted]))
    others = among[among != row]
    # A few rows are copied out. For many, it is quicker to work on all of them.
    is_few = 2 * len(others) < len(factors)
    rows, places = (factors[others], slice(None)) if is_few else (factors, others)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64))[places]
    lengths *= np.sqrt(np.einsum("j,j", factors[row], factors[row], dtype=np.float64))
    products = np.einsum("ij,j->i", rows, factors[row], dtype=np.float64)[places]
    has_direction = lengths > 0
    others = others[has_direction]
    cosines = (products[has_direction] / lengths[has_direction]).clip(-1, 1)
    for weight, similarities in opinions:
        cosines += weight * (similarities[others] - cosines)
    best = best_of(cosines, n)
    return others[best], cosines[best]
