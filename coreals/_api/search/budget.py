"""Tuning within a budget of time: a cheap fit, then a search, then the final fit."""

import math
import time
from dataclasses import replace
from typing import Any

from ..._base.advice import setting, warn
from ..._base.errors import InputError
from ..._base.progress import Bar
from ..._model.model import Model
from ..._problem.losses import ERROR_METRICS
from ..arguments import FitArguments
from .coordinate import CoordinateSearch
from .result import Tuning
from .space import Space, make_space, sampling_space
from .study import Study
from .trials import TrialRunner

_CHEAP_RANK, _CHEAP_SWEEPS = 16, 3
_FEWEST_CHEAP_FITS = 8  # one trial and the final fit take about this long
_FEWEST_WITH_HORIZON = 3  # there the factors are a small part of the work


def _kinds_of_feedback(study: Study) -> list[str]:
    """Return those to try. Lists from ratings are often better if they are taken as counts."""
    given = study.options["feedback"]
    is_open = study.searches_feedback and "reg" not in study.listed
    if given == "implicit" or study.metric in ERROR_METRICS or not is_open:
        return [given]
    may_be_implicit = FitArguments(study.options).objection_to("implicit") is None
    return ["implicit", given] if may_be_implicit else [given]


def _cheap_settings(study: Study, feedback: str) -> dict[str, Any]:
    """Return them with "auto" wherever the user allows it, so the fit shows where to search."""
    settings = {"feedback": feedback, "rank": _CHEAP_RANK}
    settings["max_iter"] = min(study.options.get("max_iter", math.inf), _CHEAP_SWEEPS)
    scaling = study.options.get("reg_scaling")
    if feedback == "implicit":
        settings["reg_scaling"] = scaling or "none"
    elif scaling == "none":
        settings["reg_scaling"] = None  # an automatic penalty on ratings cannot be constant
    return settings | {name: values[0] for name, values in study.listed.items()}


def _may_try_sampling(study: Study) -> bool:
    """Return whether the errors of ratings are to be least, and the options allow "bayes"."""
    if "method" in study.options or "reg" in study.listed or study.metric not in ERROR_METRICS:
        return False
    try:
        FitArguments({**study.options, "method": "bayes"})
    except InputError:
        return False
    return True


def _spaces(study: Study, pilots: list[Model]) -> list[Space]:
    spaces = [make_space(study, pilot) for pilot in pilots]
    return [*spaces, sampling_space(study)] if _may_try_sampling(study) else spaces


def _rows(runner: TrialRunner, shows_feedback: bool) -> list[dict[str, Any]]:
    """Return the table of the trials, best first."""
    has_two_methods = len({trial.settings.get("method") for trial in runner.trials}) > 1
    rows = []
    for trial in runner.ranked():
        settings = ({"method": "auto"} if has_two_methods else {}) | trial.settings
        if not shows_feedback:
            del settings["feedback"]
        rows.append(settings | {runner.study.metric: trial.score, "seconds": trial.seconds})
    return rows


def search_within(budget: float, began: float, study: Study, progress: bool) -> Tuning:
    """Return the best that can be found, and fitted, by ``budget`` seconds after ``began``."""
    given = {name: value for name, value in study.options.items() if value is not None}
    study, deadline = replace(study, options=given), began + budget
    runner = TrialRunner(study, samples_users=True)
    first, *others = (_cheap_settings(study, feedback) for feedback in _kinds_of_feedback(study))
    before = time.perf_counter()
    cheap = runner.fit_all(first)
    now = time.perf_counter()
    n_fits = _FEWEST_WITH_HORIZON if study.has_horizon else _FEWEST_CHEAP_FITS
    has_time = now + n_fits * (now - before) < deadline

    with Bar(progress and has_time, math.ceil(budget), "tune", "s") as bar:
        cause = f"{setting('budget', budget)} leaves no time for a trial"
        try:
            if has_time:
                spaces = _spaces(study, [cheap, *map(runner.fit_all, others)])
                CoordinateSearch(runner, began, deadline, bar).search(spaces)
        except KeyboardInterrupt:
            cause = "the search was interrupted before a trial had ended"
        best, model = runner.best, runner.best_model
        if best is None or model is None:
            warn(f"{cause}, so the model is one cheap fit, with no tuning")
            return Tuning(first, math.nan, study.metric, [], cheap)
        try:
            model = runner.fit_all(best.settings)
        except KeyboardInterrupt:
            warn("the final fit was interrupted, so the model lacks the validation ratings")
    return Tuning(best.settings, best.score, study.metric, _rows(runner, bool(others)), model)
