"""The app of docs/production.md under gunicorn, while its model is replaced."""

import http.client
import json
import os
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import coreals
from coreals._model.index import clusters

pytest.importorskip("gunicorn")

GUIDE = Path(__file__).parents[2] / "docs" / "production.md"
(APP,) = re.findall(r"```python\n(# app\.py.*?)```", GUIDE.read_text(), re.DOTALL)
N_WORKERS = 3
# The master has used its threads before it forks, and each answer names its worker.
WRAPPER = """
import os, coreals, app
coreals.fit(coreals.datasets.simulate(300, 300, 3).train, 8, max_iter=1, n_threads=2)

def signed(request, start_response):
    sign = lambda status, headers: start_response(status, [*headers, ("Pid", str(os.getpid()))])
    return app.app(request, sign)
"""
REQUESTS = [
    ("predict", {"users": [1, 2], "items": [3, 4]}),
    ("recommend", {"user": 1}),
    ("recommend", {"user": 2, "diversity": 0.3, "exclude": [5]}),
    ("recommend", {"user": -7, "unknown": "fallback"}),
    ("recommend_many", {"users": [3, 4, 5], "n": 4}),
    ("recommend_for", {"history": [17, 40]}),
    ("fold_in", {"ratings": [[17, 1], [40, 3]]}),
    ("explain", {"user": 1, "item": 9}),
    ("similar_items", {"item": 17}),
    ("similar_users", {"user": 1}),
    ("items_with", {"column": "group", "value": "a"}),
]


def fitted(seed):
    clicks = coreals.datasets.clicks(300, 1500, 12_000, random_state=seed).train
    groups = {"item": np.arange(1520), "group": np.roll(list("abcde") * 304, seed)}
    options = {"feedback": "implicit", "neighbours": 0.2, "item_features": groups}
    return coreals.fit(clicks, 8, max_iter=3, **options)


def publish(folder, model, index):
    model.save(folder / "model")
    if index is not None:
        index.save(folder / "index")


def answers_of(model, index):
    served = model if index is None else model.with_index(index)
    found = [
        getattr(served, name)(
            **({"history": dict(given["ratings"])} if "ratings" in given else given)
        )
        for name, given in REQUESTS
    ]
    plain = json.dumps(found, default=lambda x: x.tolist() if hasattr(x, "tolist") else vars(x))
    return json.loads(plain)


@contextmanager
def serving(folder):
    (folder / "app.py").write_text(APP)
    (folder / "wrapper.py").write_text(WRAPPER)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "gunicorn", "--preload", "--workers", str(N_WORKERS)]
        command += ["--bind", f"fd://{listener.fileno()}", "wrapper:signed"]
        environment = os.environ | {"OMP_NUM_THREADS": "2", "HOME": str(folder)}
        with subprocess.Popen(
            command, cwd=folder, env=environment, pass_fds=[listener.fileno()]
        ) as server:
            try:
                yield listener.getsockname()[1]
            finally:
                server.terminate()


def ask(port, name, arguments):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("POST", f"/{name}", json.dumps(arguments))
        response = connection.getresponse()
        return response.status, response.getheader("Pid"), json.load(response)
    finally:
        connection.close()


@pytest.mark.parametrize("with_index", [False, True], ids=["exact", "index"])
def test_each_answer_is_of_the_old_model_or_the_new(tmp_path, monkeypatch, with_index):
    monkeypatch.setattr(clusters, "_CHEAP_SCAN", 100)  # or so small a catalogue is scored in full
    models = fitted(0), fitted(1)
    releases = [(model, coreals.build_index(model) if with_index else None) for model in models]
    expected = [answers_of(*release) for release in releases]
    assert all(old != new for old, new in zip(*expected, strict=True))
    expected += [answers_of(model, None) for model in models]  # between the two saves
    publish(tmp_path, *releases[0])
    workers, stop = set(), threading.Event()

    def ask_for_everything(_=None):
        """Return the models that answered."""
        answered = set()
        for at, request in enumerate(REQUESTS):
            status, worker, answer = ask(port, *request)
            assert status == 200, answer
            answered.add([answers[at] for answers in expected].index(answer) % 2)
            workers.add(worker)
        return answered

    def keep_publishing():
        turn = 0
        while not stop.wait(0.02):
            turn += 1
            publish(tmp_path, *releases[turn % 2])

    with serving(tmp_path) as port, ThreadPoolExecutor(2 * N_WORKERS) as pool:
        assert set().union(*pool.map(ask_for_everything, range(6))) == {0}
        publisher = pool.submit(keep_publishing)
        try:
            during = set().union(*pool.map(ask_for_everything, range(30)))
        finally:
            stop.set()
        publisher.result()
        assert during == {0, 1}
        publish(tmp_path, *releases[1])
        assert set().union(*pool.map(ask_for_everything, range(6))) == {1}
        assert ask(port, "recommend", {"user": -7})[0] == 400
        models[1].update({-7: [1]}).save(tmp_path / "model")  # which leaves the index behind
        assert ask(port, "recommend", {"user": -7})[0] == 200
        assert ask(port, "save", {"path": "elsewhere"})[0] == 404
    assert len(workers) == N_WORKERS
