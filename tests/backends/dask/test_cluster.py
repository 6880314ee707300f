import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._backends.dask import cluster, groups, pieces, shuffle, store, tasks
from coreals._backends.dask.blocks import Part, make_block, needs_at_most
from coreals._backends.dask.graph import Graph
from coreals._backends.dask.groups import Layout
from coreals._backends.dask.thresholds import thresholds_of
from coreals._cli.main import main
from coreals.backends import _oracle as oracle

pytestmark = pytest.mark.xdist_group("dask")
EXACT = {"dtype": "float64", "max_iter": 2, "tol": 0}


def table(n_users=1500, n_items=30, n=9000, seed=0):
    """Text users, sparse item numbers, and items long enough for auto's core-elements route."""
    rng = np.random.default_rng(seed)
    share = 1 / np.arange(1, n_items + 1)
    frame = pd.DataFrame(
        {
            "rating": rng.integers(-1, 6, n).astype(float),
            "item": 10**12 + 7 * rng.choice(n_items, n, p=share / share.sum()),
            "user": [f"={user:04}" for user in rng.integers(n_users, size=n)],
            "trust": rng.uniform(0.1, 2, n),
        }
    )
    return frame.drop_duplicates(["user", "item"], ignore_index=True)


FRAME = table()
GROUPS = {"item": [10**12 + 7 * j for j in range(32)], "group": ["a", "b", "c", "d"] * 8}


def write(frame, folder, n_files=3):
    folder.mkdir()
    for at, rows in enumerate(np.array_split(np.arange(len(frame)), n_files)):
        frame.iloc[rows].to_parquet(folder / f"{at}.parquet", row_group_size=900, index=False)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write(FRAME, tmp_path_factory.mktemp("cluster") / "ratings")


def assert_same(spread, local, tolerance=1e-8):
    assert spread.user_ids.tolist() == local.user_ids.tolist()
    assert spread.item_ids.tolist() == local.item_ids.tolist()
    for name in ("user_factors", "item_factors", "user_bias", "item_bias", "global_mean"):
        assert_allclose(getattr(spread, name), getattr(local, name), atol=tolerance)
    for ours, theirs in zip(spread.history, local.history, strict=True):
        assert ours.objective == pytest.approx(theirs.objective, rel=tolerance)
        assert ours.routes == pytest.approx(theirs.routes)


@pytest.mark.parametrize(
    ("n_partitions", "options"),
    [
        (1, {}),
        (2, {"dtype": "float32"}),
        (5, {"weights": "trust", "nonnegative": True}),
        (3, {"method": "full", "reg": 0.1, "biases": False}),
        (4, {"method": "core", "rate": 0.3, "weights": "trust"}),
        (3, {"method": "fast-core", "rate": 0.3}),
        (2, {"method": "fast-core", "selection": "block"}),
        (3, {"method": "blev", "rate": 0.5}),
        (3, {"rate": 0.025}),
        pytest.param(3, {"item_features": GROUPS}, id="features"),
        pytest.param(2, {"item_features": GROUPS, "method": "fast-core"}, id="features, sketched"),
        (7, {"feedback": "implicit"}),
        (2, {"feedback": "implicit", "method": "full"}),
        (3, {"feedback": "implicit", "discount": 0.6, "neighbours": 0.3}),
        (3, {"feedback": "implicit", "method": "core"}),
        (3, {"feedback": "implicit", "method": "fast-core"}),
    ],
    ids=str,
)
def test_parquet_gives_the_single_machine_result(client, folder, n_partitions, options):
    local = coreals.fit(FRAME, 4, **EXACT | options)
    spread = coreals.fit(folder, 4, backend="dask", n_partitions=n_partitions, **EXACT | options)
    assert_same(spread, local, 1e-4 if "dtype" in options else 1e-8)
    assert options != {"rate": 0.025} or "core-cg" in spread.history[0].routes


@pytest.mark.parametrize(("share", "broadcasts"), [(2e-6, False), (1e-4, True)])
def test_workers_that_are_short_of_memory_solve_a_block_at_a_time(
    client, folder, monkeypatch, share, broadcasts
):
    layouts = []
    monkeypatch.setattr(groups, "_MEMORY_FRACTION", share)
    monkeypatch.setattr(groups, "memory_per_thread", lambda _: 5e8)
    monkeypatch.setattr(groups, "Layout", lambda *given: layouts.append(given) or Layout(*given))
    spread = coreals.fit(folder, 4, backend="dask", n_partitions=3, rate=0.025, **EXACT)
    assert_same(spread, coreals.fit(FRAME, 4, rate=0.025, **EXACT))
    of_items = layouts[-1]
    assert (len(of_items[0]), of_items[1]) == (3, broadcasts)


