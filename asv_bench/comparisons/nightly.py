"""The whole job, from a file of events to a file of lists; and one request; beside implicit."""

import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from benchmarks.workloads import DATA, Workload, copies, hold_out, load
from threadpoolctl import threadpool_limits

import coreals

from .method import PEER_SWEEPS, Contender, Table, in_turns

_RANK = 64
_SLACK = 0.99
_MOST_SCORES = 4e9  # the peer's lists are timed for so many, and the rest is projected
_REQUESTS = 2000


def _logs() -> Iterator[tuple[str, Workload]]:
    clicks = pd.read_parquet(DATA / "globo/clicks.parquet", columns=["user", "item"])
    yield "globo", hold_out(coreals.Ratings.from_frame(clicks).matrix.sign())
    yield "ten copies of yelp2018", hold_out(copies(load("yelp2018").train, 10))


def _objective(train: Any, threads: int) -> dict[str, Any]:
    """Return our options for the one objective of both libraries, with our default strengths."""
    options = {"feedback": "implicit", "confidence": "linear", "discount": 0, "n_threads": threads}
    pilot = coreals.fit(train, 2, max_iter=1, **options)
    strengths = {"alpha": pilot.alpha, "reg": pilot.history[0].penalty_per_row}
    return options | strengths | {"rank": _RANK, "tol": 0}


def _peer_fit(matrix: Any, sweeps: int, options: dict[str, Any], callback: Any = None) -> Any:
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(
            _RANK,
            options["reg"],
            iterations=sweeps,
            num_threads=options["n_threads"],
            random_state=0,
        )
        watch = callback and (lambda *_: callback(model))
        model.fit(matrix * (1 + options["alpha"]), show_progress=False, callback=watch)
    return model


def _fewest_sweeps(data: Workload, options: dict[str, Any]) -> list[tuple[int, float]]:
    """Return, for us and for implicit, the sweeps to the target, and the NDCG@10 after ten.

    The target is 1% below the lower of those two.
    """
    scores: list[float] = []

    def note(model: Any) -> None:
        scores.append(data.ndcg(model.user_factors, model.item_factors))

    _peer_fit(sp.csr_matrix(data.train), PEER_SWEEPS, options, note)
    we = Contender(
        lambda n: coreals.fit(data.train, max_iter=n, **options),
        lambda model: -data.ndcg(model.user_factors, model.item_factors),
    )
    ours = -we.error(PEER_SWEEPS)
    target = _SLACK * min(ours, scores[-1])
    theirs = 1 + int(np.argmax(np.array(scores) >= target))
    return [(we.fewest_sweeps(-target, theirs), ours), (theirs, scores[-1])]


def _timed(action: Callable[[], Any], seconds: list[float]) -> Any:
    began, result = time.perf_counter(), action()
    seconds.append(time.perf_counter() - began)
    return result


def _our_job(events: Path, lists: Path, sweeps: int, options: dict[str, Any]) -> list[float]:
    """Return the seconds to read, to fit, and to make and write the lists."""
    seconds: list[float] = []
    ratings = _timed(lambda: coreals.read_ratings(events), seconds)
    model = _timed(lambda: coreals.fit(ratings, max_iter=sweeps, **options), seconds)
    _timed(lambda: pd.DataFrame(model.recommend_many()).to_parquet(lists), seconds)
    return seconds


def _peer_job(events: Path, lists: Path, sweeps: int, options: dict[str, Any]) -> list[float]:
    def read() -> tuple[Any, Any, Any]:
        frame = pd.read_csv(events, engine="pyarrow")
        (users, user_ids), (items, item_ids) = pd.factorize(frame.user), pd.factorize(frame.item)
        return sp.csr_matrix((np.ones(len(users), np.float32), (users, items))), user_ids, item_ids

    def write(users: Any, blas_threads: int) -> None:
        with threadpool_limits(blas_threads, "blas"):
            items, scores = model.recommend(users, matrix[users])
        columns = {
            "user": user_ids[users].repeat(10),
            "rank": np.tile(np.arange(1, 11), len(users)),
        }
        columns |= {"item": item_ids[items.ravel()], "score": scores.ravel()}
        pd.DataFrame(columns).to_parquet(lists)

    seconds: list[float] = []
    matrix, user_ids, item_ids = _timed(read, seconds)
    model = _timed(lambda: _peer_fit(matrix, sweeps, options), seconds)
    users = np.arange(min(len(user_ids), int(_MOST_SCORES / len(item_ids))))
    either_way = in_turns(
        [functools.partial(write, users, n) for n in (1, options["n_threads"])], 1
    )
    return [*seconds, min(either_way) * len(user_ids) / len(users)]


