"""Finding or starting a cluster, and running blocks on it through the loss of a worker."""

import logging
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from ..._base.advice import adjust, with_remedies
from ..._kernels.threads import default_threads
from .spawning import starting_workers

Future: TypeAlias = Any
T = TypeVar("T")
_SMALL_BYTES = 50_000
_ATTEMPTS = 5
_SETTINGS = {
    # Or a worker that happens to be restarting, this long after an earlier death, is dropped.
    "distributed.deploy.lost-worker-timeout": "30 days",
    # Without a dashboard, nobody would see what these measure.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "1s",
    # Our tasks name their workers, and the driver shares its cores with those.
    "distributed.scheduler.work-stealing-interval": "1s",
}
_WAIT_FOR_WORKERS = 60  # seconds


class Arrays:
    """Tells Dask the size of the arrays that it holds, so that they are spilled in time."""

    def __sizeof__(self) -> int:
        return 200 + sum(getattr(value, "nbytes", 0) for value in vars(self).values())


@contextmanager
def local_client(n_workers: int, **options: Any) -> Iterator[Any]:
    """One-thread workers on loopback, whose client is current within the context."""
    with (
        starting_workers() as restore_environment,
        dask.config.set(_SETTINGS),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,  # a task's error is raised here too
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
        client.as_current(),
    ):
        restore_environment()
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
        problem = f"several workers died on one task ({error.task}), most likely for lack of memory"
        remedies = adjust("raise {}", "n_partitions"), "give the workers more"
        raise ChildProcessError(with_remedies(problem, *remedies)) from error


def slots(client: Any) -> list[str]:
    """The address of a worker for each of its threads; the first threads of all come first."""
    if not (threads := client.nthreads()):
        # An adaptive cluster starts a worker only for a task that is waiting.
        waiting = client.submit(int, pure=False)
        client.wait_for_workers(1, _WAIT_FOR_WORKERS)
        del waiting
        threads = client.nthreads()
    turns = sorted((turn, address) for address, n in threads.items() for turn in range(n))
    return [address for _, address in turns]


def owners_in_runs(places: list[str], n_blocks: int) -> list[str]:
    """A worker for each block. Each has consecutive ones, in proportion to its threads."""
    in_order = sorted(places[:n_blocks])
    return [in_order[at * len(in_order) // n_blocks] for at in range(n_blocks)]


def memory_per_thread(client: Any) -> float:
    """The least over the workers; infinite if none has a limit."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = (w["memory_limit"] / w["nthreads"] for w in workers if w["memory_limit"])
    return float(min(limits, default=math.inf))


def near(address: str | None) -> dict[str, Any]:
    """The options of a task that should run on that worker while it lives."""
    where = {} if address is None else {"workers": [address], "allow_other_workers": True}
    return {"pure": False, **where}


def upload(client: Any, value: Any, address: str | None = None) -> Future:
    """It is lost with its worker, which cancels the tasks that need it."""
    try:
        return client.scatter([value], address and [address], hash=False, timeout=1)[0]
    except (KeyError, OSError):  # the worker has left, has just died, or has paused to spill
        return client.scatter([value], hash=False, timeout=_WAIT_FOR_WORKERS)[0]


def send(client: Any, value: Any, address: str | None) -> Any:
    """An argument for tasks on that worker. A small one travels inside them."""
    return value if sys.getsizeof(value) < _SMALL_BYTES else upload(client, value, address)


def retrying(client: Any, attempt: Callable[[], T]) -> T:
    """Call it, and call it again if it fails because uploads were lost."""
    failures = 0
    while True:
        try:
            return attempt()
        except (CancelledError, CommClosedError, ConnectionError) as error:
            failures += 1
            if failures == _ATTEMPTS or client.status != "running":
                raise ConnectionError(f"the cluster keeps losing its data: {error!r}") from error
            logging.getLogger("coreals").warning(
                "a worker was lost, and its share is being computed again; if that recurs, the "
                "workers may need more memory"
            )


def run_blocks(
    client: Any,
    n_blocks: int,
    begin: Callable[[list[str]], Callable[[int], Future]],
    take: Callable[[int, Any], None],
) -> None:
    """Pass each block's result to ``take``, in order, with two under way on each thread.

    ``begin`` is given the slots, uploads what the blocks share, and returns what submits one. When
    uploads are lost, it is called again for the blocks that are left.
    """
    done = 0

    def attempt() -> None:
        nonlocal done
        places = slots(client)
        running: deque[Future] = deque()
        submit = begin(places)
        while done < n_blocks:
            while done + len(running) < n_blocks and len(running) < 2 * len(places):
                running.append(submit(done + len(running)))
            take(done, running.popleft().result())
            done += 1

    retrying(client, attempt)
