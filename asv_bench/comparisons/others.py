"""Surprise's SVD, which is stochastic gradient descent, and LensKit's ALS.

Their own data sets are built beforehand and not timed.
"""

import os
from typing import Any

from benchmarks.workloads import OPTIONS, Workload, load
from threadpoolctl import threadpool_limits

from .explicit import SLACK
from .method import PEER_SWEEPS, Contender, Table, each_available, ours, race

# Of the rates in steps of about 2, these give the least error after 10 epochs.
LEARNING_RATES = {"long-tail": 0.02, "jester": 0.005}


def _frame(data: Workload) -> Any:
    import pandas as pd

    cells = data.train.tocoo()
    return pd.DataFrame({"user_id": cells.row, "item_id": cells.col, "rating": cells.data})


def surprise_peer(name: str, rate: float) -> Contender:
    from surprise import SVD, Dataset, Reader

    data, options = load(name), OPTIONS[name]
    train = Dataset.load_from_df(_frame(data), Reader()).build_full_trainset()
    users = [train.to_raw_uid(row) for row in train.all_users()]
    items = [train.to_raw_iid(row) for row in train.all_items()]

    def fit(sweeps: int) -> Any:
        penalties = {"reg_pu": options["reg"], "reg_qi": options["reg"]}
        return SVD(options["rank"], sweeps, lr_all=rate, random_state=0, **penalties).fit(train)

    return Contender(
        fit, lambda m: data.rmse_of(train.global_mean, (users, m.pu, m.bu), (items, m.qi, m.bi))
    )


def lenskit_peer(name: str, threads: int) -> Contender:
    os.environ |= {"LK_NUM_THREADS": str(threads), "LK_NUM_BACKEND_THREADS": "1"}
    from lenskit.als import BiasedMFScorer
    from lenskit.data import from_interactions_df
    from lenskit.training import TrainingOptions

    data, options = load(name), OPTIONS[name]
    train = from_interactions_df(_frame(data))

    def fit(sweeps: int) -> Any:
        model = BiasedMFScorer(
            embedding_size=options["rank"], regularization=options["reg"], epochs=sweeps
        )
        with threadpool_limits(1, "blas"):
            model.train(train, TrainingOptions(rng=0))
        return model

    def error(model: Any) -> float:
        users = model.users.ids(), model.user_embeddings, model.bias.user_biases
        items = model.items.ids(), model.item_embeddings, model.bias.item_biases
        return data.rmse_of(model.bias.global_bias, users, items)

    return Contender(fit, error)


def _races(peers: dict[str, Contender], threads: int, repeats: int) -> Table:
    return [
        race(name, ours(name, threads), peer, SLACK * peer.error(PEER_SWEEPS), repeats)
        for name, peer in peers.items()
    ]


def surprise(threads: int, repeats: int) -> Table:
    """auto against Surprise's SVD; it can use only one thread, so both have one"""
    names = each_available(tuple(LEARNING_RATES))
    return _races({n: surprise_peer(n, LEARNING_RATES[n]) for n in names}, 1, repeats)


def lenskit(threads: int, repeats: int) -> Table:
    """auto against LensKit's BiasedMFScorer"""
    names = each_available(("long-tail", "jester"))
    return _races({name: lenskit_peer(name, threads) for name in names}, threads, repeats)
