"""Tuning within a budget of time: a cheap fit, then a search, then the final fit."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.advice import setting, warn
from ..._base.errors import InputError
from ..._base.progress import Bar
from ..._evaluation.held_out import as_seen
from ..._model.model import Model
from ..._problem.losses import ERROR_METRICS
from ..arguments import FitArguments
from ..fit import fit
from .climb import Climb
from .judge import Judge
from .result import Tuning
from .space import Space, make_space, sampling_space
from .study import Study

_CHEAP_RANK, _CHEAP_SWEEPS = 16, 3
_FEWEST_CHEAP_FITS = 8  # one trial and the final fit take about this long


@dataclass(frozen=True)
class _Budgeted:
    study: Study
    judge: Judge
    began: float
    budget: float

    def _kinds_of_feedback(self) -> list[str]:
        """Lists from ratings are often better if the ratings are taken as counts."""
        study = self.study
        given = study.options["feedback"]
        if given == "implicit" or study.metric in ERROR_METRICS or "reg" in study.listed:
            return [given]
        may_be_implicit = FitArguments(study.options).objection_to("implicit") is None
        return ["implicit", given] if may_be_implicit else [given]

    def _cheap_settings(self, feedback: str) -> dict[str, Any]:
        """With "auto" wherever the user allows it, so that the fit shows where to search."""
        settings = {"feedback": feedback, "rank": _CHEAP_RANK}
        settings["max_iter"] = min(self.study.options.get("max_iter", math.inf), _CHEAP_SWEEPS)
        scaling = self.study.options.get("reg_scaling")
        if feedback == "implicit":
            settings["reg_scaling"] = scaling or "none"
        elif scaling == "none":
            settings["reg_scaling"] = None  # an automatic penalty on ratings cannot be constant
        return settings | {name: values[0] for name, values in self.study.listed.items()}

    def _fit(self, settings: Mapping[str, Any]) -> Model:
        return fit(self.study.ratings, **{**self.study.options, **settings, "progress": False})

    def _space(self, pilot: Model) -> Space:
        study = self.study
        options = {**study.options, "feedback": pilot.config.feedback}
        return make_space(pilot, study.ratings, options, study.listed, study.searches_time)

    def _sampling_spaces(self) -> list[Space]:
        """One, if the errors of ratings are to be least and the options allow "bayes"."""
        study = self.study
        is_open = "method" not in study.options and "reg" not in study.listed
        if not is_open or study.metric not in ERROR_METRICS:
            return []
        try:
            FitArguments({**study.options, "method": "bayes"})
        except InputError:
            return []
        return [sampling_space(study.ratings, study.options, study.listed, study.searches_time)]

    def run(self, progress: bool) -> Tuning:
        deadline, metric = self.began + self.budget, self.judge.metric
        first, *others = map(self._cheap_settings, self._kinds_of_feedback())
        began = time.perf_counter()
        cheap = self._fit(first)
        now = time.perf_counter()
        has_time = now + _FEWEST_CHEAP_FITS * (now - began) < deadline

        growth = len(self.study.ratings) / len(self.study.train)
        with Bar(progress and has_time, math.ceil(self.budget), "tune", "s") as bar:
            climb = Climb(self.study.train, self.judge, self.began, deadline, growth, bar)
            cause = f"{setting('budget', self.budget)} leaves no time for a trial"
            try:
                if has_time:
                    pilots = [cheap, *map(self._fit, others)]
                    climb.search([*map(self._space, pilots), *self._sampling_spaces()])
            except KeyboardInterrupt:
                cause = "the search was interrupted before a trial had ended"
            if climb.best is None or climb.best_state is None:
                warn(f"{cause}, so the model is one cheap fit, with no tuning")
                return Tuning(first, math.nan, metric, [], cheap)
            best = {"feedback": climb.best.space.fixed["feedback"]} | climb.best.settings
            try:
                model = self._fit(best)
            except KeyboardInterrupt:
                warn("the final fit was interrupted, so the model lacks the validation ratings")
                model = Model(climb.best_state)

        ranked = sorted(climb.trials, key=lambda t: t.score, reverse=metric not in ERROR_METRICS)
        has_two_methods = len({trial.settings.get("method") for trial in ranked}) > 1
        trials = [
            ({"feedback": trial.space.fixed["feedback"]} if others else {})
            | ({"method": "auto"} if has_two_methods else {})
            | trial.settings
            | {metric: trial.score, "seconds": trial.seconds}
            for trial in ranked
        ]
        return Tuning(best, climb.best.score, metric, trials, model)


def _least_relevant(study: Study) -> float | None:
    """It must be the same for explicit and implicit models of ratings."""
    if study.relevant_from is not None or study.options["feedback"] == "implicit":
        return study.relevant_from
    train = study.train
    return float(np.average(train.matrix.data.astype(np.float64), weights=train.weights))


def search_within(budget: float, began: float, study: Study, progress: bool) -> Tuning:
    judge = Judge(study.held, as_seen(study.train), study.metric, study.k, _least_relevant(study))
    given = {name: value for name, value in study.options.items() if value is not None}
    return _Budgeted(replace(study, options=given), judge, began, budget).run(progress)
