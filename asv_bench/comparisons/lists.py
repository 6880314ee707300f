"""The quality of lists on real data: with no options, and tuned for a fixed time beside peers."""

import functools
import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from benchmarks.workloads import OPTIONS, REAL_CLICKS, Workload, hold_out, load
from threadpoolctl import threadpool_limits

import coreals
from coreals._problem.neighbours import find_neighbours
from coreals._problem.rows import Interactions

from .method import Table, each_available, in_turns

K = 20
BUDGET = 60
# The middle of implicit's grid: the confidence less 1, and the penalty. It is the best setting of
# a wider grid for the same objective, on a part of the training data.
CENTRES = {
    "citeulike-t": (70, 45),
    "amazon-beauty": (70, 25),
    "anime-viewings": (4, 45),
    "steam-purchases": (12, 95),
    "lastfm-2k": (15, 55),
}
Factors = tuple[Any, Any]


def _scores(model: coreals.Model, data: Workload) -> coreals.Evaluation:
    return coreals.evaluate(model, data.test, k=K, baselines=False)


def _ndcg(data: Workload, factors: Factors, most_users: int | None = None) -> float:
    return data.ndcg(*factors, k=K, most_users=most_users)


def _strengths(train: Any) -> Any:
    """Counts as their logarithms, which suit both peers best, with a mean of 1."""
    matrix = sp.csr_matrix(train).log1p()
    return matrix / matrix.data.mean()


def _implicit(train: Any, threads: int, rank: int, weight: float, reg: float) -> Factors:
    from implicit.cpu.als import AlternatingLeastSquares

    confidences = weight * _strengths(train)
    confidences.data += 1
    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(
            rank, reg, iterations=10, num_threads=threads, random_state=0
        )
        model.fit(confidences, show_progress=False)
    return model.user_factors, model.item_factors


def _irspack(train: Any, threads: int, rank: int, weight: float, reg: float) -> Factors:
    from irspack import IALSRecommender

    options = {"nu": 0, "loss_type": "ORIGINAL", "n_threads": threads}
    model = IALSRecommender(_strengths(train), rank, 1 / weight, reg / weight, **options)
    model.start_learning()
    for _ in range(8):  # its own loop would print a bar
        model.run_epoch()
    return model.get_user_embedding(), model.get_item_embedding()


def defaults(threads: int, repeats: int) -> Table:
    """NDCG@20 at rank 64 with no other option, beside implicit's best on the test set"""
    rows: Table = []
    for name in each_available(tuple(REAL_CLICKS)):
        data, (weight, reg) = load(name), CENTRES[name]
        ours = _scores(coreals.fit(data.train, 64, feedback="implicit"), data)["ndcg"]
        grid = itertools.product((weight / 2, weight * 2), (reg / 1.4, reg * 1.4))
        best = max(
            _ndcg(data, _implicit(data.train, threads, 64, *setting))
            for setting in [(weight, reg), *grid]
        )
        rows.append(
            {"data": name, "ours": f"{ours:.4f}", "implicit": f"{best:.4f}", "ratio": ours / best}
        )
    return rows


def _tuned_peer(fit: Callable[..., Factors], data: Workload) -> Factors:
    """Optuna searches for the whole budget, from a sound start. The final fit is not charged."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    inner = hold_out(data.train, seed=1)

    def score(trial: Any) -> float:
        rank = 2 ** trial.suggest_int("log_rank", 5, 8)
        weight = trial.suggest_float("weight", 1, 200, log=True)
        reg = trial.suggest_float("reg", 10, 300, log=True)
        return _ndcg(inner, fit(inner.train, rank=rank, weight=weight, reg=reg), 4000)

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
    for log_rank in (6, 7):
        study.enqueue_trial({"log_rank": log_rank, "weight": 20, "reg": 60})
    study.optimize(score, timeout=BUDGET)
    best = dict(study.best_params)
    return fit(data.train, rank=2 ** best.pop("log_rank"), **best)


def _tuned(name: str, threads: int, budget: float) -> dict[str, object]:
    data = load(name)
    began = time.perf_counter()
    tuning = coreals.tune(data.train, feedback="implicit", budget=budget, k=K, n_threads=threads)
    seconds = time.perf_counter() - began
    scores = _scores(tuning.model, data)
    figures = {metric: f"{scores[metric]:.4f}" for metric in ("ndcg", "recall")}
    return {
        "data": name,
        **figures,
        "s": seconds,
        "trials": len(tuning.trials),
        "best": tuning.best,
    }


def tuned(threads: int, repeats: int) -> Table:
    """NDCG@20 and Recall@20 after tuning for 60 s"""
    return [_tuned(name, threads, BUDGET) for name in each_available(tuple(REAL_CLICKS))]


def tuned_peers(threads: int, repeats: int) -> Table:
    """NDCG@20 of implicit and irspack after tuning for 60 s"""
    rows: Table = []
    for name in each_available(tuple(REAL_CLICKS)):
        rows.append({"data": name})
        for label, fit in {"implicit": _implicit, "irspack": _irspack}.items():
            factors = _tuned_peer(functools.partial(fit, threads=threads), load(name))
            rows[-1][label] = f"{_ndcg(load(name), factors):.4f}"
    return rows


def record(threads: int, repeats: int) -> Table:
    """yelp2018's published split, after tuning for 100 s and for 300 s on its training part"""
    names = each_available(("yelp2018",))
    return [_tuned(name, threads, budget) for name in names for budget in (100, 300)]


def _with_a_heavy_user(train: Any, copies: int) -> Any:
    """So many copies with users and items of their own, and a user who has half of all items."""
    blocks = sp.block_diag([train] * copies, "csr")
    heavy = sp.csr_array(np.arange(blocks.shape[1])[None] % 2, dtype=train.dtype)
    return sp.vstack([blocks, heavy], "csr")


def neighbours(threads: int, repeats: int) -> Table:
    """the cost of neighbours on yelp2018, beside a sweep and beside lists at rank 256"""
    from benchmarks.memory import peak_growth

    if not each_available(("yelp2018",)):
        return []
    train = load("yelp2018").train
    options = OPTIONS["yelp2018"] | {"rank": 256, "max_iter": 3, "n_threads": threads}
    plain, blended = (coreals.fit(train, neighbours=on, **options) for on in (False, True))
    rows: Table = [{"task": "a sweep", "s": plain.history[1].seconds}]
    for copies in (1, 10):
        matrix = _with_a_heavy_user(train, copies)
        seen = Interactions(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        )
        began = time.perf_counter()
        peak = peak_growth(functools.partial(find_neighbours, seen, matrix.shape[1], threads))
        seconds = time.perf_counter() - began
        rows.append({"task": f"neighbours, data x {copies}", "s": seconds, "GB": peak / 1e9})
    users = np.arange(5000)
    lists = [functools.partial(model.recommend_many, users) for model in (plain, blended)]
    without, with_them = in_turns(lists, repeats)
    rows.append({"task": "5,000 lists without them", "s": without})
    return [*rows, {"task": "5,000 lists with them", "s": with_them}]
