"""LIBMF, which uses stochastic gradient descent, through the PyPI package ``libmf``.

The package gives the library's results only if its L1 penalties, which are on by default, are set
to zero, and its ``predict``, which reads its input in the wrong order, is not used.
docs/benchmarks.md says how to build it with AVX.
"""

from typing import Any

import numpy as np
from benchmarks.workloads import OPTIONS, load

from .explicit import SLACK
from .method import PEER_SWEEPS, Contender, Table, each_available, ours, race

# The learning rate that is best of 0.05, 0.1 and 0.2, the epochs in which LIBMF then converges,
# and about how many of them reach the target.
RACES = {"anime": (0.1, 120, 40), "long-tail": (0.2, 40, 16)}
RANK = 64


def libmf_peer(name: str, threads: int, rate: float) -> Contender:
    from libmf import mf

    data, reg = load(name), OPTIONS[name]["reg"]
    cells = data.train.tocoo()
    triples = np.column_stack([cells.row, cells.col, cells.data]).astype(np.float32)
    penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": reg, "lambda_q2": reg}

    def fit(epochs: int) -> Any:
        model = mf.MF(
            k=RANK,
            nr_threads=threads,
            nr_bins=20,
            nr_iters=epochs,
            eta=rate,
            quiet=True,
            **penalties,
        )
        model.fit(triples)
        return model

    def error(model: Any) -> float:
        test = data.test
        scores = np.einsum("ij,ij->i", model.p_factors()[test.row], model.q_factors()[test.col])
        scores[np.isnan(scores)] = cells.data.mean()  # as LIBMF predicts for a row without ratings
        return float(np.sqrt(np.mean((scores - test.data) ** 2, dtype=np.float64)))

    return Contender(fit, error)


def libmf(threads: int, repeats: int) -> Table:
    """auto against LIBMF at rank 64, to 0.2% above the worse of the two converged RMSEs"""
    rows: Table = []
    for name in each_available(tuple(RACES)):
        rate, converged, guess = RACES[name]
        we, peer = ours(name, threads, rank=RANK), libmf_peer(name, threads, rate)
        ends = {"ours: ends at": we.error(PEER_SWEEPS), "peer: ends at": peer.error(converged)}
        row = race(name, we, peer, SLACK * max(ends.values()), repeats, guess, converged)
        rows.append(row | {side: f"{error:.4f}" for side, error in ends.items()})
    return rows
