import os
from contextlib import contextmanager
from unittest import mock

import dask
import pytest
from distributed import Client, LocalCluster


@contextmanager
def start_cluster():
    """Two worker processes on loopback. They are current only inside ``as_current``."""
    with mock.patch.dict(os.environ):
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=50,
        )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def _cluster():
    settings = {
        "distributed.worker.profile.enabled": False,
        "distributed.deploy.lost-worker-timeout": "1 hour",  # the tests kill several in a row
    }
    with dask.config.set(settings), start_cluster() as client:
        yield client


@pytest.fixture
def client(_cluster):
    _cluster.wait_for_workers(2, timeout=60)
    with _cluster.as_current():
        yield _cluster
