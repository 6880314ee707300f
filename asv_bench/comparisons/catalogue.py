"""One list from a million items: exactly, and through the index."""

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import coreals

from .method import Table

_N_USERS, _N_ITEMS, _N_ENTRIES = 200_000, 1_000_000, 8_000_000
_N_TOPICS = 400
_REQUESTS = 150


def _catalogue() -> tuple[Any, Any]:
    """Clicks, and stars for the same cells. Each user has three topics, which have long tails.

    The simulations of ``coreals.datasets`` weigh every pair, which is too slow at this size.
    """
    rng, size = np.random.default_rng(0), _N_ITEMS // _N_TOPICS
    users = rng.integers(_N_USERS, size=_N_ENTRIES)
    topics = rng.integers(_N_TOPICS, size=(_N_USERS, 3))[users, rng.integers(3, size=_N_ENTRIES)]
    items = topics * size + (size * rng.random(_N_ENTRIES) ** 2.5).astype(np.int64)
    clicks = sp.csr_array((np.ones(_N_ENTRIES, np.float32), (users, items)), (_N_USERS, _N_ITEMS))
    cells = clicks.tocoo()
    tastes, traits = (rng.standard_normal((n, 8), np.float32) for n in clicks.shape)
    scores = (
        np.einsum("ij,ij->i", tastes[cells.row], traits[cells.col]) / 4 + traits[cells.col, 0] / 3
    )
    stars = np.clip(np.round(3.5 + scores + rng.normal(0, 0.5, cells.nnz)), 1, 5)
    return clicks, sp.csr_array((stars.astype(np.float32), cells.coords), cells.shape)


def _history(ratings: Any, user: int) -> dict[int, float]:
    row = ratings[[user]]
    return dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))


def _side_by_side(calls: list[Callable[[Any], Any]], requests: list[Any]) -> dict[str, object]:
    """The exact call, and then that through the index."""
    calls[1](requests[0])
    seconds: list[list[float]] = [[], []]
    shares = []
    for one in requests:
        found = []
        for call, taken in zip(calls, seconds, strict=True):
            began = time.perf_counter()
            found.append(call(one)[0])
            taken.append(time.perf_counter() - began)
        shares.append(np.isin(*found).mean())
    exact, quick = map(statistics.median, seconds)
    times = {"exact: ms": 1e3 * exact, "index: ms": 1e3 * quick}
    slowest = {"its 99th percentile": 1e3 * float(np.quantile(seconds[1], 0.99))}
    return times | slowest | {"ratio": exact / quick, "recall@10": float(np.mean(shares))}


def index(threads: int, repeats: int) -> Table:
    """median times of a top ten from a million items, after a fit at rank 64"""
    rows: Table = []
    for feedback, ratings in zip(("implicit", "explicit"), _catalogue(), strict=True):
        model = coreals.fit(ratings, 64, feedback=feedback, max_iter=6, n_threads=threads)
        began = time.perf_counter()
        built = coreals.build_index(model)
        between = time.perf_counter()
        quick = model.with_index(built)
        times = {"build: s": between - began, "attach: s": time.perf_counter() - between}
        rng = np.random.default_rng(1)
        users = rng.integers(_N_USERS, size=_REQUESTS).tolist()
        for method, requests in (
            ("recommend", users),
            ("recommend_for", [_history(ratings, user) for user in users[: _REQUESTS // 3]]),
            ("similar_items", rng.choice(ratings.indices, _REQUESTS // 3).tolist()),
        ):
            calls = [functools.partial(getattr(each, method), n=10) for each in (model, quick)]
            figures = _side_by_side(calls, requests)
            rows.append({"model": feedback, "call": method} | figures | times)
    return rows
