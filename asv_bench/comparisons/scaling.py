"""More threads, and more ratings."""

import functools
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import scipy.sparse as sp
from benchmarks.memory import status
from benchmarks.workloads import OPTIONS, load

import coreals

from .method import PEER_SWEEPS, Table, in_turns, ours


def in_new_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def _idle_share(name: str, method: str, count: int, repeats: int) -> float:
    """Where idle threads sleep, this bounds the serial share: it includes uneven loads too."""
    contender, shares = ours(name, count, method=method), []
    contender.fit(1)
    for _ in range(repeats):
        began = time.perf_counter(), time.process_time()
        contender.fit(PEER_SWEEPS)
        wall, busy = time.perf_counter() - began[0], time.process_time() - began[1]
        shares.append((count * wall - busy) / (count - 1) / busy)
    return statistics.median(shares)


def threads(count: int, repeats: int) -> Table:
    """a whole fit of 10 sweeps on one thread and on more, and the share in which threads idle"""
    rows: Table = []
    cases = [(name, "auto") for name in ("dense", "long-tail", "clicks", "huge-rows")]
    for name, method in (*cases, ("dense", "full")):
        fits = [
            functools.partial(ours(name, n, method=method).fit, PEER_SWEEPS) for n in (1, count)
        ]
        one, many = in_turns(fits, repeats)
        asleep = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"}
        idle = in_new_process(_idle_share, name, method, count, repeats, **asleep)
        times = {"one: s": one, f"{count}: s": many, "ratio": one / many}
        rows.append({"workload": name, "method": method, **times, "serial or idle": f"{idle:.1%}"})
    return rows


def _fit_saved(path: str, options: dict[str, Any]) -> tuple[float, int]:
    matrix = sp.load_npz(path)
    began = time.perf_counter()
    coreals.fit(matrix, **options)
    return time.perf_counter() - began, status("VmHWM")


def netflix(count: int, repeats: int) -> Table:
    """five sweeps in a process of their own, whose peak includes Python and the input"""
    rows: Table = []
    for name in ("netflix-size", "netflix-tenth"):
        train, options = load(name).train, {"max_iter": 5, "tol": 0, "n_threads": count}
        with tempfile.TemporaryDirectory() as folder:
            sp.save_npz(path := f"{folder}/train.npz", train, compressed=False)
            runs = [
                in_new_process(_fit_saved, path, OPTIONS[name] | options) for _ in range(repeats)
            ]
        seconds = statistics.median(seconds for seconds, _ in runs)
        figures = {"s": seconds, "ns a rating and sweep": seconds / train.nnz / 5 * 1e9}
        rows.append({"workload": name, **figures, "peak: GB": max(p for _, p in runs) / 1e9})
    return rows
