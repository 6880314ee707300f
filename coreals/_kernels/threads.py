"""How many threads this process may use, and sharing NumPy work between them."""

import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

from .._base import cgroups
from .machine import OPENMP, openmp_threads

Argument = TypeVar("Argument")
Result = TypeVar("Result")
MOST_THREADS = 1024
_SPAN = 1 << 17
_chosen_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_cpu_quota = functools.cache(cgroups.cpu_limit)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Make ``count`` the default, for the code that converts a fit's input."""
    token = _chosen_threads.set(count)
    try:
        yield
    finally:
        _chosen_threads.reset(token)


def default_threads() -> int:
    """Return the most threads that affinity, a CPU quota, OpenMP and threadpoolctl all allow."""
    if not OPENMP:
        return 1
    return _chosen_threads.get() or int(min(openmp_threads(), _cpu_quota(), MOST_THREADS))


def thread_map(
    work: Callable[[Argument], Result], arguments: Iterable[Argument], n_threads: int
) -> list[Result]:
    """Return the results of ``work``, run on threads that see the caller's context.

    The first error, in the order of the arguments, is raised.
    """
    context = copy_context()
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(lambda argument: context.copy().run(work, argument), arguments))


def in_spans(work: Callable[[slice], None], length: int, n_threads: int) -> None:
    """Share NumPy work on a long array between threads, in spans that stay in the cache."""
    if length <= _SPAN:
        work(slice(None))
    else:
        spans = (slice(first, first + _SPAN) for first in range(0, length, _SPAN))
        thread_map(work, spans, n_threads)
