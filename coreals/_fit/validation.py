"""Held-out ratings: their error after each sweep, and the best sweep so far."""

import math
from copy import deepcopy

import numpy as np

from .._checks import warn
from .._data.ratings import Ratings
from .._kernels.factors import pair_products
from ..backends import Side
from .problem import Units

_BLOCK = 1 << 18


class Validation:
    def __init__(self, held_out: Ratings, training: Ratings, units: Units, n_threads: int) -> None:
        indexes = ((training._users, held_out._users), (training._items, held_out._items))
        if any(a.positional and b.positional and a.size != b.size for a, b in indexes):
            raise ValueError(
                f"validation must have the shape of the ratings, {training.shape}; "
                f"got {held_out.shape}"
            )
        self._matrix, self._units, self._n_threads = held_out.matrix, units, n_threads
        self._users, self._items = (ours.find(theirs.ids) for ours, theirs in indexes)
        unknown = np.repeat(self._users < 0, np.diff(self._matrix.indptr))
        unknown |= (self._items < 0)[self._matrix.indices]
        if unknown.all():
            raise ValueError(
                "validation has no rating whose user and item are both in the ratings: "
                f"there {training._users} and {training._items}"
            )
        if unknown.any():
            warn(
                f"{unknown.sum():,} validation ratings have a user or item that is not in the "
                "ratings; they are predicted from the mean and the known bias"
            )
        self.best_rmse, self.best_sweep = math.inf, 0
        self.best: tuple[Side, Side] | None = None

    def _rmse(self, users: Side, items: Side) -> float:
        matrix, units, total = self._matrix, self._units, 0.0
        for first in range(0, matrix.nnz, _BLOCK):
            end = min(first + _BLOCK, matrix.nnz)
            counts = np.diff(matrix.indptr.clip(first, end))
            rows, columns = np.repeat(self._users, counts), self._items[matrix.indices[first:end]]
            scores = pair_products(
                users.factors, items.factors, rows.clip(0), columns.clip(0), self._n_threads
            )
            scores *= (rows >= 0) & (columns >= 0)
            if users.bias is not None and items.bias is not None:
                scores += users.bias[rows] * (rows >= 0) + items.bias[columns] * (columns >= 0)
            scores -= (matrix.data[first:end].astype(np.float64) - units.mean) / units.scale
            total += float(scores @ scores)
        return units.scale * math.sqrt(total / matrix.nnz)

    def track(self, sweep: int, users: Side, items: Side) -> float:
        """Return this sweep's RMSE, and keep a copy of the parameters if it is the best."""
        rmse = self._rmse(users, items)
        if rmse < self.best_rmse:
            self.best = None  # freed first, so that there is never a second copy
            self.best_rmse, self.best_sweep, self.best = rmse, sweep, deepcopy((users, items))
        return rmse
