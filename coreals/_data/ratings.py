"""Ratings: a sparse matrix with the ids of its rows and columns."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _checks as check
from .ids import IdIndex
from .matrices import DUPLICATES, to_csr


class Ratings:
    """Ratings of items by users. Every function that takes ratings converts them to this.

    Parameters
    ----------
    matrix : SciPy sparse matrix, or dense or masked array
        Users by items. In a sparse matrix the stored entries are the ratings, stored zeros too.
        In an array, NaN or a mask marks what is missing. A clean CSR matrix is not copied.
    user_ids, item_ids : sequence of int or str, optional
        The id of each row and column. The default is their positions.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        What a repeated (user, item) pair means. The default keeps the last, with a warning.

    Examples
    --------
    >>> import numpy as np
    >>> Ratings([[5, np.nan], [3, 4]], user_ids=["ann", "bo"], item_ids=[10, 20])
    Ratings(2 users, 2 items, 3 ratings)
    """

    def __init__(
        self,
        matrix: Any,
        user_ids: Any = None,
        item_ids: Any = None,
        *,
        duplicates: str | None = None,
    ) -> None:
        if duplicates is not None:
            check.choice("duplicates", duplicates, DUPLICATES)
        self._matrix: sp.csr_array[np.floating[Any]] = to_csr(matrix, duplicates)
        self._users = IdIndex("user", self.shape[0], user_ids)
        self._items = IdIndex("item", self.shape[1], item_ids)

    @property
    def matrix(self) -> "sp.csr_array[np.floating[Any]]":
        """The ratings, with sorted indices and no repeated pair."""
        return self._matrix

    @property
    def user_ids(self) -> NDArray[Any]:
        """The id of each row."""
        return self._users.ids

    @property
    def item_ids(self) -> NDArray[Any]:
        """The id of each column."""
        return self._items.ids

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of users and items."""
        n_users, n_items = self._matrix.shape
        return int(n_users), int(n_items)

    def __len__(self) -> int:
        return int(self._matrix.nnz)

    def __repr__(self) -> str:
        return f"Ratings({self.shape[0]:,} users, {self.shape[1]:,} items, {len(self):,} ratings)"


def is_private_copy(ratings: Ratings, source: Any) -> bool:
    """Whether the arrays were made by converting ``source``, so that nobody else holds them."""
    held = source.matrix if isinstance(source, Ratings) else source
    if not (sp.issparse(held) and held.format == "csr"):
        return True
    ours, theirs = ratings.matrix, held
    return not (
        np.may_share_memory(ours.data, theirs.data)
        or np.may_share_memory(ours.indices, theirs.indices)
    )


def as_ratings(source: Any, name: str, duplicates: str | None = None) -> Ratings:
    """Convert the argument ``name``, which must hold at least one rating."""
    if not isinstance(source, Ratings):
        ratings = Ratings(source, duplicates=duplicates)
    elif duplicates is not None:
        check.refuse("duplicates", duplicates, "None with Ratings, which have no repeated pair")
    else:
        # The caller can reach the arrays, and compiled code trusts them, so they are checked anew.
        ratings = Ratings(source.matrix)
        if ratings.shape != (source._users.size, source._items.size):
            raise ValueError(f"the matrix of {name} was resized, and no longer matches its ids")
        ratings._users, ratings._items = source._users, source._items
    if not len(ratings):
        raise ValueError(
            f"{name} must hold at least one rating; got none, in shape {ratings.shape}"
        )
    return ratings
