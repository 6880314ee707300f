"""Implicit feedback: against irspack and implicit, on the same objective."""

import itertools
from typing import Any

import scipy.sparse as sp
from benchmarks.workloads import OPTIONS, load
from threadpoolctl import threadpool_limits

from .method import PEER_SWEEPS, Contender, Table, ours, race

SLACK = 0.99
# Of CG with 1, 2 and 3 steps and iALS++, this reaches the target soonest.
IRSPACK = {"solver_type": "CG", "max_cg_steps": 3}


def irspack_model(name: str, threads: int, rank: int, **solver: Any) -> Any:
    """Ready for its first sweep."""
    from irspack import IALSRecommender

    alpha, reg = OPTIONS[name]["alpha"], OPTIONS[name]["reg"]
    # Its weights are alpha0 on every cell and 1 more on the observed: ours over alpha.
    model = IALSRecommender(
        sp.csr_matrix(load(name).train),
        rank,
        1 / alpha,
        reg / alpha,
        nu=0,
        loss_type="ORIGINAL",
        n_threads=threads,
        **solver,
    )
    model.start_learning()
    return model


def irspack_peer(name: str, threads: int, rank: int, **solver: Any) -> Contender:
    data = load(name)

    def fit(sweeps: int) -> Any:
        model = irspack_model(name, threads, rank, **solver)
        for _ in range(sweeps):
            model.run_epoch()
        return model

    return Contender(fit, lambda m: -data.ndcg(m.get_user_embedding(), m.get_item_embedding()))


def implicit_peer(name: str, threads: int, rank: int, steps: int = 3) -> Contender:
    from implicit.cpu.als import AlternatingLeastSquares

    data, options = load(name), OPTIONS[name]
    matrix = sp.csr_matrix(data.train * (1 + options["alpha"]))

    def fit(sweeps: int) -> Any:
        with threadpool_limits(1, "blas"):
            model = AlternatingLeastSquares(
                rank, options["reg"], iterations=sweeps, num_threads=threads, random_state=0
            )
            model.cg_steps = steps
            model.fit(matrix, show_progress=False)
        return model

    return Contender(fit, lambda model: -data.ndcg(model.user_factors, model.item_factors))


def implicit(threads: int, repeats: int) -> Table:
    """auto against irspack and implicit, to 1% below the peer's NDCG@10 after 10 sweeps"""
    rows: Table = []
    for name, rank in itertools.product(("clicks", "clicks-sparse"), (64, 128)):
        we = ours(name, threads, rank=rank)
        peers = {
            "irspack": irspack_peer(name, threads, rank, **IRSPACK),
            "implicit": implicit_peer(name, threads, rank),
        }
        for label, peer in peers.items():
            row = race(name, we, peer, SLACK * peer.error(PEER_SWEEPS), repeats, guess=8)
            rows.append({"peer": label, "rank": rank, **row})
    return rows


def rates(threads: int, repeats: int) -> Table:
    """NDCG@10 after 6 sweeps, and the time of a sweep, against the rate"""
    rows: Table = []
    settings = [("auto", None), ("full", None)]
    settings += itertools.product(("core", "fast-core"), (0.05, 0.1, 0.25, 0.5))
    for method, rate in settings:
        contender = ours("clicks", threads, method=method, rate=rate)
        model = contender.fit(6)
        seconds = sorted(sweep.seconds for sweep in model.history)[3]
        rows.append(
            {
                "method": method,
                "rate": rate,
                "NDCG@10": f"{-contender.error_of(model):.4f}",
                "s/sweep": seconds,
            }
        )
    return rows
