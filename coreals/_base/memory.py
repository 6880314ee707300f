"""How much memory this process may use, and refusing work that cannot fit in it."""

import os
import sys
from typing import Any

import numpy as np

from . import cgroups
from .advice import with_remedies

_ALWAYS_AVAILABLE = 1 << 19  # bytes; a request for less is not worth reading the limits for
_BYTES_OF_AN_ID = 64  # that is a Python object


def _physical_memory() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    import psutil  # which is required on Windows alone

    return int(psutil.virtual_memory().total)


def memory_limit() -> int:
    """Return the bytes of physical memory, or the limit of a container or a job if less."""
    return int(min(_physical_memory(), cgroups.memory_limit()))


def require_memory(needed: int, what: str, *remedies: str) -> None:
    if needed < _ALWAYS_AVAILABLE:
        return
    limit = memory_limit()
    if needed > limit:
        problem = (
            f"{what} needs about {needed / 1e9:,.1f} GB, and this machine allows "
            f"{limit / 1e9:,.1f} GB"
        )
        raise MemoryError(with_remedies(problem, *remedies))


def _bytes_in(value: Any) -> int:
    """Return about how much memory a value takes, with the arrays that it refers to."""
    if isinstance(value, np.ndarray):
        return value.nbytes + (_BYTES_OF_AN_ID * value.size if value.dtype == object else 0)
    if isinstance(value, tuple | list):
        return sum(map(_bytes_in, value))
    if hasattr(value, "__dict__") and not callable(value):
        return sum(map(_bytes_in, vars(value).values()))
    return sys.getsizeof(value)


class HoldsArrays:
    """Makes ``sys.getsizeof`` count the arrays within, as Dask needs in order to spill in time."""

    def __sizeof__(self) -> int:
        return 200 + sum(map(_bytes_in, vars(self).values()))
