"""Tuning within a budget of time: the default fit, then a search, then the final fit."""

import math
import time
from dataclasses import replace
from typing import Any

from ..._base.advice import setting, warn
from ..._base.errors import InputError
from ..._base.progress import Bar
from ..._model.model import Model
from ..._model.sweep import Sweep
from ..._problem.losses import ERROR_METRICS
from ..arguments import FitArguments
from .coordinate import CoordinateSearch
from .result import Tuning
from .space import Space, make_space, sampling_space
from .study import Study
from .trials import TrialRunner

_FEWEST_FITS = 5  # the defaults' trial, one at twice their rank and its final fit take this long
_FEWEST_WITH_HORIZON = 3  # there the factors are a small part of the work
_SEARCHED = ("rank", "alpha", "reg", "discount", "neighbours", "max_iter", "tol")


def _kinds_of_feedback(study: Study) -> list[str]:
    """Return those to try. Lists from ratings are often better if they are taken as counts."""
    given = study.options["feedback"]
    is_open = study.searches_feedback and "reg" not in study.listed
    if given == "implicit" or study.metric in ERROR_METRICS or not is_open:
        return [given]
    may_be_implicit = FitArguments(study.options).objection_to("implicit") is None
    return ["implicit", given] if may_be_implicit else [given]


def _pilot_settings(study: Study, feedback: str) -> dict[str, Any]:
    """Return the defaults wherever the user allows them, so the fit shows where to search."""
    settings: dict[str, Any] = {"feedback": feedback}
    scaling = study.options.get("reg_scaling")
    if feedback != "implicit" and scaling == "none" and "reg" not in study.listed:
        settings["reg_scaling"] = None  # an automatic penalty on ratings cannot be constant
    return settings | {name: values[0] for name, values in study.listed.items()}


def _default_settings(study: Study, pilot: Model) -> dict[str, Any]:
    """Return an implicit pilot's, which are not among those of the search."""
    searched = (name for name in _SEARCHED if name not in study.options)
    return {"feedback": "implicit"} | {name: getattr(pilot.config, name) for name in searched}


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


def _without_trials(study: Study, settings: dict[str, Any], pilot: Model, cause: str) -> Tuning:
    outcome = "the model has the default settings"
    if pilot.stop_reason == "callback":
        settings = settings | {"max_iter": len(pilot.history)}
        outcome += f", and its fit was stopped after sweep {len(pilot.history)}"
    warn(f"{cause}, so {outcome}")
    return Tuning(settings, math.nan, study.metric, [], pilot)


def search_within(budget: float, began: float, study: Study, progress: bool) -> Tuning:
    """Return the best that can be found, and fitted, by ``budget`` seconds after ``began``."""
    given = {name: value for name, value in study.options.items() if value is not None}
    study, deadline = replace(study, options=given), began + budget
    runner = TrialRunner(study, samples_users=True)
    first, *others = (_pilot_settings(study, feedback) for feedback in _kinds_of_feedback(study))

    def is_out_of_time(sweep: Sweep) -> bool:
        return time.perf_counter() + sweep.seconds > deadline

    before = time.perf_counter()
    # With a horizon the sweeps come last, when little time could be saved.
    pilot = runner.fit_all(first, None if study.has_horizon else is_out_of_time)
    now = time.perf_counter()
    n_fits = _FEWEST_WITH_HORIZON if study.has_horizon else _FEWEST_FITS
    has_time = now + n_fits * (now - before) < deadline

    with Bar(progress and has_time, math.ceil(budget), "tune", "s") as bar:
        cause = f"{setting('budget', budget)} leaves no time for a trial"
        try:
            if has_time:
                spaces = _spaces(study, [pilot, *map(runner.fit_all, others)])
                if pilot.config.implicit and not study.listed:
                    runner.run(_default_settings(study, pilot))
                CoordinateSearch(runner, began, deadline, bar).search(spaces)
        except KeyboardInterrupt:
            cause = "the search was interrupted before a trial had ended"
        best, model = runner.best, runner.best_model
        if best is None or model is None:
            return _without_trials(study, first, pilot, cause)
        try:
            model = runner.fit_all(best.settings)
        except KeyboardInterrupt:
            warn("the final fit was interrupted, so the model lacks the validation ratings")
    return Tuning(best.settings, best.score, study.metric, _rows(runner, bool(others)), model)
