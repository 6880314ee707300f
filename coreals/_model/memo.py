"""Remembering what was computed from factors that a user may later write to."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.types import Reals

T = TypeVar("T")


def _fingerprint(factors: Reals) -> bytes:
    """One pass, with a different weight for each row, so that any edit that matters shows."""
    weights = np.linspace(1, 2, len(factors), dtype=factors.dtype)
    return np.einsum("i,ij->j", weights, factors).tobytes()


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
