"""Explicit ratings: against cmfrec, and our methods against each other."""

import functools
from typing import Any

import scipy.sparse as sp
from benchmarks.fit import ROUTES, route_options
from benchmarks.kernels import solver_seconds
from benchmarks.memory import INPUTS, bytes_per_rating
from benchmarks.workloads import OPTIONS, Workload, load
from threadpoolctl import threadpool_limits

import coreals

from .method import (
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
# The rank, the sweeps in which cmfrec converges, and about how many of them reach the target.
CMFREC_RACES = {
    "anime": [(16, 20, 6), (64, 20, 6), (256, 20, 6)],
    "jester": [(16, 60, 30)],
    "long-tail": [(80, 14, 8)],
}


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
    """auto against cmfrec's conjugate gradients, to 0.2% above its converged RMSE"""
    rows: Table = []
    for name in each_available(tuple(CMFREC_RACES)):
        for rank, converged, guess in CMFREC_RACES[name]:
            we, peer = ours(name, threads, rank=rank), cmfrec_peer(name, threads, rank, use_cg=True)
            target = SLACK * peer.error(converged)
            rows.append({"rank": rank, **race(name, we, peer, target, repeats, guess, converged)})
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
    """auto's long rows with and without core elements, to 0.2% above its RMSE after 10 sweeps"""
    rows: Table = []
    for name in ("dense", "dense-t", "long-tail"):
        target = SLACK * ours(name, threads).error(PEER_SWEEPS)
        contenders = [ours(name, threads, **route_options(route, name)) for route in ROUTES]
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