def whole_job(threads: int, repeats: int) -> Table:
    """read a CSV, fit to the same NDCG@10 and write all top tens, against implicit and pandas"""
    rows: Table = []
    for name, data in _logs():
        options = _objective(data.train, threads)
        sweeps = _fewest_sweeps(data, options)
        cells = data.train.tocoo()
        order = np.random.default_rng(0).permutation(cells.nnz)
        with tempfile.TemporaryDirectory() as folder:
            events, lists = Path(folder, "events.csv"), Path(folder, "lists.parquet")
            log = pd.DataFrame({"user": cells.row[order], "item": cells.col[order]})
            log.to_csv(events, index=False)
            for who, job, (n, ndcg) in zip(
                ("ours", "implicit"), (_our_job, _peer_job), sweeps, strict=True
            ):
                taken = np.median([job(events, lists, n, options) for _ in range(repeats)], axis=0)
                stages = dict(zip(("read", "fit", "lists"), taken.tolist(), strict=True))
                row = {"data": name, "library": who, "NDCG after ten": f"{ndcg:.4f}", "sweeps": n}
                rows.append(row | stages | {"all: s": float(taken.sum())})
        rows[-1]["ratio"] = rows[-1]["all: s"] / rows[-2]["all: s"]
    return rows


def _latency(call: Callable[[Any], Any], requests: Any) -> dict[str, float]:
    seconds: list[float] = []
    for one in [*requests[:50], *requests]:
        _timed(functools.partial(call, one), seconds)
    median, slow = 1e3 * np.quantile(seconds[50:], [0.5, 0.99])
    return {"median: ms": float(median), "99th percentile": float(slow)}


def _some(ids: Any, n: int = _REQUESTS) -> list[Any]:
    return np.random.default_rng(0).choice(ids, n).tolist()


def _peer_latency(model: coreals.Model, train: Any, threads: int) -> dict[str, float]:
    """Return that of the same factors, with each user's row cut out beforehand."""
    matrix, users = sp.csr_matrix(train), _some(model.user_ids, _REQUESTS // 4)
    peer = _peer_fit(matrix[:10], 0, {"reg": 1, "alpha": 1, "n_threads": threads})
    peer.user_factors, peer.item_factors = model.user_factors.copy(), model.item_factors.copy()
    seen, both = {user: matrix[user] for user in users}, []
    for blas_threads in 1, threads:
        with threadpool_limits(blas_threads, "blas"):
            both.append(_latency(lambda user: peer.recommend(user, seen[user]), users))
    return min(both, key=lambda each: each["median: ms"])


def _serving(data: str, kind: str, model: coreals.Model, repeats: int) -> dict[str, object]:
    (seconds,) = in_turns([model.recommend_many], repeats)
    latency = _latency(model.recommend, _some(model.user_ids))
    return {"data": data, "model": kind, **latency, "all users: s": seconds}


def requests(threads: int, repeats: int) -> Table:
    """one exact top ten, and those of all users, at rank 64"""
    rows: Table = []
    yelp, options = load("yelp2018").train, {"feedback": "implicit", "n_threads": threads}
    for name, train in {"yelp2018": yelp, "ten copies": copies(yelp, 10)}.items():
        plain, blended = (coreals.fit(train, 64, neighbours=on, **options) for on in (False, True))
        rows.append({"data": name, "model": "implicit's"} | _peer_latency(plain, train, threads))
        rows.append(_serving(name, "ours", plain, repeats))
        rows.append(_serving(name, "with neighbours", blended, repeats))
    log = coreals.read_ratings(DATA / "beauty-2014/dated.parquet")
    for kind, horizon in {"ours": None, "with a horizon": "next"}.items():
        rows.append(
            _serving("Beauty", kind, coreals.fit(log, 64, horizon=horizon, **options), repeats)
        )
    return rows


def small_updates(threads: int, repeats: int) -> Table:
    """updates of ten copies of yelp2018 at rank 64, against a copy of the model's arrays"""
    train = copies(load("yelp2018").train, 10)
    model = coreals.fit(train, 64, feedback="implicit", n_threads=threads)
    state, (n_users, n_items) = model._state, train.shape
    arrays = [*state.users, *state.items, *state.interactions[:3]]
    users, items = _some(model.user_ids, 100), _some(model.item_ids, 100)
    batches = {
        "one event": {users[0]: [items[0]]},
        "a new user with a new item": {n_users: [items[0], n_items]},
        "100 events": {user: [item] for user, item in zip(users, items, strict=True)},
    }
    rows: Table = []
    for name, new in batches.items():
        actions = [functools.partial(model.update, new), lambda: [each.copy() for each in arrays]]
        update, copy = in_turns(actions, 3 * repeats)
        rows.append({"update": name, "s": update, "a copy: s": copy, "ratio": update / copy})
    return rows
