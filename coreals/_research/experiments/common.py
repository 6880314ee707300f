"""What the experiments share: their scale, their form and the paper's way of fitting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from ..._api.fit import fit
from ..._data.ratings import Ratings
from ..._model.model import Model

Row = dict[str, Any]
RATES = (0.1, 0.15, 0.2, 0.25)


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's sizes."""

    size: int = 3600
    rank: int = 60
    ranks: tuple[int, ...] = (40, 50, 60, 70)
    replications: int = 100
    reference: tuple[int, int] = (3600, 60)  # size and rank
    dense: tuple[int, int] = (5000, 50)
    sparse: tuple[int, int, int, int] = (40_000, 15_000, 6_000_000, 80)  # users, items, n, rank
    most_active: int = 10_000
    ratings: Ratings | None = None


SCALES = {
    "paper": Settings(),
    # A quarter of the size and of the rank keeps the ratings to each factor.
    "quick": Settings(
        size=900,
        rank=15,
        ranks=(10, 12, 15, 18),
        replications=1,
        dense=(2500, 50),
        sparse=(10_000, 4000, 1_000_000, 80),
        most_active=2000,
    ),
}


@dataclass(frozen=True)
class Experiment:
    """``run`` turns each of ``cases`` into rows. A case is the unit that is resumed."""

    title: str
    cases: Callable[[Settings], list[Row]]
    run: Callable[..., Iterator[Row]]
    plot: Callable[[list[Row], Settings], Any]


def grid(**axes: Any) -> list[Row]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def estimators(methods: tuple[str, ...] = ("core", "unif", "blev")) -> list[Row]:
    return [{"method": "full", "rate": None}, *grid(method=methods, rate=RATES)]


def paper_fit(ratings: Any, rank: int, reg: float, seed: int = 0, **options: Any) -> Model:
    """Return a model by Algorithm 2, or a baseline, with the five sweeps of the published runs."""
    defaults = {"biases": False, "init": "uniform", "max_iter": 5, "tol": 0, "progress": False}
    defaults["feedback"] = "explicit"
    return fit(ratings, rank, reg=reg, random_state=seed, **{**defaults, **options})
