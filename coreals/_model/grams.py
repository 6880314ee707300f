"""Each side's Gram matrix, kept current while an update changes a few of its rows."""

from functools import partial

import numpy as np

from .._base.types import Doubles, Reals
from .._kernels.products import gram
from .state import State


class Grams:
    """Those of ``state``, which began as a copy of ``before`` with further rows of zeros.

    Only a loss that covers all cells needs them.
    """

    def __init__(self, state: State, before: State) -> None:
        self._state, self._before = state, before
        self._changes = np.zeros((2, state.config.rank, state.config.rank))
        self._known: set[int] = set()

    def replace_rows(self, side: int, old: Reals, new: Reals) -> None:
        if self._state.loss.covers_all_cells:
            for sign, rows in (-1, old.astype(np.float64)), (1, new.astype(np.float64)):
                self._changes[side] += sign * (rows.T @ rows)

    def of_side(self, side: int) -> Doubles:
        n_threads, factors = self._state.n_threads, self._before.sides[side].factors
        if self._state.features[side] is not None:  # its cold rows are zeros only for now
            return gram(self._state.sides[side].factors, None, n_threads)
        self._known.add(side)
        start = self._before.memo.get(
            f"gram {side}", factors, lambda: gram(factors, None, n_threads)
        )
        return np.asarray(start + self._changes[side])

    def pass_on_to(self, later: State) -> None:
        """Let the updated model remember them, for its own first update."""
        for side in tuple(self._known):
            later.memo.get(f"gram {side}", later.sides[side].factors, partial(self.of_side, side))
