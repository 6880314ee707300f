"""Tuning within a budget of time: a cheap fit, then a search, then the final fit."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._base.advice import setting, warn
from ..._base.errors import InputError
from ..._base.progress import Bar
from ..._data.ratings import Ratings
from ..._model.model import Model
from ..._problem.losses import ERROR_METRICS
from ..arguments import FitArguments
from ..fit import fit
from .climb import Climb
from .judge import Judge
from .result import Tuning
from .space import Space, make_space, sampling_space

_CHEAP_RANK, _CHEAP_SWEEPS = 16, 3
_FEWEST_CHEAP_FITS = 8  # one trial and the final fit take about this long


@dataclass(frozen=True)
class Budgeted:
    """``options`` are for every fit, and ``listed`` the values to which the user limits some."""

    ratings: Ratings
    train: Ratings
    judge: Judge
    options: Mapping[str, Any]
    listed: Mapping[str, Sequence[Any]]
    searches_time: bool
    began: float
    budget: float

    def _kinds_of_feedback(self) -> list[str]:
        """Lists from ratings are often better if the ratings are taken as counts."""
        given = self.options["feedback"]
        if given == "implicit" or self.judge.metric in ERROR_METRICS or "reg" in self.listed:
            return [given]
        may_be_implicit = FitArguments(self.options).objection_to("implicit") is None
        return ["implicit", given] if may_be_implicit else [given]

    def _cheap_settings(self, feedback: str) -> dict[str, Any]:
        """With "auto" wherever the user allows it, so that the fit shows where to search."""
        settings = {"feedback": feedback, "rank": _CHEAP_RANK}
        settings["max_iter"] = min(self.options.get("max_iter", math.inf), _CHEAP_SWEEPS)
        scaling = self.options.get("reg_scaling")
        if feedback == "implicit":
            settings["reg_scaling"] = scaling or "none"
        elif scaling == "none":
            settings["reg_scaling"] = None  # an automatic penalty on ratings cannot be constant
        return settings | {name: values[0] for name, values in self.listed.items()}

    def _fit(self, settings: Mapping[str, Any]) -> Model:
        return fit(self.ratings, **{**self.options, **settings, "progress": False})

    def _space(self, pilot: Model) -> Space:
        options = {**self.options, "feedback": pilot.config.feedback}
        return make_space(pilot, self.ratings, options, self.listed, self.searches_time)

    def _sampling_spaces(self) -> list[Space]:
        """One, if the errors of ratings are to be least and the options allow "bayes"."""
        is_open = "method" not in self.options and "reg" not in self.listed
        if not is_open or self.judge.metric not in ERROR_METRICS:
            return []
        try:
            FitArguments({**self.options, "method": "bayes"})
        except InputError:
            return []
        return [sampling_space(self.ratings, self.options, self.listed, self.searches_time)]

    def run(self, progress: bool) -> Tuning:
        deadline, metric = self.began + self.budget, self.judge.metric
        first, *others = map(self._cheap_settings, self._kinds_of_feedback())
        began = time.perf_counter()
        cheap = self._fit(first)
        now = time.perf_counter()
        has_time = now + _FEWEST_CHEAP_FITS * (now - began) < deadline

        growth = len(self.ratings) / len(self.train)
        with Bar(progress and has_time, math.ceil(self.budget), "tune", "s") as bar:
            climb = Climb(self.train, self.judge, self.began, deadline, growth, bar)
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
