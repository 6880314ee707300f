"""``coreals.tune``."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.problem import ids_of
from .._base import checks as check
from .._base.advice import entry_point, respelt, setting, spell
from .._base.progress import wants_progress
from .._base.types import Seed
from .._data.convert import as_ratings
from .._data.ratings import Ratings
from .._evaluation.held_out import HeldOut
from .._evaluation.split import BY_TIME, SPLITS
from .._evaluation.split import split as split_ratings
from .._problem.losses import ERROR_METRICS, LOSSES
from .._problem.methods import METHODS
from .._problem.options import FIT_KEYWORDS, checked
from .._problem.rows import Seen
from .arguments import read_once
from .fit import fit
from .search.budget import Budgeted
from .search.grid import candidates, grid_scorer, make_grid, settings_of, try_all
from .search.judge import Judge, n_users_to_judge
from .search.result import Tuning
from .search.space import half_lives


def _for_a_sample_of_users(
    ratings: Ratings, test: Ratings, n_users: int, seed: int
) -> tuple[Ratings, Ratings]:
    """Hold out only these users' part of ``test``, so that trials see nearly all the ratings."""
    counts = np.diff(test.matrix.indptr)
    users = np.random.default_rng(seed).permutation(np.flatnonzero(counts))[:n_users]
    test = test._subset(np.isin(np.arange(len(counts)), users).repeat(counts))
    is_held = HeldOut(ratings, ids_of(test), "R").in_training(_as_seen(test))
    return ratings._subset(~is_held), test


def _as_seen(ratings: Ratings) -> Seen:
    matrix = ratings.matrix
    indices = matrix.indices.astype(np.int32, copy=False)
    return Seen(matrix.indptr.astype(np.int64), indices, matrix.data, ratings.weights)


def _least(train: Ratings, feedback: str, relevant_from: float | None) -> float | None:
    """The least relevant value. It must be the same for explicit and implicit models of ratings."""
    if relevant_from is not None or feedback == "implicit":
        return relevant_from
    return float(np.average(train.matrix.data.astype(np.float64), weights=train.weights))


def _check_budget(budget: float, options: dict[str, Any]) -> None:
    if check.number("budget", budget) <= 0:
        check.refuse("budget", budget, "a positive number of seconds")
    for name in ("callback", "checkpoint"):
        if options.get(name) is not None:
            check.refuse_unused(name, options[name], f"with {spell('budget')}")


def _checked_metric(metric: str | None, feedback: str, relevant_from: float | None) -> str:
    allowed = LOSSES[feedback].metrics
    metric = check.choice("metric", metric or allowed[0], allowed)
    if relevant_from is not None:
        check.number("relevant_from", relevant_from)
        if metric in ERROR_METRICS:
            check.refuse_unused("relevant_from", relevant_from, f"with {setting('metric', metric)}")
    return metric


@entry_point(passes_on=FIT_KEYWORDS, spelling={"weight": "weights"})
def tune(
    R: Any,
    rank: Any = None,
    *,
    reg: Any = None,
    alpha: Any = None,
    budget: float | None = None,
    metric: str | None = None,
    validation: Any = None,
    split: str | None = None,
    k: int = 10,
    relevant_from: float | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
    **options: Any,
) -> Tuning:
    """Search for the best options: over a small grid, or widely for as long as a budget lasts.

    Parameters
    ----------
    R, random_state, progress, **options
        As in :func:`fit`. An option that is given is not searched.
    rank, reg, alpha : value or list, optional
        What to try. The default grid has ranks 16, 32 and 64, and "auto" with values around it.
    budget : float, optional
        The seconds to spend, with the final fit. With implicit feedback, the search then covers
        the discount, the neighbours and the number of sweeps too. With ratings it tries the method
        "bayes", or for a metric of lists implicit models. Ctrl-C ends it with the best so far.
    metric : str, optional
        Any of :func:`evaluate`'s; by default "rmse", or with implicit feedback "ndcg".
    validation : like R, optional
        The ratings to score on. By default a part of R. The final model is fitted to all of R in
        either case.
    split : str, optional
        How that part is chosen: a ``method`` of :func:`split`, by default "random". With
        "temporal" or "leave-last-out" it is the latest events, and ``half_life`` is searched too.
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
    began = time.perf_counter()
    given = {"rank": rank, "reg": reg, "alpha": alpha}
    listed = {name: found for name in given if (found := candidates(name, given[name]))}
    k = check.integer("k", k, 1)
    shown = wants_progress(progress)
    seed = check.seed(random_state)
    if budget is not None:
        _check_budget(budget, options)
    if split is not None and validation is not None:
        check.refuse_unused("split", split, f"with {spell('validation')}")
    split = check.choice("split", "random" if split is None else split, SPLITS)
    # Any number stands for the penalties to come, which suits every reg_scaling.
    has_penalty = not METHODS[checked("method", options.get("method", "auto"))].draws
    any_reg = 1 if has_penalty else listed.get("reg", ["auto"])[-1]
    ratings, fixed = read_once(
        R, options | {"random_state": seed, "progress": False, "reg": any_reg}
    )
    del fixed["reg"]
    feedback = fixed["feedback"]
    metric = _checked_metric(metric, feedback, relevant_from)
    if alpha is not None and "alpha" in LOSSES[feedback].ignores:
        check.refuse_unused("alpha", alpha, f"with {setting('feedback', feedback)}")

    train, test = ratings, validation
    if validation is None:
        with respelt("method", spell("split")):
            train, test = split_ratings(ratings, split, random_state=seed)
        if budget is not None and metric not in ERROR_METRICS and split not in BY_TIME:
            n_users = n_users_to_judge(ratings.shape[1])
            train, test = _for_a_sample_of_users(ratings, test, n_users, seed)
    held = HeldOut(as_ratings(test, "validation", feedback=feedback), ids_of(train), "validation")
    searches_time = split in BY_TIME and options.get("half_life") is None

    if budget is not None:
        judge = Judge(held, _as_seen(train), metric, k, _least(train, feedback, relevant_from))
        fixed = {name: value for name, value in fixed.items() if value is not None}
        search = Budgeted(ratings, train, judge, fixed, listed, searches_time, began, budget)
        tuning = search.run(shown)
        asked = {name: value for name, value in options.items() if value is not None}
        return replace(tuning, best=asked | ({"random_state": seed} if seed else {}) | tuning.best)

    regs = listed.get("reg") if has_penalty else ["auto"]
    grid = make_grid(train, listed.get("rank"), regs, listed.get("alpha"), fixed)
    fadings = half_lives(train.timestamps)[1::2] if searches_time else []
    score = grid_scorer(held, metric, k, relevant_from)
    trials = try_all(grid, fadings, train, fixed, metric, score, shown)
    best = settings_of(trials[0])
    return Tuning(best, trials[0][metric], metric, trials, fit(ratings, **fixed | best))
