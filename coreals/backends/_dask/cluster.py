"""Finding or starting a cluster, and running blocks on it through the loss of a worker."""

import logging
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeAlias

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from ..._resources import default_threads

Future: TypeAlias = Any
SMALL_BYTES = 50_000
_ATTEMPTS = 5
# Without a dashboard, nobody would see what these measure.
_NO_PROFILING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
_WAIT_FOR_WORKERS = 60  # seconds


class Arrays:
    """Tells Dask the size of the arrays that it holds, so that they are spilled in time."""

    def __sizeof__(self) -> int:
        return 200 + sum(getattr(value, "nbytes", 0) for value in vars(self).values())


@contextmanager
def _spawning() -> Iterator[None]:
    """A spawned worker imports the main script, which would run an unguarded fit again; and Dask
    leaves the workers' thread limits in this process's environment."""
    main, environment = sys.modules["__main__"], dict(os.environ)
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in dask.config.get("distributed.nanny.pre-spawn-environ"):
            os.environ.pop(name, None)
            os.environ.update({name: environment[name]} if name in environment else {})


@contextmanager
def local_client(n_workers: int, **options: Any) -> Iterator[Any]:
    """One-thread workers on loopback, whose client is current within the context."""
    with _spawning(), dask.config.set(_NO_PROFILING):
        cluster = LocalCluster(
            n_workers=n_workers,
            **options,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,  # a task's error is raised here too
        )
    with (
        cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
        client.as_current(),
    ):
        yield client


@contextmanager
def connected() -> Iterator[Any]:
    """The current client; or that of a cluster on loopback, which lasts as long as the context."""
    try:
        current = Client.current()
    except ValueError:
        current = None
    try:
        if current is not None:
            yield current
        else:
            with local_client(default_threads()) as client:
                yield client
    except KilledWorker as error:
        raise ChildProcessError(
            "several workers died on one task, most likely for lack of memory; raise "
            f"n_partitions, or give the workers more ({error.task})"
        ) from error


def slots(client: Any) -> list[str]:
    """The address of a worker for each of its threads; the first threads of all come first."""
    if not (threads := client.nthreads()):
        client.wait_for_workers(1, _WAIT_FOR_WORKERS)
        threads = client.nthreads()
    turns = sorted((turn, address) for address, n in threads.items() for turn in range(n))
    return [address for _, address in turns]


def near(address: str | None) -> dict[str, Any]:
    """The options of a task that should run on that worker while it lives."""
    where = {} if address is None else {"workers": [address], "allow_other_workers": True}
    return {"pure": False, **where}


def upload(client: Any, values: list[Any], address: str | None = None) -> list[Future]:
    """They are lost with their worker, which cancels the tasks that need them."""
    try:
        return client.scatter(values, address and [address], hash=False, timeout=1)
    except TimeoutError as error:  # the worker has left
        raise CancelledError(address) from error


def send(client: Any, values: list[Any], address: str | None) -> list[Any]:
    """Arguments for tasks on that worker. Small ones travel inside the tasks."""
    small = sum(map(sys.getsizeof, values)) < SMALL_BYTES
    return values if small else upload(client, values, address)


def run_blocks(
    client: Any,
    n_blocks: int,
    begin: Callable[[list[str]], Callable[[int], Future]],
    take: Callable[[int, Any], None],
) -> None:
    """Pass each block's result to ``take``, in order, with only a few blocks under way.

    ``begin`` is given the slots, uploads what the blocks share, and returns what submits one. When
    uploads are lost, it is called again for the blocks that are left.
    """
    done = failures = 0
    while done < n_blocks:
        running: deque[Future] = deque()
        try:
            places = slots(client)
            submit = begin(places)
            while done < n_blocks:
                while done + len(running) < n_blocks and len(running) < 2 * len(places):
                    running.append(submit(done + len(running)))
                take(done, running.popleft().result())
                done, failures = done + 1, 0
        except (CancelledError, CommClosedError, ConnectionError) as error:
            failures += 1
            if failures == _ATTEMPTS or client.status != "running":
                raise ConnectionError(f"the cluster keeps losing its data: {error!r}") from error
