"""The Dask backend: against the local fit, under memory limits, and against Spark. Linux only."""

import os
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from benchmarks.memory import peak_growth
from benchmarks.workloads import OPTIONS, load

import coreals

from .explicit import SLACK
from .method import PEER_SWEEPS, Contender, Table, race
from .scaling import in_new_process

# 2, 4 and 10 blocks take the same time. Spark should also find OpenBLAS on the system.
SPARK_BLOCKS = 2


@contextmanager
def as_parquet(ratings: Any, shift: float = 0) -> Iterator[str]:
    """In no order."""
    cells = ratings.tocoo()
    order = np.random.default_rng(0).permutation(cells.nnz)
    with tempfile.TemporaryDirectory() as folder:
        for at, rows in enumerate(np.array_split(order, cells.nnz // 1_000_000 or 1)):
            columns = [cells.row[rows], cells.col[rows], cells.data[rows] - np.float32(shift)]
            pq.write_table(
                pa.table(columns, ["user", "item", "rating"]), f"{folder}/{at:04}.parquet"
            )
        yield folder


@contextmanager
def workers(count: int, **options: Any) -> Iterator[Any]:
    """As ``fit`` would start them."""
    import dask

    from coreals._backends.dask.cluster import local_client

    log = {"distributed.admin.low-level-log-length": 100_000}  # which counts the bytes moved
    with dask.config.set(log), local_client(count, **options) as client:
        yield client


def _traffic(client: Any) -> np.ndarray:
    """So far: bytes over loopback and between workers, tasks, this process's seconds, and time."""
    loopback = re.findall(r"lo:\s*(\d+)", Path("/proc/net/dev").read_text())[0]
    between = client.run(
        lambda dask_worker: sum(e["total"] for e in dask_worker.transfer_incoming_log)
    )
    tasks = client.cluster.scheduler.n_tasks
    return np.array(
        [int(loopback), sum(between.values()), tasks, time.process_time(), time.monotonic()]
    )


def _watched_fit(
    client: Any, folder: str, **options: Any
) -> tuple[coreals.Model, dict[str, float]]:
    marks: list[np.ndarray] = []
    model = coreals.fit(
        folder, backend="dask", callback=lambda _: marks.append(_traffic(client)), **options
    )
    sweep = np.median(np.diff(marks[:-1], axis=0), axis=0)
    # Heartbeats and this measurement cost something too, so an equal pause is taken off.
    before = _traffic(client)
    time.sleep(sweep[-1])
    total, between, tasks, seconds, _ = sweep - (_traffic(client) - before)
    return model, {
        "tasks a sweep": tasks,
        "MB between workers": between / 1e6,
        "other MB": (total - between) / 1e6,
        "driver and scheduler: ms": 1e3 * seconds,
    }


def _median_sweep(models: list[coreals.Model]) -> float:
    """But for the last of each fit, which also settles the users."""
    return statistics.median(sweep.seconds for model in models for sweep in model.history[:-1])


def cluster(threads: int, repeats: int) -> Table:
    """a sweep of long-tail on one-thread workers, against as many threads in one process"""
    ratings, options = load("long-tail").train, OPTIONS["long-tail"] | {"max_iter": 6, "tol": 0}
    on_workers: dict[int | None, list[coreals.Model]] = {None: [], 8: []}
    local = []
    with as_parquet(ratings) as folder, workers(threads):
        for _ in range(repeats):  # in turn, so that a slow spell of the machine falls on all alike
            for blocks, models in on_workers.items():
                models.append(coreals.fit(folder, backend="dask", n_partitions=blocks, **options))
            local.append(coreals.fit(ratings, n_threads=threads, **options))
    rows, alone = [], _median_sweep(local)
    for blocks, models in on_workers.items():
        we = _median_sweep(models)
        times = {"workers: s": we, "threads: s": alone, "ratio": we / alone}
        rows.append({"blocks": blocks or threads, **times})
    return rows


def exchange(threads: int, repeats: int) -> Table:
    """what a sweep takes as workers and their blocks, or users, are added; at rank 64"""
    options, rows = {"rank": 64, "reg": 0.05, "max_iter": 6, "tol": 0}, []
    for count, sizes in ((2, (20_000, 200_000)), (8, (20_000,)), (32, (20_000,))):
        with workers(count, memory_limit=0) as client:
            for n_users in sizes:
                ratings = coreals.datasets.long_tail(n_users, 5000, 900_000, n_test=1).train
                with as_parquet(ratings) as folder:
                    _, moved = _watched_fit(client, folder, n_partitions=2 * count, **options)
                rows.append({"workers": count, "users": n_users, **moved})
    return rows


def _fit_under_limits(folder: str, count: int, limit: float) -> dict[str, Any]:
    options, found = OPTIONS["netflix-size"] | {"max_iter": 3, "tol": 0}, []
    with workers(count, memory_limit=limit) as client:
        coreals.fit([[1, 2], [3, 4]], 1, backend="dask")  # imports
        pids, began = client.run(os.getpid), time.perf_counter()
        growth = peak_growth(lambda: found.extend(_watched_fit(client, folder, **options)))
        seconds = time.perf_counter() - began
        spilled = client.run(
            lambda dask_worker: dask_worker.data.cumulative_metrics["disk-write", "bytes"]
        )
        restarts = len(set(pids.values()) - set(client.run(os.getpid).values()))
    model, moved = found
    own = model.user_factors, model.item_factors, model.user_ids, model.item_ids
    return {
        "s": seconds,
        "s/sweep": model.history[1].seconds,
        "spilled: GB": sum(spilled.values()) / 1e9,
        "restarts": restarts,
        "driver's growth: MB": growth / 1e6,
        "factors and ids: MB": sum(array.nbytes for array in own) / 1e6,
        **moved,
    }


def spilling(threads: int, repeats: int) -> Table:
    """three sweeps of netflix-size, on workers that cannot hold it"""
    size = 16 * load("netflix-size").train.nnz  # 4-byte indices and values, by user and by item
    limit = 0.8 * size / threads
    with as_parquet(load("netflix-size").train) as folder:
        figures = in_new_process(_fit_under_limits, folder, threads, limit)
    return [{"ratings: GB": size / 1e9, "limits: GB": threads * limit / 1e9, **figures}]


@contextmanager
def spark_peer(folder: str, threads: int, blocks: int, error: Any) -> Iterator[Contender]:
    from pyspark.ml.recommendation import ALS
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.memory": "8g",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1", SPARK_LOCAL_IP="127.0.0.1"):
        session = (
            SparkSession.builder.master(f"local[{threads}]").config(map=settings).getOrCreate()
        )

    def fit(sweeps: int) -> Any:
        options = {"rank": OPTIONS["long-tail"]["rank"], "regParam": OPTIONS["long-tail"]["reg"]}
        als = ALS(maxIter=sweeps, numUserBlocks=blocks, numItemBlocks=blocks, seed=0, **options)
        return als.fit(session.read.parquet(folder))

    def sides(model: Any) -> list[tuple[Any, Any]]:
        tables = model.userFactors.toArrow(), model.itemFactors.toArrow()
        return [(t["id"].to_numpy(), np.stack(t["features"].to_numpy())) for t in tables]

    try:
        yield Contender(fit, lambda model: error(*sides(model)))
    finally:
        session.stop()


def spark(threads: int, repeats: int) -> Table:
    """whole fits of centred long-tail from Parquet, without biases; both clusters are running"""
    data = load("long-tail")
    mean, options = float(data.train.data.mean()), OPTIONS["long-tail"] | {"biases": False}

    def error(*sides: tuple[Any, Any]) -> float:
        return data.rmse_of(mean, *((ids, factors, np.zeros(len(ids))) for ids, factors in sides))

    with (
        as_parquet(data.train, mean) as folder,
        spark_peer(folder, threads, SPARK_BLOCKS, error) as peer,
        workers(threads),
    ):
        we = Contender(
            lambda sweeps: coreals.fit(folder, backend="dask", max_iter=sweeps, tol=0, **options),
            lambda m: error((m.user_ids, m.user_factors), (m.item_ids, m.item_factors)),
        )
        return [race("long-tail", we, peer, SLACK * peer.error(PEER_SWEEPS), repeats)]
