"""The method "bayes": its accuracy, its cost, its bias, and the same model in myFM."""

import functools
import statistics
import time
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse as sp
from benchmarks.memory import peak_growth
from benchmarks.workloads import Workload, load

import coreals
from coreals._train.bayes import gibbs, sampler

from .method import Contender, Table, each_available, in_turns

_PEER_SWEEPS = 200
_BURN_INS = (5, 10, 20, 50)
_SLACK = 1.002
_SIMULATIONS = ((5, 0.1), (30, 0.1), (30, 0.4))  # rank and density


def methods(threads: int, repeats: int) -> Table:
    """RMSE, clipped to the scale, and seconds of each method with no other option"""
    real = each_available(("movielens", "anime", "flixster-published", "jester"))
    sets = {name: load(name) for name in real}
    for rank, density in _SIMULATIONS:
        data = coreals.datasets.simulate(1000, 1000, rank, density=density)
        sets[f"rank {rank}, {density:.0%} seen"] = Workload(data.train, data.test.tocoo())
    rows: Table = []
    for name, data in sets.items():
        rows.append({"data": name})
        for method in ("auto", "bayes", "full", "core", "fast-core"):
            began = time.perf_counter()
            model = coreals.fit(data.train, method=method, n_threads=threads)
            seconds = time.perf_counter() - began
            rows[-1][method] = f"{data.clipped_rmse(model):.4f}, {seconds:.2g}"
    return rows


def _relation(ratings: Any) -> Any:
    """For each row, its own indicator and then its pattern of ratings."""
    counts = np.diff(ratings.indptr)
    pattern = sp.csr_matrix(
        (counts.repeat(counts) ** -0.5, ratings.indices, ratings.indptr), ratings.shape
    )
    return sp.hstack([sp.identity(len(counts)), pattern], "csr")


def _myfm_trace(data: Workload) -> tuple[list[float], list[float]]:
    """After each sweep, its seconds so far, and its RMSE at the best burn-in."""
    import myfm

    n_users, n_items = data.train.shape
    sides = _relation(data.train.tocsr()), _relation(data.train.T.tocsr())
    train = data.train.tocoo()
    of_train, of_test = (
        [myfm.RelationBlock(at, side) for at, side in zip(cells.coords, sides, strict=True)]
        for cells in (train, data.test)
    )
    nothing = sp.csr_matrix((data.test.nnz, 0))
    seconds, errors, sums = [], [], [np.zeros(data.test.nnz)]
    began = time.perf_counter()

    def watch(index: int, draw: Any, *_: Any) -> tuple[bool, None]:
        nonlocal began
        paused = time.perf_counter()
        seconds.append(paused - began)
        sums.append(sums[-1] + draw.predict_score(nothing, of_test))
        dropped = [n for n in _BURN_INS if n <= index] or [0]
        means = [(sums[-1] - sums[n]) / (index + 1 - n) for n in dropped]
        errors.append(min(map(data.clipped_rmse_of, means)))
        began += time.perf_counter() - paused
        return False, None

    myfm.MyFMRegressor(rank=32).fit(
        None,
        train.data,
        X_rel=of_train,
        group_shapes=[n_users, n_items, n_items, n_users],
        n_iter=_PEER_SWEEPS,
        n_kept_samples=1,
        callback=watch,
    )
    return seconds, errors


