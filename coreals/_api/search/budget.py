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
from ..._problem.config import method_of
from ..._problem.losses import ERROR_METRICS
from ..._train.loop import LAST_SWEEP
from ..arguments import FitArguments
from .coordinate import CoordinateSearch
from .result import Tuning
from .space import Space, make_space, sampling_space
from .study import Study
from .trials import TrialRunner

_FEWEST_FITS = 5  # the defaults' trial, one at twice their rank and its final fit take this long
_FEWEST_WITH_HORIZON = 3  # there the factors are a small part of the work
_FEWEST_SWEEPS = 3  # fewer would give a model of little use, however short the budget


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


def _settings_of(pilot: Model, space: Space) -> dict[str, Any]:
    """Return the pilot's values of the options that a space covers."""
    return {name: getattr(pilot.config, name) for name in space.settings(space.start)}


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


def _fit_pilot(runner: TrialRunner, settings: dict[str, Any], deadline: float) -> Model:
    """Return the fit of all the ratings. If it would overrun, its ``max_iter`` is lowered."""
    is_cut_short = False

    def watch_the_clock(sweep: Sweep) -> object:
        nonlocal is_cut_short
        is_cut_short = (
            sweep.sweep >= _FEWEST_SWEEPS and time.perf_counter() + sweep.seconds > deadline
        )
        return LAST_SWEEP if is_cut_short else None

    # With a horizon the sweeps come last, when little time could be saved.
    pilot = runner.fit_all(settings, None if runner.study.has_horizon else watch_the_clock)
    if not (is_cut_short and pilot.stop_reason == "max_iter"):
        return pilot
    return Model(replace(pilot._state, config=replace(pilot.config, max_iter=len(pilot.history))))


def _without_trials(study: Study, settings: dict[str, Any], pilot: Model, cause: str) -> Tuning:
    outcome = "the model is not tuned"
    if pilot.config.max_iter < study.options.get("max_iter", method_of(pilot.config).max_iter):
        settings = settings | {"max_iter": pilot.config.max_iter}
        outcome += f", and its fit was stopped after sweep {pilot.config.max_iter}"
    warn(f"{cause}, so {outcome}")
    return Tuning(settings, math.nan, study.metric, [], pilot)


def search_within(budget: float, began: float, study: Study, progress: bool) -> Tuning:
    """Return the best that can be found, and fitted, by ``budget`` seconds after ``began``."""
    given = {name: value for name, value in study.options.items() if value is not None}
    study, deadline = replace(study, options=given), began + budget
    runner = TrialRunner(study, samples_users=True)
    first, *others = (_pilot_settings(study, feedback) for feedback in _kinds_of_feedback(study))
    before = time.perf_counter()
    pilot = _fit_pilot(runner, first, deadline)
    now = time.perf_counter()
    n_fits = _FEWEST_WITH_HORIZON if study.has_horizon else _FEWEST_FITS
    has_time = now + n_fits * (now - before) < deadline

    with Bar(progress and has_time, math.ceil(budget), "tune", "s") as bar:
        cause = f"{setting('budget', budget)} leaves no time for a trial"
        of_pilot = None
        try:
            if has_time:
                spaces = _spaces(study, [pilot, *map(runner.fit_all, others)])
                if pilot.config.implicit:  # with ratings, the search starts from these settings
                    of_pilot, _ = runner.run(_settings_of(pilot, spaces[0]))
                CoordinateSearch(runner, began, deadline, bar).search(spaces)
        except KeyboardInterrupt:
            cause = "the search was interrupted before a trial had ended"
        best, model = runner.best, runner.best_model
        if best is None or model is None:
            return _without_trials(study, first, pilot, cause)
        try:
            model = pilot if best is of_pilot else runner.fit_all(best.settings)
        except KeyboardInterrupt:
            warn("the final fit was interrupted, so the model lacks the validation ratings")
    return Tuning(best.settings, best.score, study.metric, _rows(runner, bool(others)), model)