@pytest.mark.parametrize("feedback", ["explicit", "implicit"])
def test_a_sweep_takes_few_tasks_and_brings_no_factors_to_the_driver(
    client, folder, monkeypatch, feedback
):
    scheduler, marks, gathered, gather = client.cluster.scheduler, [], [], store.gather
    monkeypatch.setattr(store, "gather", lambda *a: gathered.extend(found := gather(*a)) or found)

    def mark(_):
        marks.append((scheduler.n_tasks, len(gathered)))

    options = EXACT | {"max_iter": 3, "feedback": feedback, "callback": mark}
    coreals.fit(folder, 4, backend="dask", n_partitions=8, **options)
    (tasks_before, first), (tasks_after, end), _ = marks
    assert tasks_after - tasks_before <= 2 * 3 * 2  # sides, kinds of task, and workers
    assert {type(each) for each in gathered[first:end]} == {tasks.PartSummary}


def test_validation_and_checkpoints_see_the_factors_of_the_workers(client, folder, tmp_path):
    options = EXACT | {"max_iter": 3, "validation": FRAME[::9], "rank": 4}
    remote = {"backend": "dask", "n_partitions": 2, "checkpoint": tmp_path / "c"}
    local = coreals.fit(FRAME, **options)
    spread = coreals.fit(folder, checkpoint_every=2, **options, **remote)
    assert_same(spread, local)
    assert spread.history[0].validation_rmse == pytest.approx(local.history[0].validation_rmse)
    assert_same(coreals.fit(FRAME, checkpoint=tmp_path / "c", **options), local)


def test_threads_of_a_worker_share_its_task():
    settings = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    one = LocalCluster(n_workers=1, threads_per_worker=3, processes=False, **settings)
    with one, Client(one):
        spread = coreals.fit(FRAME, 4, backend="dask", n_partitions=5, **EXACT)
    assert_same(spread, coreals.fit(FRAME, 4, **EXACT))


def test_more_partitions_than_rows_in_several_rounds(client, tmp_path, monkeypatch):
    monkeypatch.setattr(shuffle, "FAN_OUT", 4)
    monkeypatch.setattr(pieces, "_PIECE_ROWS", 1)
    frame = table(12, 5, 50)
    frame.to_parquet(tmp_path / "one.parquet", row_group_size=4)
    spread = coreals.fit(tmp_path / "one.parquet", 2, backend="dask", n_partitions=40, **EXACT)
    assert_same(spread, coreals.fit(frame, 2, **EXACT))


def test_a_dask_frame_with_an_empty_partition_and_named_columns(client):
    frame = FRAME.rename(columns={"user": "who", "item": "what"}).assign(day=FRAME.index)
    lazy = dd.from_pandas(frame, npartitions=4)
    scan = coreals.scan_ratings(lazy[lazy.day > 2500], user="who", item="what", value=False)
    events = FRAME[FRAME.index > 2500][["user", "item"]]
    spread = coreals.fit(scan, 4, backend="dask", n_partitions=2, **EXACT)
    assert spread.config.implicit
    assert_same(spread, coreals.fit(events, 4, **EXACT))
    with pytest.raises(ValueError, match="backend='dask'"):
        coreals.fit(lazy)


def test_subfolders_give_a_column(client, tmp_path):
    frame = table(20, 4, 60).assign(item=lambda f: f["item"] % 100)
    frame.to_parquet(tmp_path, partition_cols=["item"])
    assert_same(coreals.fit(tmp_path, 2, backend="dask", **EXACT), coreals.fit(frame, 2, **EXACT))
    assert_same(coreals.fit(tmp_path, 2, **EXACT), coreals.fit(frame, 2, **EXACT))


