"""Threads and memory: how much this process may use."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .._kernels.machine import OPENMP

_SPAN = 1 << 17
_CGROUP_MEMORY = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


# Read once, as OpenMP does: Dask sets it to 1 in any process that starts a local cluster.
_ASKED = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
_chosen_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Make ``count`` the default, for the code that converts a fit's input."""
    token = _chosen_threads.set(count)
    try:
        yield
    finally:
        _chosen_threads.reset(token)


def default_threads() -> int:
    """The CPUs that affinity and a container's quota allow, or OMP_NUM_THREADS if it is fewer."""
    if not OPENMP:
        return 1
    if chosen := _chosen_threads.get():
        return chosen
    import joblib  # slow to import, and most of the package does without

    allowed = int(joblib.cpu_count())
    return min(allowed, int(_ASKED)) if _ASKED.isdecimal() and int(_ASKED) > 0 else allowed


def in_spans(work: Callable[[slice], None], length: int, n_threads: int) -> None:
    """Share NumPy work on a long array between threads, in spans that stay in the cache."""
    if length <= _SPAN:
        return work(slice(None))
    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(work, (slice(first, first + _SPAN) for first in range(0, length, _SPAN))))


def memory_limit() -> int:
    """Bytes of physical memory, or a container's limit if that is less."""
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in _CGROUP_MEMORY:
        try:
            limit = min(limit, int(Path(name).read_text()))
        except (OSError, ValueError):  # no such cgroup, or "max"
            continue
    return limit


def require_memory(needed: int, what: str, remedy: str) -> None:
    limit = memory_limit()
    if needed > limit:
        raise MemoryError(
            f"{what} needs about {needed / 1e9:,.1f} GB, and this machine allows "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )


@functools.cache
def blas_controller() -> Any:
    # NumPy and SciPy each load a BLAS, and a controller sees only those loaded before it.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8, other threads cannot change OpenBLAS until this one lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


def _limits_each_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


class _SerialBlas:
    """Holds BLAS to one thread while any fit runs, and restores it when the last one ends.

    Our threads call LAPACK, and a threaded BLAS rounds differently on different thread counts.
    threadpoolctl's own context would not do: where two overlap, the second restores the limit of
    the first.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[int] = []
        self._original: list[tuple[Any, int]] = []

    def _restore(self) -> None:
        for library, count in self._original:
            if not self._holders or _limits_each_thread(library):
                _set_threads(library, count)
        if not self._holders:
            self._original = []

    def after_fork(self) -> None:
        """Forget the fits of other threads, which the child does not have."""
        self._lock = threading.Lock()
        self._holders = [holder for holder in self._holders if holder == threading.get_ident()]
        if not self._holders:
            self._restore()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._original = [
                    (one, one.num_threads) for one in blas_controller().lib_controllers
                ]
            self._holders.append(threading.get_ident())
            for library, _ in self._original:
                _set_threads(library, 1)
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(threading.get_ident())
                if threading.get_ident() not in self._holders:
                    self._restore()


serial_blas = _SerialBlas()
os.register_at_fork(after_in_child=serial_blas.after_fork)
