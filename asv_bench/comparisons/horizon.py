"""What users do next: models with a horizon beside simple rules, on real logs split by time."""

import time
import tracemalloc
import warnings
from typing import Any

import numpy as np
import pandas as pd
from benchmarks.workloads import DATA

import coreals

from .method import Table

LOGS = {
    "beauty, published order": "beauty-2014/published.parquet",
    "ml-1m-order": "ml-1m-order/events.parquet",
    "beauty, dated": "beauty-2014/dated.parquet",
    "online-retail": "online-retail/events.parquet",
    "globo": "globo/clicks.parquet",
}
HOUR = 3600
CLICKS_APART = 40  # in the live table, one click in so many is asked for


def _timed_fit(train: Any, threads: int, horizon: str | None) -> tuple[coreals.Model, float]:
    began = time.perf_counter()
    model = coreals.fit(train, horizon=horizon, n_threads=threads)
    return model, time.perf_counter() - began


def _rows(name: str, train: Any, test: Any, horizon: str, threads: int) -> Table:
    """Return a row for lists of new items, and one with repeats for a log that has many."""
    model, seconds = _timed_fit(train, threads, horizon)
    plain, _ = _timed_fit(train, threads, None)
    rows: Table = []
    for exclude_seen in (True, False) if name == "online-retail" else (True,):
        result = coreals.evaluate(model, test, exclude_seen=exclude_seen)
        without = coreals.evaluate(plain, test, exclude_seen=exclude_seen, baselines=False)
        rule = max(result.baselines, key=lambda each: result.baselines[each]["ndcg"])
        rows.append(
            {
                "data": name if exclude_seen else f"{name}, with repeats",
                "NDCG@10": f"{result['ndcg']:.4f}",
                "standard error": f"{result.standard_errors['ndcg']:.4f}",
                "without horizon": f"{without['ndcg']:.4f}",
                "best rule": f"{result.baselines[rule]['ndcg']:.4f}, {rule}",
                "seconds": seconds,
            }
        )
    return rows


def next_event(threads: int, repeats: int) -> Table:
    """each user's last event"""
    rows: Table = []
    for name in list(LOGS)[:3]:
        train, test = coreals.split(DATA / LOGS[name], "leave-last-out")
        rows += _rows(name, train, test, "next", threads)
    return rows


def next_period(threads: int, repeats: int) -> Table:
    """the latest tenth of the events, for the users who had some before it"""
    rows: Table = []
    for name in list(LOGS)[2:]:
        log = pd.read_parquet(DATA / LOGS[name])
        cut = log.time.quantile(0.9)
        train, test = log[log.time < cut], log[log.time >= cut]
        horizon = f"{log.time.max() - cut}s"
        rows += _rows(name, train, test[test.user.isin(train.user)], horizon, threads)
    return rows


def _gain(items: Any, clicked: int) -> float:
    return float((1 / np.log2(np.flatnonzero(items == clicked) + 2)).sum())


def live(threads: int, repeats: int) -> Table:
    """globo's last 24 hours, with an update each hour and a request before a sample of clicks"""
    log = pd.read_parquet(DATA / LOGS["globo"]).sort_values("time", kind="stable")
    items, times, users = (log[name].to_numpy() for name in ("item", "time", "user"))
    bounds = np.searchsorted(times, times[-1] + 1 + HOUR * np.arange(-25, 1))
    model, _ = _timed_fit(log[: bounds[1]], threads, "next")
    clicks_of, gains, updates = log.groupby("user").indices, [], []
    for before, first, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        popular = log.item[before:first].value_counts().index.to_numpy()
        for click in range(first, end, CLICKS_APART):
            own = clicks_of[users[click]]
            own = own[times[own] < times[click]]
            if items[click] in items[own]:
                continue
            with warnings.catch_warnings(action="ignore"):  # a session may have only new articles
                ours, _ = model.recommend_for(log.iloc[own][["item", "time"]], unknown="skip")
            theirs = popular[~np.isin(popular, items[own])][:10]
            gains.append([_gain(each, items[click]) for each in (ours, theirs)])
        began = time.perf_counter()
        model = model.update(log[first:end])
        updates.append(time.perf_counter() - began)
    ours, theirs = np.mean(gains, axis=0)
    return [
        {
            "clicks": len(gains),
            "NDCG@10": ours,
            "popular in the last hour": theirs,
            "ratio": f"{ours / theirs:.3f}",
            "seconds an update": float(np.median(updates)),
        }
    ]


def horizon_size(threads: int, repeats: int) -> Table:
    """time and peak memory of a fit to simulated logs, also with one huge user and basket"""
    rows: Table = []
    for n_events, is_skewed in ((400_000, False), (4_000_000, False), (4_000_000, True)):
        log = coreals.datasets.event_log(n_events // 20, n_events // 200, n_events)
        if is_skewed:
            log["user"][::10] = -1
            basket = slice(-200_000, None, 20)
            log["user"][basket], log["time"][basket] = -2, log["time"][-100]
        tracemalloc.start()
        _, seconds = _timed_fit(log, threads, "next")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append({"events": n_events, "skewed": is_skewed, "seconds": seconds, "GB": peak / 1e9})
    return rows
