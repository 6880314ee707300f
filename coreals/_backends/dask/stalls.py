"""What holds up some tasks, as the scheduler sees it. This module runs on the scheduler."""

import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

_BUSY = 15  # percent of a core; an idle worker takes up to about 5
_SILENT = 10  # seconds without a heartbeat, which come at least every 5
_MORE_MEMORY = "give the workers more memory"


class Delay(NamedTuple):
    """Why some tasks have not finished."""

    cause: str
    #: Whether nothing can run until the cluster changes. Otherwise it may be only slow.
    is_blocked: bool
    remedy: str = ""
    n_unfinished: int | None = None  # None where the scheduler could not be asked
    is_computing: bool = False


def _unfinished(scheduler: Any, keys: Iterable[Any]) -> set[Any]:
    """Return the scheduler's records of these tasks and of those that they still need."""
    found, left = set(), [scheduler.tasks[key] for key in keys if key in scheduler.tasks]
    while left:
        task = left.pop()
        if task not in found and task.state != "memory":
            found.add(task)
            left.extend(task.dependencies)
    return found


def _is_silent(worker: Any) -> bool:
    return bool(time.time() - worker.last_seen > _SILENT)


def _is_paused(worker: Any) -> bool:
    return bool(worker.status.name == "paused")


def _is_computing(worker: Any, tasks: set[Any]) -> bool:
    """Return whether it is busy with one of the tasks, or with fetching their inputs."""
    others = set(worker.executing) - tasks  # each of which may take a core
    if _is_silent(worker) or (worker.metrics.get("cpu") or 0) < 100 * len(others) + _BUSY:
        return False
    if worker.executing:
        return len(others) < len(worker.executing)
    return bool(worker.metrics.get("transfer", {}).get("incoming_count"))


def _paused(worker: Any) -> Delay:
    cause = f"the worker {worker.address} is paused"
    if worker.memory_limit:
        used, limit = worker.metrics.get("memory", 0) / 1e9, worker.memory_limit / 1e9
        cause += f", with {used:.2g} GB of memory in use and a limit of {limit:.2g} GB"
    return Delay(cause, is_blocked=True, remedy=_MORE_MEMORY)


def _delay(workers: Sequence[Any], assigned: Sequence[Any], tasks: set[Any]) -> Delay:
    """Return the first cause that applies. ``assigned`` are the workers that have the tasks."""
    if not workers:
        return Delay("the cluster has no workers", is_blocked=True, remedy="start some")
    for worker in filter(_is_silent, [*assigned, *workers]):
        # Dask drops it in the end, and its share is then computed again.
        return Delay(f"the worker {worker.address} does not answer", is_blocked=False)
    for worker in assigned:
        for task in tasks.intersection(worker.executing):
            cause = f"the task {task.key} is running on {worker.address}, but hardly uses the CPU"
            return Delay(cause, is_blocked=False, remedy="check the storage that it uses")
    for worker in filter(_is_paused, workers if all(map(_is_paused, workers)) else assigned):
        return _paused(worker)
    if tasks and any(worker.executing for worker in assigned or workers):
        return Delay("the workers are busy with other tasks", is_blocked=False)
    if any(task.state == "no-worker" for task in tasks):
        return Delay("no worker can take the tasks that are left", is_blocked=True)
    return Delay("data is on its way to or from a worker", is_blocked=False)


def find_delay(keys: Sequence[Any], dask_scheduler: Any) -> Delay:
    """Return what the tasks with these keys are waiting for. Dask passes the second argument."""
    tasks = _unfinished(dask_scheduler, keys)
    assigned = list({task.processing_on for task in tasks} - {None})
    return _delay(list(dask_scheduler.workers.values()), assigned, tasks)._replace(
        n_unfinished=len(tasks),
        is_computing=any(_is_computing(worker, tasks) for worker in assigned),
    )
