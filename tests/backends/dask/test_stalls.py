"""A cluster that makes no progress ends a call with the cause. One that is busy does not."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster
from distributed.core import Status
from numpy.testing import assert_allclose

import coreals
from coreals._backends.dask import cluster, stalls, waiting
from coreals._base.progress import Bar
from coreals._model.portable import PortableLists
from coreals.backends.contract import example

pytestmark = pytest.mark.xdist_group("stalls")
OPTIONS = {"rank": 3, "dtype": "float64", "max_iter": 4, "tol": 0}
RELEASED = threading.Event()


@pytest.fixture
def client():
    """One worker in this process, which pauses only when a test says so."""
    settings = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.memory.pause": False, "coreals.timeout": 1}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, silence_logs=50, **settings
        ) as workers,
        Client(workers) as connection,
    ):
        yield connection


@pytest.fixture
def table(tmp_path):
    ratings = example()
    users, items = np.nonzero(~np.isnan(ratings))
    frame = pd.DataFrame({"user": users, "item": items, "rating": ratings[users, items]})
    frame.to_parquet(tmp_path / "r.parquet")
    return tmp_path / "r.parquet"


def set_status(client, status):
    client.run(lambda dask_worker: setattr(dask_worker, "status", status))


def pause(client):
    set_status(client, Status.paused)
    return lambda: set_status(client, Status.running)


def lose_the_worker(client):
    client.cluster.scale(0)
    while client.nthreads():
        time.sleep(0.01)
    return lambda: (client.cluster.scale(1), client.wait_for_workers(1, 60))


TROUBLES = pytest.mark.parametrize(
    ("trouble", "cause"), [(pause, "is paused, with .* memory"), (lose_the_worker, "no workers")]
)


@TROUBLES
@pytest.mark.parametrize("on_workers", [True, False], ids=["scan", "upload"])
def test_a_stalled_fit_says_why_fails_and_resumes(
    client, table, tmp_path, caplog, trouble, cause, on_workers
):
    ratings, remedies, sweeps = table if on_workers else pd.read_parquet(table), [], []
    caplog.set_level("WARNING")  # the cluster has silenced this handler with its own
    options = OPTIONS | {"backend": "dask", "checkpoint": tmp_path / "c"}

    def break_the_cluster(sweep):
        if sweep.sweep == 2:
            remedies.append(trouble(client))

    with pytest.raises(TimeoutError, match=f"no progress for .*{cause}.*coreals.timeout"):
        coreals.fit(ratings, callback=break_the_cluster, **options)
    assert "still waiting" in caplog.text
    remedies[0]()
    resumed = coreals.fit(ratings, callback=lambda sweep: sweeps.append(sweep.sweep), **options)
    assert sweeps == [2, 3, 4]
    assert_allclose(resumed.user_factors, coreals.fit(table, **OPTIONS).user_factors, atol=1e-8)


@TROUBLES
def test_no_call_begins_a_wait_for_ever(client, table, tmp_path, trouble, cause):
    model = coreals.fit(table, **OPTIONS)
    trouble(client)
    with pytest.raises(TimeoutError, match=cause):
        coreals.fit(table, backend="dask")
    with pytest.raises(TimeoutError, match=cause):
        coreals.recommend_to_parquet(model, tmp_path / "lists")
    assert not os.listdir(tmp_path / "lists")


def test_a_worker_that_resumes_in_time_is_waited_for(client, table):
    resume = threading.Timer(1, pause(client))
    resume.start()
    with dask.config.set({"coreals.timeout": "1m"}):
        assert len(coreals.fit(table, backend="dask", **OPTIONS).history) == 4
    resume.join()


def compute_for(seconds):
    numbers, end = np.random.default_rng(0).random(10**6), time.monotonic() + seconds
    while time.monotonic() < end:
        np.sort(numbers)
    return seconds


def wait_until_released():
    RELEASED.wait(60)


def test_a_long_task_is_progress_and_an_idle_one_is_not(client, monkeypatch):
    monkeypatch.setattr(waiting, "_IF_ONLY_SLOW", 3)
    assert waiting.result(client, client.submit(compute_for, 5)) == 5
    try:
        with pytest.raises(TimeoutError, match=r"wait_until_released.* hardly uses the CPU"):
            waiting.result(client, client.submit(wait_until_released))
    finally:
        RELEASED.set()


@contextmanager
def scheduler_in_a_process():
    script = (
        "import asyncio, distributed\n"
        "async def main():\n"
        "    where = dict(host='127.0.0.1', dashboard_address='127.0.0.1:0', dashboard=False)\n"
        "    async with distributed.Scheduler(port=0, **where) as scheduler:\n"
        "        print(scheduler.address, flush=True)\n"
        "        await asyncio.sleep(120)\n"
        "asyncio.run(main())\n"
    )
    call = [sys.executable, "-c", script]
    with subprocess.Popen(call, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_a_frozen_scheduler_is_not_waited_for(table):
    with scheduler_in_a_process() as (process, address), Client(address):
        process.send_signal(signal.SIGSTOP)
        try:
            with (
                dask.config.set({"coreals.timeout": 1}),
                pytest.raises(TimeoutError, match="scheduler does not answer"),
            ):
                coreals.fit(table, backend="dask")
        finally:
            process.send_signal(signal.SIGCONT)


def test_a_scheduler_that_dies_is_named(table):
    with scheduler_in_a_process() as (process, address), Client(address, timeout=3):
        threading.Timer(1, process.kill).start()
        with pytest.raises(ConnectionError, match="lost its scheduler"):
            coreals.fit(table, backend="dask")


def test_the_work_of_others_is_not_our_progress():
    worker = SimpleNamespace(last_seen=time.time(), executing={"ours": 9, "theirs": 9})
    for cpu, is_computing in ((103, False), (190, True)):
        worker.metrics = {"cpu": cpu}
        assert stalls._is_computing(worker, {"ours"}) == is_computing


def test_lists_that_stall_halfway_can_be_written_again(client, table, tmp_path, monkeypatch):
    model, remedies = coreals.fit(table, **OPTIONS), []
    with monkeypatch.context() as patch:
        patch.setattr(Bar, "advance", lambda _: remedies.append(pause(client)))
        with pytest.raises(TimeoutError, match="paused"):
            coreals.recommend_to_parquet(model, tmp_path / "lists", n_partitions=6)
    remedies[0]()
    assert len(coreals.recommend_to_parquet(model, tmp_path / "lists", n_partitions=6)) == 6


def test_a_scheduler_without_the_package_is_named(client, table, monkeypatch):
    monkeypatch.setattr(cluster.find_delay, "__module__", "a_package_that_it_lacks")
    with pytest.raises(ImportError, match="the scheduler cannot import coreals"):
        coreals.fit(table, backend="dask")


@pytest.mark.parametrize("value", ["soon", 0, None])
def test_a_bad_timeout_is_refused(value):
    with dask.config.set({"coreals.timeout": value}), pytest.raises(ValueError, match="a time"):
        waiting.timeout()


def test_dask_knows_the_size_of_what_makes_the_lists():
    clicks = coreals.datasets.clicks(500, 2000, 20_000).train
    model = coreals.fit(clicks, 32, feedback="implicit", max_iter=1)
    lists = PortableLists(model._state, 10, np.arange(2000), None)
    assert 1 < sizeof(lists.maker) / model.item_factors.nbytes < 2
    assert 1 < sizeof(lists.users(0, 500)) / model.user_factors.nbytes < 2
