"""``coreals.tune``."""

import time
from dataclasses import replace
from typing import Any

from .._base import checks as check
from .._base.advice import entry_point, option_spelt_as, setting, spell, warn
from .._base.progress import wants_progress
from .._base.types import Seed
from .._data.convert import as_ratings
from .._data.events import has_times
from .._data.ratings import Ratings
from .._evaluation.held_out import mean_rating
from .._evaluation.periods import successive_splits
from .._evaluation.split import BY_TIME, SPLITS, USER_BY_USER, for_a_sample_of_users
from .._evaluation.split import split as split_ratings
from .._problem.config import FIT_KEYWORDS, OPTIONS, checked
from .._problem.losses import ERROR_METRICS, LOSSES
from .arguments import read_once
from .search.budget import search_within
from .search.evaluator import n_users_to_rank
from .search.grid import candidates, learns_its_penalty, search_grid
from .search.overlap import apart_from
from .search.result import Tuning
from .search.study import Study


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


def _read(
    R: Any, options: dict[str, Any], listed: dict[str, list[Any]]
) -> tuple[Ratings, dict[str, Any]]:
    """Return the ratings and the fixed options, checked with a penalty like those to come."""
    # A penalty of 1 suits any scaling.
    reg = listed.get("reg", ["auto"])[-1] if learns_its_penalty(options) else 1
    ratings, fixed = read_once(R, options | {"reg": reg})
    del fixed["reg"]
    return ratings, fixed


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
        the discounts, the neighbours and the iterations too. With ratings it tries the method
        "bayes", or for a metric of lists implicit models. Ctrl-C ends it with the best so far.
    metric : str, optional
        Any of :func:`evaluate`'s; by default "rmse", or with implicit feedback "ndcg".
    validation : like R, optional
        The ratings to score on. By default a part of R. The final model is fitted to all of R in
        either case. Ratings that are in both are kept out of the trials, with a warning.
    split : str, optional
        How that part is chosen: a ``method`` of :func:`split`, by default "random". With
        "temporal" or "leave-last-out" it is the latest events, and ``half_life`` is searched too.
        With a ``horizon``, it is by default the latest period.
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
    horizon = checked("horizon", options.get("horizon"))
    follows_horizon = horizon is not None and split is None and validation is None
    split = check.choice("split", "random" if split is None else split, SPLITS)
    ratings, fixed = _read(R, options | {"random_state": seed, "progress": False}, listed)
    feedback = fixed["feedback"]
    metric = _checked_metric(metric, feedback, relevant_from)
    if alpha is not None and feedback not in OPTIONS["alpha"].feedback:
        check.refuse_unused("alpha", alpha, f"with {setting('feedback', feedback)}")

    if follows_horizon:
        ((train, test),) = successive_splits(ratings, 1, horizon)
    elif validation is None:
        with option_spelt_as("method", spell("split")):
            train, test = split_ratings(ratings, split, random_state=seed)
        if budget is not None and metric not in ERROR_METRICS and split in USER_BY_USER:
            n_users = n_users_to_rank(ratings.shape[1])
            train, test = for_a_sample_of_users(ratings, test, n_users, seed)
    else:
        test = as_ratings(validation, "validation", feedback=feedback)
        train = apart_from(test, ratings, fixed)
    least = relevant_from
    if least is None and feedback != "implicit":
        least = mean_rating(train.matrix.data)
    study = Study(
        ratings=ratings,
        train=train,
        validation=test,
        metric=metric,
        k=k,
        least_relevant=least,
        options=fixed,
        listed=listed,
        searches_time=split in BY_TIME
        and options.get("half_life") is None
        and has_times(ratings)
        and not horizon,
        searches_feedback=options.get("feedback") is None,
    )
    tuning = (
        search_grid(study, shown) if budget is None else search_within(budget, began, study, shown)
    )
    if len(tuning.trials) > 1 and len({trial[metric] for trial in tuning.trials}) == 1:
        warn(
            f"every trial has the same {metric}, {tuning.score:.4g}, so the best is just the first"
        )
    asked = {name: value for name, value in options.items() if value is not None}
    if (
        tuning.model.config.feedback != feedback
        and ratings._had_repeats
        and not isinstance(R, Ratings)
    ):
        asked.setdefault("duplicates", "last")  # they were read as ratings, and not summed
    return replace(tuning, best=asked | ({"random_state": seed} if seed else {}) | tuning.best)
