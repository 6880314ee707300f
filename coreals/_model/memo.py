"""Remembering what was computed from factors that a user may later write to."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from .._base.types import Pair, Reals
from .panels import SCANS_TO_MAKE_PANELS

T = TypeVar("T")
_NUMBERS = 1 << 17  # up to twice as many are all looked at


def _fingerprint(factors: Reals) -> bytes:
    """Return bytes that change with any edit of a small matrix, or of much of a large one.

    A look at every row would make each request as slow as a pass over a large catalogue.
    """
    rows = factors[:: max(1, factors.size // _NUMBERS)]
    return np.einsum("i,ij->j", np.linspace(1, 2, len(rows), dtype=rows.dtype), rows).tobytes()


class Memo:
    """Threads may race to compute an entry, since they get the same result."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[bytes | None, Any]] = {}
        self._loans: WeakValueDictionary[tuple[int, str], Reals] = WeakValueDictionary()
        self._was_lent = False  # until then nobody can have changed the factors
        self._unlent: dict[str, Any] = {}
        #: For each side, what needs its arrays just as they are, and how often it was wanted.
        self._layouts: Pair[dict[str, Any]] = Pair({}, {})
        self._demand: Pair[Counter[str]] = Pair(Counter(), Counter())

    def lend(self, side: int, name: str, array: Reals) -> Reals:
        """Return a view of a side's factors or biases, to which the caller may write."""
        if not array.flags.writeable:
            return array
        self._was_lent = True
        # Views of an array that comes through a buffer keep it alive, so it outlives them all.
        loan = self._loans.setdefault((side, name), np.asarray(array.data))
        self._unlent.clear()
        self._layouts[side].clear()
        self._demand[side].clear()
        return loan

    def _is_on_loan(self, side: int) -> bool:
        return (side, "factors") in self._loans or (side, "bias") in self._loans

    def get(self, name: str, factors: Reals, compute: Callable[[], T]) -> T:
        """Return a sum over all rows, which an edit of a few would hardly change."""
        stamp = _fingerprint(factors) if self._was_lent else None
        entry = self._entries.get(name)
        if entry is None or entry[0] != stamp:
            entry = self._entries[name] = stamp, compute()
        return entry[1]

    def while_unlent(self, name: str, compute: Callable[[], T]) -> T:
        """Return what is computed anew for as long as any array is lent."""
        result: T = self._unlent.get(name) or compute()
        if not self._loans:
            self._unlent[name] = result
        return result

    def layout(self, side: int, name: str, n_uses: int, make: Callable[[], T]) -> T | None:
        """Return a copy of a side that makes searches quick; or None, to scan the side itself.

        It is made once the scans have cost as much as it does, and never while the side is lent.
        """
        layouts, demand = self._layouts[side], self._demand[side]
        layout: T | None = layouts.get(name)
        if layout is not None or self._is_on_loan(side):
            return layout
        demand[name] += n_uses
        if demand[name] >= SCANS_TO_MAKE_PANELS:
            layout = make()
            if demand[name]:  # or the side was lent meanwhile
                layouts[name] = layout
        return layout
