"""Holding BLAS to one thread."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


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
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)