def test_repeated_pairs_across_files(client, tmp_path):
    frame = pd.concat([table(20, 6, 60, seed) for seed in (1, 2)], ignore_index=True)
    folder, options = write(frame, tmp_path / "r"), EXACT | {"rank": 2, "weights": "trust"}
    remote = {"backend": "dask", "n_partitions": 2}
    with pytest.warns(UserWarning, match=f"^{frame.duplicated(['user', 'item']).sum()} ratings"):
        spread = coreals.fit(folder, **options, **remote)
    assert_same(spread, coreals.fit(frame, duplicates="last", **options))
    for rule in ("first", "mean"):
        spread = coreals.fit(folder, duplicates=rule, **options, **remote)
        assert_same(spread, coreals.fit(frame, duplicates=rule, **options))
    with pytest.raises(ValueError, match=r"user '=00\d\d' rates item 1\d+ more than once"):
        coreals.fit(folder, duplicates="error", **remote)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(rating=[1, np.nan, 2]), r"b.parquet: row 1 .*value.* is missing"),
        (lambda f: f.assign(rating=[1, np.inf, 2]), "not a finite number"),
        (lambda f: f.assign(rating=1e35), "ratings must be of a size"),
        (lambda f: f.drop(columns="rating"), "b.parquet has no column 'rating'"),
        (lambda f: f.assign(item=list("xyz")), "b.parquet"),
    ],
)
def test_a_bad_file_is_named(client, tmp_path, change, message):
    FRAME[:3].to_parquet(tmp_path / "a.parquet")
    change(FRAME[3:6]).to_parquet(tmp_path / "b.parquet", index=False)
    with pytest.raises(ValueError, match=message):
        coreals.fit(tmp_path, backend="dask")


def test_other_mistakes(client, folder, tmp_path):
    FRAME[:0].to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match="at least one rating"):
        coreals.fit(tmp_path, backend="dask")
    (tmp_path / "b.csv").write_text("user,item,rating\n1,2,3\n")
    with pytest.raises(ValueError, match=r"b\.csv"):
        coreals.fit(tmp_path, backend="dask")
    for name, value in {"n_threads": 2, "n_partitions": 0, "weights": [1, 2]}.items():
        with pytest.raises(ValueError, match=name):
            coreals.fit(folder, backend="dask", **{name: value})
    with pytest.raises(ValueError, match="n_partitions must be left"):
        coreals.fit(folder, n_partitions=2)


