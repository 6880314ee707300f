"""``coreals.tune``."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._backends.problem import ids_of
from .._base import checks as check
from .._base.advice import entry_point, setting
from .._base.progress import Bar, wants_progress
from .._base.public import public
from .._base.tables import for_people
from .._base.types import Seed
from .._data.convert import as_ratings
from .._data.ratings import Ratings
from .._evaluation.evaluate import least_relevant
from .._evaluation.held_out import HeldOut
from .._evaluation.split import split
from .._model.model import Model
from .._problem.losses import ERROR_METRICS, LOSSES
from .._problem.options import FIT_KEYWORDS
from .arguments import read_once
from .fit import fit
from .grid import Grid, candidates, make_grid


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What :func:`tune` found. Print it for a table.

    Attributes
    ----------
    best : dict
        The best ``rank``, ``reg`` and, with implicit feedback, ``alpha``, to pass to ``fit``.
    score : float
        Their ``metric`` on the validation ratings.
    metric : str
        What was optimized.
    trials : list of dict
        Every setting tried, best first.
    model : Model
        The best setting, fitted to all the ratings.
    """

    best: dict[str, Any]
    score: float
    metric: str
    trials: list[dict[str, Any]]
    model: Model

    def __repr__(self) -> str:
        return f"The best of {len(self.trials)} trials\n\n{for_people(self.trials[:10])}"


def _judge(
    held: HeldOut, metric: str, k: int, relevant_from: float | None
) -> Callable[[Model], float]:
    def score(model: Model) -> float:
        state = model._state
        if metric in ERROR_METRICS:
            return held.errors(state.scorer)[metric]
        return held.ranking(state.scorer, state.seen, k, least_relevant(state, relevant_from))[
            metric
        ]

    return score


def _try_all(
    grid: Grid,
    train: Ratings,
    options: dict[str, Any],
    metric: str,
    score: Callable[[Model], float],
    progress: bool,
) -> list[dict[str, Any]]:
    """A record of each trial, best first."""
    trials = []
    with Bar(progress, len(grid), "tune", "fit") as bar:
        for path in grid.paths():
            warm_start: dict[str, Any] = {}
            for reg in grid.regs:
                trial = path | {"reg": reg}
                began = time.perf_counter()
                model = fit(train, **options | warm_start | trial)
                cost = {"sweeps": len(model.history), "seconds": time.perf_counter() - began}
                trials.append(trial | {metric: score(model)} | cost)
                warm_start = {} if reg == "auto" else {"init": model}
                bar.advance()
    return sorted(trials, key=lambda trial: trial[metric], reverse=metric not in ERROR_METRICS)


@entry_point(passes_on=FIT_KEYWORDS, spelling={"weight": "weights"})
def tune(
    R: Any,
    rank: Any = None,
    *,
    reg: Any = None,
    alpha: Any = None,
    metric: str | None = None,
    validation: Any = None,
    k: int = 10,
    relevant_from: float | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
    **options: Any,
) -> Tuning:
    """Search a grid for the best options. Each penalty starts from the last one's model.

    Parameters
    ----------
    R, random_state, progress, **options
        As in :func:`fit`.
    rank, reg, alpha : value or list, optional
        What to try. By default, ranks 16, 32 and 64, and "auto" with several values around it.
    metric : str, optional
        Any of :func:`evaluate`'s; by default "rmse", or with implicit feedback "ndcg".
    validation : like R, optional
        The ratings to score on. By default a random fifth of R. The final model is fitted to all
        of R in either case.
    k, relevant_from
        As in :func:`evaluate`.

    Returns
    -------
    Tuning

    Raises
    ------
    InputError
        As :func:`fit` does, or if the metric does not suit the feedback.

    Examples
    --------
    >>> import coreals
    >>> coreals.tune(coreals.datasets.simulate(100, 100, 3).train, [1, 3], reg=[0.05, 5]).best
    {'rank': 3, 'reg': 0.05}
    """
    ranks = candidates("rank", rank)
    regs = candidates("reg", reg)
    alphas = candidates("alpha", alpha)
    k = check.integer("k", k, 1)
    shown = wants_progress(progress)
    seed = check.seed(random_state)
    # Any number stands for the penalties to come, which suits every reg_scaling.
    ratings, options = read_once(R, options | {"random_state": seed, "progress": False, "reg": 1})
    del options["reg"]
    feedback = options["feedback"]
    loss = LOSSES[feedback]
    metric = check.choice("metric", metric or loss.metrics[0], loss.metrics)
    if relevant_from is not None and metric in ERROR_METRICS:
        check.refuse_unused("relevant_from", relevant_from, f"with {setting('metric', metric)}")
    if alphas is not None and "alpha" in loss.ignores:
        check.refuse_unused("alpha", alpha, f"with {setting('feedback', feedback)}")

    train, test = split(ratings, random_state=seed) if validation is None else (ratings, validation)
    held = HeldOut(as_ratings(test, "validation", feedback=feedback), ids_of(train), "validation")
    grid = make_grid(train, ranks, regs, alphas, options)
    trials = _try_all(grid, train, options, metric, _judge(held, metric, k, relevant_from), shown)
    best: dict[str, Any] = {
        name: trials[0][name] for name in ("rank", "alpha", "reg") if name in trials[0]
    }
    return Tuning(best, trials[0][metric], metric, trials, fit(ratings, **options | best))
