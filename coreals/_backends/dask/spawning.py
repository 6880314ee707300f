"""Starting worker processes without disturbing the user's program."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import spawn
from typing import Any

import dask

_ALSO_SET_BY_DASK = ("PYTHONHASHSEED", "__DASK_PARENT_PID")


class _WorkersSkipMain:
    """Keeps Dask's workers from importing the main script, which would run an unguarded fit again.

    multiprocessing has no option for that, so the function that describes a new process is wrapped
    while any of our clusters lives. Other processes, and the main module itself, stay as they are.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_clusters = 0
        self._original = spawn.get_preparation_data

    def _describe(self, name: str) -> dict[str, Any]:
        data = self._original(name)
        if name.startswith("Dask Worker"):
            data.pop("init_main_from_name", None)
            data.pop("init_main_from_path", None)
        return data

    def __enter__(self) -> None:
        with self._lock:
            if self._n_clusters == 0:
                self._original = spawn.get_preparation_data
                spawn.get_preparation_data = self._describe
            self._n_clusters += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_clusters -= 1
            if self._n_clusters == 0:
                spawn.get_preparation_data = self._original


_workers_skip_main = _WorkersSkipMain()


@contextmanager
def starting_workers() -> Iterator[Callable[[], None]]:
    """Yield a function that restores the environment, for the life of a local cluster.

    The workers may also restart within the context. Dask leaves their thread limits in this
    process's environment. The function takes them out again, and so does the end of the context.
    """
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), *_ALSO_SET_BY_DASK]
    before = {name: os.environ.get(name) for name in names}

    def restore_environment() -> None:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    try:
        with _workers_skip_main:
            yield restore_environment
    finally:
        restore_environment()
