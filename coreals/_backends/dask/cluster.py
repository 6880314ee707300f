"""Finding or starting a cluster, and running blocks on it through the loss of a worker."""

import logging
import math
import pkgutil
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
from .stalls import find_delay
from .waiting import StalledError, answer, require_connection, result, timeout

Future: TypeAlias = Any
T = TypeVar("T")
_SMALL_BYTES = 50_000
_ATTEMPTS = 5
_TIME_TO_START = 60  # seconds, for a local worker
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


@contextmanager
def local_client(n_workers: int, **options: Any) -> Iterator[Any]:
    """Yield the client, current meanwhile, of new one-thread workers on loopback."""
    with (
        starting_workers() as restore_environment,
        dask.config.set(_SETTINGS),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            death_timeout=max(timeout(), _TIME_TO_START),
            silence_logs=logging.CRITICAL,  # a task's error is raised here too
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
        client.as_current(),
    ):
        restore_environment()
        yield client


def _require_coreals(client: Any) -> None:
    """Without it, the scheduler fails on the first graph and a worker dies on its first task."""
    probe = pkgutil.resolve_name, f"{find_delay.__module__}:__name__"
    remedy = "install the same release of coreals on the scheduler and on every worker"
    try:
        answer(client, lambda: client.run_on_scheduler(*probe))
    except ImportError as error:
        raise ImportError(f"the scheduler cannot import coreals ({error}); {remedy}") from None
    for address, found in answer(client, lambda: client.run(*probe, on_error="return")).items():
        if isinstance(found, ImportError):
            raise ImportError(f"the worker {address} cannot import coreals ({found}); {remedy}")


@contextmanager
def connected() -> Iterator[Any]:
    """Yield the current client; or that of a cluster on loopback, which ends with the context."""
    try:
        current = Client.current()
    except ValueError:
        current = None
    try:
        if current is not None:
            _require_coreals(current)
            yield current
        else:
            with local_client(default_threads()) as client:
                yield client
    except KilledWorker as error:
        problem = f"several workers died on one task ({error.task}), most likely for lack of memory"
        remedies = adjust("raise {}", "n_partitions"), "give the workers more"
        raise ChildProcessError(with_remedies(problem, *remedies)) from error

    except CancelledError as error:
        if current is not None:
            require_connection(current)
        raise ConnectionError(f"the cluster has lost or cancelled a task: {error}") from error


def _wait_for_a_worker(client: Any) -> None:
    """Wait on a task, since an adaptive cluster starts a worker only for one."""
    result(client, client.submit(int, pure=False))


def slots(client: Any) -> list[str]:
    """Return a worker's address for each of its threads; the first threads of all come first."""
    while not (threads := answer(client, client.nthreads)):
        _wait_for_a_worker(client)
    turns = sorted((turn, address) for address, n in threads.items() for turn in range(n))
    return [address for _, address in turns]


def owners_in_runs(places: list[str], n_blocks: int) -> list[str]:
    """Return a worker for each block. Each has consecutive ones, in proportion to its threads."""
    in_order = sorted(places[:n_blocks])
    return [in_order[at * len(in_order) // n_blocks] for at in range(n_blocks)]


def memory_per_thread(client: Any) -> float:
    """Return the least over the workers, in bytes; infinity if none has a limit."""
    workers = answer(client, lambda: client.scheduler.identity(n_workers=-1))["workers"].values()
    limits = (w["memory_limit"] / w["nthreads"] for w in workers if w["memory_limit"])
    return float(min(limits, default=math.inf))


def near(address: str | None) -> dict[str, Any]:
    """Return the options of a task that should run on that worker while it lives."""
    where = {} if address is None else {"workers": [address], "allow_other_workers": True}
    return {"pure": False, **where}


def upload(client: Any, value: Any, address: str | None = None) -> Future:
    """Return a future of the value. It is lost with its worker, which cancels what needs it."""

    def scatter(workers: list[str] | None) -> Future:
        return answer(client, lambda: client.scatter([value], workers, hash=False, timeout=1))[0]

    workers = None if address is None else [address]
    for _ in range(_ATTEMPTS):
        try:
            return scatter(workers)
        except StalledError:
            raise
        except (KeyError, OSError):  # the worker has left, has just died, or has paused to spill
            if workers is None:
                _wait_for_a_worker(client)
            workers = None
    raise ConnectionError("the workers keep leaving or pausing before they can be sent their data")


def send(client: Any, value: Any, address: str | None) -> Any:
    """Return an argument for tasks on that worker. A small one travels inside them."""
    return value if sys.getsizeof(value) < _SMALL_BYTES else upload(client, value, address)


def retrying(client: Any, attempt: Callable[[], T]) -> T:
    """Call it, and call it again if it fails because uploads were lost."""
    failures = 0
    while True:
        try:
            return attempt()
        except (CancelledError, CommClosedError, ConnectionError) as error:
            require_connection(client)
            failures += 1
            if failures == _ATTEMPTS:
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
        try:
            while done < n_blocks:
                while done + len(running) < n_blocks and len(running) < 2 * len(places):
                    running.append(submit(done + len(running)))
                take(done, result(client, running[0]))
                running.popleft()
                done += 1
        finally:
            for future in running:  # or they could still run after the call has failed
                future.release()

    retrying(client, attempt)