def test_seen_items_are_kept_only_if_asked(client, folder):
    options = EXACT | {"rank": 3, "n_partitions": 3, "backend": "dask", "weights": "trust"}
    local, user = coreals.fit(FRAME, 3, weights="trust", **EXACT), FRAME.user[0]
    with pytest.raises(ValueError, match="keep_seen=True"):
        coreals.fit(folder, **options).recommend(user)
    kept = coreals.fit(folder, keep_seen=True, **options)
    for ours, theirs in zip(kept._state.interactions, local._state.interactions, strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


@settings(max_examples=200)
@given(st.integers(0, 2**31), st.sampled_from(["column", "block"]), st.integers(1, 1000))
def test_thresholds_over_parts_are_exact(seed, selection, permille):
    rng, rate = np.random.default_rng(seed), permille / 1000
    shape = rng.integers(1, 200), rng.integers(1, 5)
    x = rng.integers(-3, 4, shape) * 1.0 if seed % 2 else np.sort(rng.normal(size=shape), axis=0)
    cuts = np.unique([0, len(x), *rng.integers(len(x), size=4)]).tolist()
    parts = [Part(first, x[first:end], None) for first, end in pairwise(cuts)]
    config = coreals.Config(rank=int(shape[1]), method="fast-core", rate=rate, selection=selection)
    least, last = thresholds_of(parts, len(x), config, lambda task, *given: task(*given))
    kept = (abs(x) > least) | ((abs(x) == least) & (np.arange(len(x))[:, None] <= last))
    assert_array_equal(x * kept, oracle.core_elements(x, rate, selection))


@pytest.mark.parametrize(("columns", "n_needs"), [([7, 2, 40], 3), (range(1, 30), 30), ([0], 1)])
def test_a_block_keeps_its_columns(columns, n_needs):
    columns = np.array(columns, np.int32)
    block = make_block(np.array([0, len(columns)]), columns, np.ones(len(columns)), None)
    assert len(block.needs) == n_needs <= needs_at_most(len(columns), 100)
    assert_array_equal(block.needs[block.indices], columns)
    assert_array_equal(block.among_all_rows().indices, columns)


def test_a_graph_runs_each_task_on_its_worker(client):
    first, second = client.nthreads()
    graph, wanted = Graph(client), [first, first, first, second]
    added = [graph.add(os.getpid, worker=worker) for worker in wanted]
    (futures,) = graph.submit([graph.add(list, added)])
    pids = client.run(os.getpid)
    assert futures[0].result() == [pids[worker] for worker in wanted]


def test_a_message_holds_only_the_rows_that_a_block_refers_to():
    part = Part(10, np.arange(20.0).reshape(5, 4), np.arange(5.0))
    message = tasks.pick(part, np.array([2, 11, 14, 15], np.int32))
    assert message.factors.tolist() == [[4, 5, 6, 7], [16, 17, 18, 19]]
    assert (message.span, message.bias.tolist()) == (slice(1, 3), [1, 4])


@pytest.mark.parametrize("source", ["model", "files", "nothing"])
def test_workers_write_the_lists(client, folder, tmp_path, source):
    whole, banned = coreals.fit(FRAME, 3), [FRAME["item"][0]]
    model = whole if source == "model" else coreals.fit(FRAME, 3, keep_seen=False)
    options = {"exclude": banned, "exclude_seen": source != "nothing"}
    ratings = folder if source == "files" else None
    files = coreals.recommend_to_parquet(
        model, tmp_path, 4, ratings=ratings, n_partitions=3, **options
    )
    assert sorted(tmp_path.iterdir()) == [tmp_path / "_SUCCESS", *files]
    found = pd.read_parquet(tmp_path).itertuples(index=False, name=None)
    assert list(found) == whole.recommend_many(n=4, **options).tolist()
    with pytest.raises(FileExistsError, match="empty folder"):
        coreals.recommend_to_parquet(whole, tmp_path)


def test_the_commands(client, folder, tmp_path, capsys):
    flags, model = ["--backend", "dask", "--scheduler", client.scheduler.address], tmp_path / "m"
    assert main(["fit", str(folder), "-o", str(model), "--max-iter", "2", *flags]) == 0
    assert_same(coreals.load(model), coreals.fit(FRAME, max_iter=2), 1e-3)
    lists = ["recommend", str(model), "--all", "-n", "2", "-o", str(tmp_path / "lists"), *flags]
    assert main(lists) == 1
    assert "name them with --ratings, or pass --no-exclude-seen" in capsys.readouterr().err
    assert main([*lists, "--ratings", str(folder)]) == 0
    found = pd.read_parquet(tmp_path / "lists")
    assert len(found) == 2 * FRAME.user.nunique()
    assert found.merge(FRAME, on=["user", "item"]).empty


@pytest.mark.parametrize(("in_memory", "delay"), [(False, 0.03), (True, 0.05), (False, 0)])
def test_a_killed_worker_changes_nothing(client, folder, in_memory, delay):
    """The kill lands between two sweeps, or within the next. The factors are too large to travel
    inside the tasks, so they are lost too."""
    options = EXACT | {"rank": 16, "max_iter": 4}
    before = client.run(os.getpid)
    kill = threading.Timer(delay, os.kill, (next(iter(before.values())), signal.SIGKILL))

    def callback(sweep):
        if sweep.sweep == 1:
            kill.start()

    ratings = FRAME if in_memory else folder
    spread = coreals.fit(ratings, backend="dask", n_partitions=4, callback=callback, **options)
    assert not kill.is_alive()
    assert client.run(os.getpid) != before
    assert_same(spread, coreals.fit(FRAME, **options))


def test_a_killed_driver_resumes(client, folder, tmp_path):
    """The script has no main guard and no client, so it starts a cluster of its own. A worker
    dies first, and its successor must not run the script again."""
    options = EXACT | {"rank": 3, "max_iter": 4}
    (tmp_path / "driver.py").write_text(
        "import multiprocessing, os, sys, time, coreals\n"
        "print('begun', flush=True)\n"
        "def die(sweep):\n"
        "    worker = multiprocessing.active_children()[0]\n"
        "    os.kill(worker.pid if sweep.sweep == 1 else os.getpid(), 9)\n"
        "    time.sleep(2)\n"
        f"coreals.fit(sys.argv[1], backend='dask', checkpoint='c', callback=die, **{options})\n"
    )
    # The pipe closes only when the orphaned workers have left too.
    done = subprocess.run(
        [sys.executable, "driver.py", folder], cwd=tmp_path, capture_output=True, timeout=100
    )
    assert (done.returncode, done.stdout) == (-signal.SIGKILL, b"begun\n")
    run = []
    options |= {"callback": lambda sweep: run.append(sweep.sweep)}
    resumed = coreals.fit(
        folder, backend="dask", n_partitions=3, checkpoint=tmp_path / "c", **options
    )
    assert run == [2, 3, 4]
    assert_same(resumed, coreals.fit(FRAME, **options))


def test_a_cluster_that_fit_starts_is_closed():
    before, environment, during = multiprocessing.active_children(), dict(os.environ), []
    script = sys.modules["__main__"]

    def look(_):
        during.extend(multiprocessing.active_children())
        assert sys.modules["__main__"] is script

    model = coreals.fit(FRAME, backend="dask", callback=look, **EXACT)
    assert set(during) - set(before)
    assert set(multiprocessing.active_children()) <= set(before)
    assert dict(os.environ) == environment
    assert_same(model, coreals.fit(FRAME, **EXACT))


def test_its_workers_give_freed_memory_back():
    """What they kept would count against their limit, and Dask would pause them for good."""
    with cluster.local_client(1) as own:
        (threshold,) = own.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()
    assert int(threshold) <= 1 << 20


def test_a_block_that_no_worker_could_hold_is_refused(client, folder, monkeypatch):
    monkeypatch.setattr(groups, "memory_per_thread", lambda _: 1e5)
    for ratings in (folder, FRAME):
        with pytest.raises(MemoryError, match=r"refers to 1,\d+ rows.*raise n_partitions"):
            coreals.fit(ratings, backend="dask")


def test_an_upload_for_a_worker_that_has_left_goes_to_another(client):
    no_worker = client.scheduler.address
    assert cluster.upload(client, 7, no_worker).result() == 7


def test_so_does_one_for_a_worker_that_dies_as_it_is_sent(client, monkeypatch):
    scatter = client.scatter

    def unreachable(values, workers=None, **options):
        if workers:
            raise OSError("Timed out trying to connect")
        return scatter(values, **options)

    monkeypatch.setattr(client, "scatter", unreachable)
    assert cluster.upload(client, 7, next(iter(client.nthreads()))).result() == 7


def test_a_scan_does_not_mind_which_column_is_the_time(tmp_path):
    FRAME.assign(date=1, time=2).to_parquet(tmp_path / "a.parquet")
    assert coreals.scan_ratings(tmp_path).columns["value"] == "rating"


def test_every_file_is_read_with_delayed_pure_and_text_keeps_its_zeros(client, tmp_path):
    for user in ("007", "7", "12"):
        (tmp_path / f"user={user}").mkdir()
        pd.DataFrame({"item": [1, 2], "rating": [5, 3]}).to_parquet(
            tmp_path / f"user={user}/a.parquet"
        )
    with dask.config.set(delayed_pure=True):
        model = coreals.fit(tmp_path, 1, backend="dask", max_iter=1)
    assert model.user_ids.tolist() == ["007", "12", "7"]


def test_an_adaptive_cluster_is_woken():
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as idle, Client(idle):
        idle.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert len(coreals.fit([[5, 3], [4, 1]], 1, backend="dask", max_iter=1).history) == 1


def test_a_scan_scores_as_a_local_fit_does_with_features_weights_and_repeats(client, tmp_path):
    log = pd.concat([table(60, 30, 900, seed) for seed in (1, 2)], ignore_index=True)
    log.loc[::7, "trust"] = 0
    options = EXACT | {"rank": 3, "feedback": "implicit", "weights": "trust"}
    for more in ({"item_features": GROUPS}, {"keep_seen": False}):
        remote = coreals.fit(
            write(log, tmp_path / next(iter(more))), backend="dask", **options, **more
        )
        models = remote, coreals.fit(log, **options, **more)
        users = np.r_[remote.user_ids, ["unknown"]][:, None]
        assert_allclose(
            *(m.predict(users, m.item_ids, unknown="fallback") for m in models), atol=1e-8
        )


def test_with_a_horizon_the_driver_gathers_the_events_and_the_workers_list(tmp_path, monkeypatch):
    log = pd.DataFrame(coreals.datasets.event_log(200, 80, 3000))
    log.to_parquet(tmp_path / "log.parquet", row_group_size=1000)
    options = {"rank": 3, "horizon": "20d", "max_iter": 2, "dtype": "float64"}
    model = coreals.fit(tmp_path / "log.parquet", backend="dask", **options)
    expected = coreals.fit(log, **options).recommend_many(n=3)
    coreals.recommend_to_parquet(model, tmp_path / "lists", 3, n_partitions=2)
    assert_allclose(pd.read_parquet(tmp_path / "lists").score, expected["score"], rtol=1e-4)
    monkeypatch.setattr("coreals._base.memory.memory_limit", lambda: 1 << 28)
    with pytest.raises(MemoryError, match="driver holds all 3,000 events"):
        coreals.fit(tmp_path / "log.parquet", backend="dask", **options)
