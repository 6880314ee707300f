"""Tasks that go to the scheduler in one message.

Dask holds each message back for some milliseconds after the last, and the scheduler's work is
largely for each message. The workers would be idle for all that time.
"""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import List, Task, TaskRef

from .cluster import Future


def _argument(value: Any) -> Any:
    """Return the value as a task's argument: futures, in lists too, stand for their results."""
    if isinstance(value, list):
        return List(*map(_argument, value))
    return TaskRef(value.key) if isinstance(value, TaskRef) else value


class Graph:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._tasks: dict[str, Any] = {}
        self._workers: dict[str, list[str]] = {}

    def add(
        self, function: Callable[..., Any], *arguments: Any, worker: str | None = None
    ) -> TaskRef:
        """Add a task, run on ``worker`` while it lives, and return a reference for later ones."""
        key = f"{function.__name__}-{uuid.uuid4().hex}"
        self._tasks[key] = Task(key, function, *map(_argument, arguments))
        self._workers[key] = [] if worker is None else [worker]
        return TaskRef(key)

    def _has(self, value: Any) -> bool:
        return isinstance(value, TaskRef) and value.key in self._tasks

    def submit(self, *wanted: Sequence[Any]) -> list[list[Future]]:
        """Submit the graph, and return the lists with a future in place of each task.

        The results of other tasks are not kept.
        """
        keys = [value.key for values in wanted for value in values if self._has(value)]
        # Given a plain dict, Dask would spend longer on hashing the arguments than on sending them.
        where = {"workers": self._workers.get, "allow_other_workers": True}
        layers = {"tasks": MaterializedLayer(self._tasks, annotations=where)}
        graph = HighLevelGraph(layers, {"tasks": set()})
        futures = dict(zip(keys, self._client.get(graph, keys, sync=False), strict=True))
        return [
            [futures[value.key] if self._has(value) else value for value in values]
            for values in wanted
        ]
