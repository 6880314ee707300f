"""The simulations of accuracy and convergence, and the study of real ratings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._api.plots import new_figure
from ..._data.ratings import Ratings
from ..._evaluation.split import split
from ..._problem.sketch import sketch_size
from ...datasets import long_tail, simulate
from ...datasets._synthetic import DISTRIBUTIONS
from ...metrics import paper_metrics
from .common import RATES, Experiment, Row, Settings, estimators, grid, paper_fit
from .drawing import METRICS, curves, legend_below, metric_panels, where

# P-ReMSE in the result files at github.com/sapphirexdy/CORE_ALS, at each of RATES.
PUBLISHED = {
    "full": (0.1617,),
    "core": (0.2713, 0.2340, 0.2122, 0.1983),
    "blev": (0.7136, 0.5596, 0.4686, 0.4060),
    "unif": (0.7581, 0.5928, 0.4892, 0.4212),
}


def _reference(settings: Settings, method: str, rate: float | None) -> Iterator[Row]:
    size, rank = settings.reference
    data = simulate(size, size, rank, noise=0, test_density=0.05)
    model = paper_fit(data.train, rank, 0.2, method=method, rate=rate)
    ours = paper_metrics(model, data.train, data.test)["p_remse"]
    theirs = PUBLISHED[method][0 if rate is None else RATES.index(rate)]
    yield {"p_remse": ours, "published": theirs, "difference": ours / theirs - 1}


def _plot_reference(rows: list[Row], _: Settings) -> Any:
    figure, ((axes,),) = new_figure(1, 1, (5.5, 4))
    curves(axes, rows, "rate", "p_remse")
    points = [(row["rate"] or np.mean(RATES), row["published"]) for row in rows]
    axes.scatter(*np.transpose(points), s=90, color="none", edgecolors="grey", label="published")
    axes.set(xlabel="rate", ylabel="P-ReMSE")
    axes.legend()
    return figure


def _simulation(
    settings: Settings,
    replication: int,
    distribution: str = "normal",
    density: float = 0.4,
    reg: float = 0.2,
    rank: int | None = None,
) -> Iterator[Row]:
    size = settings.size
    rank = rank or settings.rank
    data = simulate(
        size, size, rank, density=density, distribution=distribution, random_state=replication
    )
    for estimator in estimators():
        model = paper_fit(data.train, rank, reg, replication, **estimator)
        yield estimator | paper_metrics(model, data.train, data.test)


def _convergence(settings: Settings, replication: int) -> Iterator[Row]:
    size = settings.size
    train = simulate(
        size, size, settings.rank, density=0.2, test_density=0, random_state=replication
    ).train
    typical = float(np.sqrt(np.mean(np.square(train.data, dtype=np.float64))))
    for estimator in estimators():
        model = paper_fit(train, settings.rank, 0.2, replication, max_iter=15, **estimator)
        errors = [sweep.rmse / typical for sweep in model.history]
        for sweep, (before, error) in enumerate(zip([np.inf, *errors], errors, strict=False), 1):
            yield estimator | {
                "sweep": sweep,
                "remse": error,
                "settled": abs(before - error) < 0.01,
            }


def _plot_convergence(rows: list[Row], _: Settings) -> Any:
    figure, axes = new_figure(2, 2)
    for panel, rate in zip(axes.flat, RATES, strict=True):
        curves(panel, where(rows, rate=None) + where(rows, rate=rate), "sweep", "remse")
        panel.set(title=f"rate {rate}", xlabel="iteration", ylabel="ReMSE", xticks=(1, 5, 10, 15))
    legend_below(figure, axes[0, 0])
    return figure


def _variants(settings: Settings, replication: int) -> Iterator[Row]:
    size, rank = settings.size, settings.rank
    data = simulate(size, size, rank, random_state=replication)
    variants: list[tuple[str, float | None, Row]] = [("full", None, {"method": "full"})]
    for rate in RATES:
        sample_size = int(sketch_size(rate, data.train.nnz // size))
        variants += [
            ("core", rate, {"method": "core", "rate": rate}),
            ("fast-core", rate, {"method": "fast-core", "rate": rate}),
            ("by row", rate, {"method": "core", "rate": rate, "selection": "row"}),
            ("by block", rate, {"method": "core", "rate": rate, "selection": "block"}),
            ("fixed size", rate, {"method": "core", "sample_size": sample_size}),
        ]
    for name, variant_rate, options in variants:
        model = paper_fit(data.train, rank, 0.2, replication, **options)
        yield {"variant": name, "rate": variant_rate} | paper_metrics(model, data.train, data.test)


def _plot_variants(rows: list[Row], _: Settings) -> Any:
    figure, axes = new_figure(2, 2)
    for panel, (metric, name) in zip(axes.flat, METRICS.items(), strict=True):
        curves(panel, rows, "rate", metric, by="variant")
        panel.set(xlabel="rate", ylabel=name)
    legend_below(figure, axes[0, 0])
    return figure


def most_active(ratings: Ratings, n: int) -> Ratings:
    """Return the ratings among the n users and the n items that have the most."""
    matrix = ratings.matrix
    counts = np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])
    users, items = (np.sort(np.argsort(-each, kind="stable")[:n]) for each in counts)
    return Ratings(matrix[users][:, items], ratings.user_ids[users], ratings.item_ids[items])


def _real(settings: Settings, replication: int, reg: float, rank: int) -> Iterator[Row]:
    given = settings.ratings
    n = settings.most_active
    ratings = given or Ratings(long_tail(n, n, max(n, n * n // 20), n_test=0).train)
    train, test = split(most_active(ratings, n), random_state=replication)
    # The paper's "4 stars or more", on any scale.
    low, high = float(train.matrix.data.min()), float(train.matrix.data.max())
    relevant_from = min(
        4.0 if (low >= 0 and high == 5) else low + 0.75 * (high - low),
        float(test.matrix.data.max()),
    )
    for estimator in estimators():
        model = paper_fit(train, rank, reg, replication, **estimator)
        scores = paper_metrics(model, train, test, relevant_from=relevant_from)
        yield {"data": "given" if given else "simulated"} | estimator | scores


def _repeated(**axes: Any) -> Any:
    return lambda settings: grid(replication=range(settings.replications), **axes)


EXPERIMENTS = {
    "reference": Experiment(
        "P-ReMSE beside the authors' published results",
        lambda _: estimators(),
        _reference,
        _plot_reference,
    ),
    "distributions": Experiment(
        "Accuracy by distribution and density",
        _repeated(distribution=DISTRIBUTIONS, density=(0.4, 0.5, 0.6, 0.7)),
        _simulation,
        lambda rows, _: metric_panels(rows, "distribution", "density"),
    ),
    "penalties": Experiment(
        "Accuracy by penalty and rank",
        lambda settings: _repeated(reg=(0.05, 0.1, 0.15), rank=settings.ranks)(settings),
        _simulation,
        lambda rows, _: metric_panels(rows, "reg", "rank"),
    ),
    "convergence": Experiment(
        "Training error by iteration", _repeated(), _convergence, _plot_convergence
    ),
    "ratings": Experiment(
        "Accuracy on ratings, by penalty and rank",
        _repeated(reg=(0.1, 0.15, 0.2), rank=(20, 25, 30, 35)),
        _real,
        lambda rows, _: metric_panels(rows, "reg", "rank"),
    ),
    "variants": Experiment("The variants of core", _repeated(), _variants, _plot_variants),
}
