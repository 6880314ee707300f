"""Remembering what was computed from factors that a user may later write to."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.types import Reals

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
        #: Set once the factors have been handed out. Until then nobody can have changed them.
        self.lent = False
        self._entries: dict[str, tuple[bytes | None, Any]] = {}

    def get(self, name: str, factors: Reals, compute: Callable[[], T]) -> T:
        stamp = _fingerprint(factors) if self.lent and factors.flags.writeable else None
        entry = self._entries.get(name)
        if entry is None or entry[0] != stamp:
            entry = self._entries[name] = stamp, compute()
        return entry[1]