def myfm(threads: int, repeats: int) -> Table:
    """to the RMSE of 200 sweeps of myFM, which has one thread, plus 0.2%; both at rank 32"""
    rows: Table = []
    for name in each_available(("movielens", "anime")):
        data = load(name)
        peer_seconds, errors = _myfm_trace(data)
        target = _SLACK * errors[-1]
        peer_sweeps = 1 + int(np.argmax(np.less_equal(errors, target)))

        def fit(sweeps: int, n_threads: int = threads, data: Workload = data) -> coreals.Model:
            return coreals.fit(data.train, method="bayes", max_iter=sweeps, n_threads=n_threads)

        sweeps = Contender(fit, data.clipped_rmse).fewest_sweeps(target, 12, _PEER_SWEEPS)
        seconds = in_turns([functools.partial(fit, sweeps, n) for n in (threads, 1)], repeats)
        taken = peer_seconds[peer_sweeps - 1]
        rows.append(
            {
                "data": name,
                "myFM's RMSE": f"{errors[-1]:.4f}",
                "its s for all": peer_seconds[-1],
                "its sweeps to the target": peer_sweeps,
                "its s": taken,
                "our sweeps": sweeps,
                "our s": seconds[0],
                "ratio": taken / seconds[0],
                "on one thread": taken / seconds[1],
            }
        )
    return rows


def _seconds_per_sweep(train: Any, threads: int, repeats: int) -> list[float]:
    """Of "auto", while it sets its penalty as it does in most of a fit, and of "bayes"."""
    taken: dict[str, list[float]] = {"auto": [], "bayes": []}
    for _ in range(repeats):
        for method, seconds in taken.items():
            model = coreals.fit(train, method=method, max_iter=12, tol=0, n_threads=threads)
            seconds += [sweep.seconds for sweep in model.history[1:-1]]
    return [statistics.mean(seconds) for seconds in taken.values()]


def bayes_cost(threads: int, repeats: int) -> Table:
    """a sweep beside one of "auto", and the peak memory of 10 sweeps and of 40"""
    sets = {name: load(name).train for name in each_available(("movielens", "anime", "jester"))}
    sets["a tenth of long-tail"] = coreals.datasets.long_tail(4000, 1500, 600_000).train
    sets["long-tail"] = load("long-tail").train
    rows: Table = []
    for name, train in sets.items():
        of_auto, seconds = _seconds_per_sweep(train, threads, 1 if train.nnz > 2e6 else repeats)
        row = {"data": name, "ms": 1e3 * seconds, "ratio": seconds / of_auto}
        rows.append(row | {"ns a rating": 1e9 * seconds / train.nnz})
        if name == "anime":
            fit = functools.partial(coreals.fit, train, method="bayes", n_threads=threads)
            for sweeps in (10, 40):
                peak = peak_growth(functools.partial(fit, max_iter=sweeps))
                rows[-1][f"MB, {sweeps} sweeps"] = peak / 1e6
    return rows


def _variance_of_scores(state: sampler.Sampler, test: Any, n_draws: int = 100) -> float:
    """Of the held-out scores, when the users alone are drawn again and again."""
    rng, rank = np.random.default_rng(0), state.config.rank
    items = np.c_[state.rows.items[test.col, :rank], np.ones(test.nnz, np.float32)]
    scores = []
    for _ in range(n_draws):
        state._draw_rows(0, rng)
        scores.append(np.einsum("ij,ij->i", state.rows.users[test.row], items))
    return float(np.var(scores[10:], axis=0).mean())


def bayes_steps(threads: int, repeats: int) -> Table:
    """the bias of few steps: the variance of the users' draws beside the exact one, and the RMSE"""
    rows: Table = []
    for name in each_available(("movielens", "anime")):
        data = load(name)
        fit = functools.partial(coreals.fit, data.train, method="bayes", n_threads=threads)
        with mock.patch.object(gibbs, "Average", wraps=gibbs.Average) as average:
            fit(max_iter=30)
        state = average.call_args.args[0]
        exact = None
        for steps in (20, 3, 2):
            with mock.patch.object(sampler, "_EXTRA_STEPS", steps - 2):
                variance = _variance_of_scores(state, data.test)
                error = data.clipped_rmse(fit(max_iter=100))
            exact = exact or variance
            rows.append(
                {"data": name, "steps": steps, "variance": variance / exact, "RMSE": f"{error:.4f}"}
            )
    return rows
