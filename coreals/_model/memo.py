"""Remembering what was computed from factors that a user may later write to."""

import os
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from .._base.types import Reals
from .panels import SCANS_TO_MAKE_PANELS

T = TypeVar("T")
_NUMBERS = 1 << 17  # up to twice as many are all looked at


def _fingerprint(factors: Reals) -> bytes:
    """Return bytes that change with any edit of a small matrix, or of much of a large one.

    A look at every row would make each request as slow as a pass over a large catalogue.
    """
    rows = factors[:: max(1, factors.size // _NUMBERS)]
    return np.einsum("i,ij->j", np.linspace(1, 2, len(rows), dtype=rows.dtype), rows).tobytes()


class _Untouched:
    """What holds for one side until it is next lent, when all of this is dropped together."""

    def __init__(self) -> None:
        self.layouts: dict[str, Any] = {}
        self.demand: Counter[str] = Counter()
        self.builders: dict[tuple[str, int], object] = {}


class Memo:
    """Any number of threads may use it, and none ever waits for another."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[bytes | None, Any]] = {}
        self._loans: WeakValueDictionary[tuple[int, str], Reals] = WeakValueDictionary()
        self._was_lent = False  # until then nobody can have changed the factors
        self._unlent: dict[str, Any] = {}
        self._sides = [_Untouched(), _Untouched()]

    def lend(self, side: int, name: str, array: Reals) -> Reals:
        """Return a view of a side's factors or biases, to which the caller may write."""
        if not array.flags.writeable:
            return array
        self._was_lent = True
        # Views of an array that comes through a buffer keep it alive, so it outlives them all.
        loan = self._loans.setdefault((side, name), np.asarray(array.data))
        # New containers, so that what another thread is computing goes into the old ones.
        self._unlent, self._sides[side] = {}, _Untouched()
        return loan

    def get(self, name: str, factors: Reals, compute: Callable[[], T]) -> T:
        """Return a sum over all rows, which an edit of a few would hardly change."""
        stamp = _fingerprint(factors) if self._was_lent else None
        entry = self._entries.get(name)
        if entry is None or entry[0] != stamp:
            entry = self._entries[name] = stamp, compute()
        return entry[1]

    def while_unlent(self, name: str, compute: Callable[[], T]) -> T:
        """Return what is computed anew for as long as any array is lent."""
        kept = self._unlent
        if name not in kept:
            if self._loans:
                return compute()
            kept[name] = compute()
        result: T = kept[name]
        return result

    def layout(self, side: int, name: str, n_uses: int, make: Callable[[], T]) -> T | None:
        """Return a copy of a side that makes searches quick; or None, to scan the side itself.

        One thread makes it, once the scans have cost as much, and never while the side is lent.
        """
        kept = self._sides[side]
        layout: T | None = kept.layouts.get(name)
        if layout is not None or (side, "factors") in self._loans or (side, "bias") in self._loans:
            return layout
        kept.demand[name] += n_uses
        key, claim = (name, os.getpid()), object()  # a forked child lacks its parent's builder
        if (
            kept.demand[name] >= SCANS_TO_MAKE_PANELS
            and kept.builders.setdefault(key, claim) is claim
        ):
            try:
                layout = kept.layouts[name] = make()
            finally:
                del kept.builders[key]
        return layout
