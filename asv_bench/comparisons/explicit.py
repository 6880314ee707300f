"""Explicit ratings: against cmfrec, and our methods against each other."""

import functools
import time
from typing import Any

import scipy.sparse as sp
from benchmarks.fit import ROUTES, register_route
from benchmarks.kernels import solver_seconds
from benchmarks.memory import INPUTS, bytes_per_rating
from benchmarks.workloads import OPTIONS, Workload, load
from threadpoolctl import threadpool_limits

import coreals

from .method import (
    MOST_SWEEPS,
    PEER_SWEEPS,
    Contender,
    Table,
    each_available,
    in_turns,
    ours,
    race,
    seconds_per_sweep,
)

SLACK = 1.002
# Of 1, 2 and 3 steps, these reach the target soonest.
CMFREC_STEPS = {"dense": 3, "long-tail": 3, "jester": 2}


def cmfrec_peer(name: str, threads: int, rank: int | None = None, **solver: Any) -> Contender:
    import cmfrec

    data, options = load(name), OPTIONS[name]
    matrix = sp.coo_matrix(data.train)  # the form that it takes without converting

    def fit(sweeps: int) -> Any:
        with threadpool_limits(1, "blas"):
            return cmfrec.CMF(
                k=rank or options["rank"],
                lambda_=options["reg"],
                scale_lam=True,
                **dict.fromkeys(("user_bias", "item_bias", "center"), options["biases"]),
                niter=sweeps,
                finalize_chol=False,
                precompute_for_predictions=False,
                use_float=True,
                nthreads=threads,
                verbose=False,
                **solver,
            ).fit(matrix)

    return Contender(fit, data.rmse)


def cg(threads: int, repeats: int) -> Table:
    """auto against cmfrec's conjugate gradients"""
    rows = []
    for name in each_available(tuple(CMFREC_STEPS)):
        peer = cmfrec_peer(name, threads, use_cg=True)
        target = SLACK * peer.error(PEER_SWEEPS)
        if CMFREC_STEPS[name] != 3:
            peer = cmfrec_peer(name, threads, use_cg=True, max_cg_steps=CMFREC_STEPS[name])
        rows.append(race(name, ours(name, threads), peer, target, repeats))
    return rows


def progress(threads: int, repeats: int) -> Table:
    """time against held-out RMSE on long-tail"""
    contenders = {
        "auto": ours("long-tail", threads),
        "full": ours("long-tail", threads, method="full"),
    }
    contenders["cmfrec CG"] = cmfrec_peer("long-tail", threads, use_cg=True)
    rows: Table = []
    for sweeps in (1, 2, 3, 5, 10):
        rows.append({"sweeps": sweeps})
        for label, contender in contenders.items():
            began, model = time.perf_counter(), contender.fit(sweeps)
            rows[-1][f"{label}: s"] = time.perf_counter() - began
            rows[-1][f"{label}: RMSE"] = f"{contender.error_of(model):.4f}"
    return rows


def ranks(threads: int, repeats: int) -> Table:
    """a whole fit of two sweeps on long-tail, by rank"""
    rows: Table = []
    for rank in (16, 32, 64, 128, 256):
        we = ours("long-tail", threads, rank=rank)
        peer = cmfrec_peer("long-tail", threads, rank, use_cg=True)
        seconds = in_turns([functools.partial(c.fit, 2) for c in (we, peer)], repeats)
        times = {"auto: s": seconds[0], "cmfrec CG: s": seconds[1]}
        rows.append({"rank": rank, **times, "ratio": seconds[1] / seconds[0]})
    return rows


def cholesky(threads: int, repeats: int) -> Table:
    """full against cmfrec's Cholesky"""
    we, peer = ours("dense", threads, method="full"), cmfrec_peer("dense", threads, use_cg=False)
    return [race("dense", we, peer, SLACK * peer.error(PEER_SWEEPS), repeats)]


def sketches(threads: int, repeats: int) -> Table:
    """a sweep of core and fast-core, against our full"""
    rows: Table = []
    settings = [("dense", 50, rate) for rate in (0.05, 0.1, 0.25)]
    for name, rank, rate in (*settings, ("dense", 128, 0.1), ("long-tail", 80, 0.1)):
        methods = {"full": None, "core": rate, "fast-core": rate}
        contenders = [ours(name, threads, rank=rank, method=m, rate=r) for m, r in methods.items()]
        full, core, fast = seconds_per_sweep(contenders, repeats)
        times = {"full: s": full, "core: s": core, "fast-core: s": fast}
        ratios = {"full / core": full / core, "full / fast-core": full / fast}
        rows.append({"workload": name, "rank": rank, "rate": rate, **times, **ratios})
    return rows


def routes(threads: int, repeats: int) -> Table:
    """auto's long rows with and without core elements, to 0.2% above the RMSE that it ends at"""
    rows: Table = []
    for name in ("dense", "dense-t", "long-tail"):
        target = SLACK * ours(name, threads).error(MOST_SWEEPS)
        contenders = [ours(name, threads, backend=register_route(route)) for route in ROUTES]
        counts = [contender.fewest_sweeps(target, 4) for contender in contenders]
        fits = [functools.partial(c.fit, n) for c, n in zip(contenders, counts, strict=True)]
        for route, count, taken in zip(ROUTES, counts, in_turns(fits, repeats), strict=True):
            times = {"sweeps": count, "s": taken, "s/sweep": taken / count}
            rows.append({"workload": name, "route": route, **times})
    return rows


def solvers(threads: int, repeats: int) -> Table:
    """the time of a row with LAPACK over that with our own solver, by rank"""
    return [
        {"solver": solver}
        | {
            str(rank): solver_seconds(method, rank, True) / solver_seconds(method, rank, False)
            for rank in (32, 64, 128, 192, 256, 512, 768, 1024)
        }
        for solver, method in (("posv", "full"), ("gesv", "fast-core"))
    ]


def memory(threads: int, repeats: int) -> Table:
    """peak bytes a rating above the input, beyond four times the factors"""
    return [
        {"workload": name, "dtype": dtype}
        | {
            form: max(
                bytes_per_rating(convert(load(name).train), method=m, dtype=dtype, **OPTIONS[name])
                for m in ("auto", "core")
            )
            for form, convert in INPUTS.items()
        }
        for name in each_available(("dense", "long-tail", "jester"))
        for dtype in ("float32", "float64")
    ]


def accuracy(threads: int, repeats: int) -> Table:
    """held-out RMSE with no options, beside the best fixed reg"""
    sets = {name: load(name) for name in each_available(("movielens", "jester"))}
    for rank, density in ((5, 0.1), (30, 0.1), (30, 0.4)):
        data = coreals.datasets.simulate(1000, 1000, rank, density=density, test_density=0.05)
        sets[f"rank {rank}, density {density}"] = Workload(data.train, data.test.tocoo())
    grid = (0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7)
    rows: Table = []
    for name, held in sets.items():
        best, reg = min((held.rmse(coreals.fit(held.train, reg=reg)), reg) for reg in grid)
        errors = {"no options": f"{held.rmse(coreals.fit(held.train)):.4f}", "best": f"{best:.4f}"}
        rows.append({"data": name, **errors, "at reg": reg})
    return rows
