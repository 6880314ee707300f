"""The timing tables, and accuracy against time."""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..._api.fit import fit
from ..._api.plots import new_figure
from ..._problem.methods import METHODS
from ...datasets import long_tail, simulate
from .common import RATES, Experiment, Row, Settings, estimators, paper_fit
from .drawing import STYLES, curves, distinct, where

# Seconds in the paper's Tables 1 and 2, at each of RATES.
_PUBLISHED = {
    "dense": {
        "full": (222.03,),
        "core": (50.50, 65.82, 75.68, 83.00),
        "unif": (36.65, 50.40, 59.63, 65.14),
    },
    "sparse": {
        "full": (606.15,),
        "core": (137.35, 162.51, 185.72, 196.95),
        "unif": (115.37, 145.79, 155.33, 168.70),
    },
}
_REPEATS = 3


def _table(name: str, settings: Settings) -> Iterator[Row]:
    if name == "dense":
        size, rank = settings.dense
        train = simulate(size, size, rank, test_density=0).train
    else:
        *shape, n_ratings, rank = settings.sparse
        train = long_tail(shape[0], shape[1], n_ratings, n_test=0).train
    contenders = estimators(("core", "fast-core", "unif"))
    seconds: list[list[float]] = [[] for _ in contenders]
    for _ in range(min(_REPEATS, settings.replications)):  # in turns, so that drift hits all alike
        for estimator, taken in zip(contenders, seconds, strict=True):
            began = time.perf_counter()
            paper_fit(train, rank, 0.05, **estimator)
            taken.append(time.perf_counter() - began)
    medians = [statistics.median(taken) for taken in seconds]
    published = _PUBLISHED[name]
    for estimator, median in zip(contenders, medians, strict=True):
        times = published.get(estimator["method"])
        rate = estimator["rate"]
        theirs = times and times[0 if rate is None else RATES.index(rate)]
        yield estimator | {
            "seconds": median,
            "speedup": medians[0] / median,
            "published_seconds": theirs,
            "published_speedup": theirs and published["full"][0] / theirs,
        }


def _plot_table(rows: list[Row], _: Settings) -> Any:
    figure, ((ours, theirs),) = new_figure(1, 2, (4, 3.4))
    curves(ours, rows, "rate", "speedup")
    curves(theirs, [row for row in rows if row["published_speedup"]], "rate", "published_speedup")
    highest = 1.1 * max(max(row["speedup"], row["published_speedup"] or 0) for row in rows)
    for panel, title in ((ours, "Here, against our full"), (theirs, "Published, against theirs")):
        panel.set(title=title, xlabel="rate", ylabel="times as fast as full", ylim=(0, highest))
        panel.legend()
    return figure


def _tradeoff(settings: Settings) -> Iterator[Row]:
    size, rank = settings.dense
    data = simulate(size, size, rank, test_density=0.02)
    clock: list[float] = []
    for method in STYLES:
        rate = METHODS[method].default_rate
        options: Row = {"method": method, "rate": rate, "reg": 0.05, "biases": False, "tol": 0}
        clock[:] = [time.perf_counter()]
        model = fit(
            data.train,
            rank,
            max_iter=10,
            validation=data.test,
            patience=10,
            progress=False,
            callback=lambda _: clock.append(time.perf_counter()),
            **options,
        )
        for sweep, now in zip(model.history, clock[1:], strict=True):
            figures = {"seconds": now - clock[0], "held_out_rmse": sweep.validation_rmse}
            yield {"method": method, "rate": rate, "sweep": sweep.sweep} | figures


def _plot_tradeoff(rows: list[Row], settings: Settings) -> Any:
    figure, ((axes,),) = new_figure(1, 1, (6.5, 4))
    for method in distinct(rows, "method"):
        method_rows = where(rows, method=method)
        colour, marker = STYLES[method]
        label = method + (f", rate {method_rows[0]['rate']}" if method_rows[0]["rate"] else "")
        points = ([row[name] for row in method_rows] for name in ("seconds", "held_out_rmse"))
        axes.plot(*points, color=colour, marker=marker, markersize=5, label=label)
    axes.axhline(1, color="grey", linestyle=":", label="noise")
    size, rank = settings.dense
    axes.set(xscale="log", yscale="log", xlabel="seconds (a point a sweep)", ylabel="held-out RMSE")
    axes.set_title(f"{size:,} by {size:,}, 40% observed, rank {rank}", fontsize=10)
    for axis, ticks in (
        (axes.xaxis, (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20)),
        (axes.yaxis, (1, 1.5, 2, 3, 5, 10)),
    ):
        low, high = axis.get_view_interval()
        shown = [tick for tick in ticks if low <= tick <= high]
        axis.set_ticks(shown, [f"{tick:g}" for tick in shown])
        axis.set_ticks([], minor=True)
    figure.legend(loc="outside right center", fontsize=9)
    return figure


EXPERIMENTS = {
    "timing-dense": Experiment(
        "Time on a dense simulation", lambda _: [{}], partial(_table, "dense"), _plot_table
    ),
    "timing-sparse": Experiment(
        "Time on long-tailed ratings", lambda _: [{}], partial(_table, "sparse"), _plot_table
    ),
    "tradeoff": Experiment("Accuracy against time", lambda _: [{}], _tradeoff, _plot_tradeoff),
}
