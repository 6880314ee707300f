"""The two forms in which the parts of a score are given to the search for the best items."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._kernels.transitions import sum_of_products
from .._problem.neighbours import Sparse

ZERO, ONE = np.zeros(1), np.ones(1)  # as weights for all users
_ONES: dict[int, Reals] = {4: np.ones((1, 1), np.float32), 8: np.ones((1, 1))}


class InnerProduct(NamedTuple):
    """The scores ``weights[i] * (users[i] @ items[j]) * item_scales[j]``.

    The two matrices have one dtype. The items' side is the same for every query. ``users`` and
    ``weights`` may each have one row for all users.
    """

    items: Reals
    users: Reals
    weights: Doubles = ONE
    item_scales: Doubles | None = None

    @classmethod
    def of_numbers(cls, by_item: Reals, by_user: Doubles = ONE) -> "InnerProduct":
        """Return the product of a number for each item and one for each user."""
        return cls(by_item[:, None], _ONES[by_item.itemsize], by_user)

    def times(self, by_user: Doubles, by_item: Doubles | None = None) -> "InnerProduct":
        """Return it multiplied by a number for each user, and maybe by one for each item."""
        scales = self.item_scales
        if by_item is not None:
            scales = by_item if scales is None else by_item * scales
        weights = by_user if self.weights is ONE else self.weights * by_user
        return InnerProduct(self.items, self.users, weights, scales)


class SparseScores(NamedTuple):
    """A CSR matrix with a row for each user, which is multiplied by that user's scale."""

    indptr: Integers
    items: NDArray[np.int32]
    values: Doubles
    scales: Doubles

    @classmethod
    def of(cls, indptr: Integers, items: NDArray[np.int32], values: Reals) -> "SparseScores":
        return cls(indptr, items, np.asarray(values, np.float64), np.ones(len(indptr) - 1))

    def times(self, by_user: Doubles) -> "SparseScores":
        return SparseScores(self.indptr, self.items, self.values, self.scales * by_user)


class Wanted(NamedTuple):
    """Which sparse scores will be read. A term may leave out the others, to save time."""

    items: NDArray[np.bool_]
    own_items: bool  # those in each user's history


#: Sparse rows, and a square matrix of the items by which they are multiplied, if any.
SparseProduct = tuple[SparseScores, Sparse | None]


def sparse_sum(summands: Sequence[SparseProduct], n_items: int) -> SparseScores | None:
    """Return their sum, with distinct items in each row; or None if there are no summands."""
    if not summands:
        return None
    rows, matrix = summands[0]
    if len(summands) == 1 and matrix is None:
        return rows
    return SparseScores.of(*sum_of_products(summands, len(rows.scales), n_items))
