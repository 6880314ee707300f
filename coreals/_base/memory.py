"""How much memory this process may use, and refusing work that cannot fit in it."""

import os

from . import cgroups
from .advice import with_remedies

_ALWAYS_AVAILABLE = 1 << 19  # bytes; a request for less is not worth reading the limits for


def _physical_memory() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    import psutil  # which is required on Windows alone

    return int(psutil.virtual_memory().total)


def memory_limit() -> int:
    """Bytes of physical memory, or the limit of a container or a job if that is less."""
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
