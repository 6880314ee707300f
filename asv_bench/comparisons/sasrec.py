"""A model with a horizon beside SASRec, a transformer, as RecTools implements it.

The peer is judged on the test events after each epoch, and that is not timed. So it is stopped at
its very best, which favours it.
"""

import logging
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from benchmarks.workloads import DATA

import coreals

from .method import Table

# A history is padded to the full length, and 19 users in 20 have at most 20 events. With 256
# negatives or the full softmax, an epoch takes about three times as long.
SETTINGS = {
    "n_factors": 64,
    "n_blocks": 1,
    "n_heads": 1,
    "session_max_len": 20,
    "dropout_rate": 0.2,
    "loss": "sampled_softmax",
    "n_negatives": 64,
    "lr": 0.003,
    "batch_size": 128,
}
PATIENCE = 5  # epochs without a new best
MOST_SECONDS = 3600


def _ndcg(lists: Any, test: Any) -> float:
    """Return that of ranked lists, for users who have one test event each."""
    hits = lists.merge(test[["user", "item"]])
    return float((1 / np.log2(hits["rank"] + 1)).sum() / len(test))


def _epochs(train: Any, test: Any, threads: int) -> Iterator[tuple[float, float]]:
    """Yield the peer's NDCG@10 after each epoch, and the seconds of training up to there."""
    import torch
    from rectools.dataset import Dataset
    from rectools.models import SASRecModel

    torch.set_flush_denormal(True)  # they are slow, and tiny gradients make them
    torch.set_num_threads(threads)
    torch.manual_seed(0)
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    columns = {"user_id": train.user, "item_id": train.item, "datetime": train.time, "weight": 1}
    dataset = Dataset.construct(pd.DataFrame(columns))
    model, seconds = SASRecModel(**SETTINGS), 0.0
    while seconds < MOST_SECONDS:
        with warnings.catch_warnings(action="ignore"):
            began = time.perf_counter()
            model.fit_partial(dataset, min_epochs=1, max_epochs=1)
            seconds += time.perf_counter() - began
            lists = model.recommend(test.user, dataset, 10, filter_viewed=True)
        yield _ndcg(lists.rename(columns={"user_id": "user", "item_id": "item"}), test), seconds


def sasrec(threads: int, repeats: int) -> Table:
    """each user's last event on Beauty in its published order, against SASRec at its best epoch"""
    log = pd.read_parquet(DATA / "beauty-2014/published.parquet").sort_values(["user", "time"])
    is_last = ~log.user.duplicated(keep="last")
    train, test = log[~is_last], log[is_last]
    began = time.perf_counter()
    model = coreals.fit(train, horizon="next", n_threads=threads)
    our_seconds = time.perf_counter() - began
    ours = _ndcg(pd.DataFrame(model.recommend_many(test.user.to_numpy(), 10)), test)

    ndcgs, times = [], []
    for ndcg, seconds in _epochs(train, test, threads):
        ndcgs.append(ndcg)
        times.append(seconds)
        print(f"epoch {len(ndcgs)}: NDCG@10 {ndcg:.4f} after {seconds:.0f} s", flush=True)
        if len(ndcgs) - np.argmax(ndcgs) > PATIENCE:
            break
    best = int(np.argmax(ndcgs))
    return [
        {
            "ours: NDCG@10": f"{ours:.4f}",
            "ours: s": our_seconds,
            "SASRec: NDCG@10": f"{ndcgs[best]:.4f}",
            "SASRec: epochs": best + 1,
            "SASRec: s": f"{times[best]:.0f}",
            "ratio": times[best] / our_seconds,
        }
    ]
