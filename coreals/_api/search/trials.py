"""Running a trial: one fit, and its score. The grid and the search within a budget share it."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._model.model import Model
from ..._model.state import State
from ..._problem.config import checked
from ..._train.loop import Callback
from ..fit import fit
from .evaluator import TERM_OPTIONS, Evaluator
from .study import Study


class Trial(NamedTuple):
    settings: dict[str, Any]  # the options that were chosen for it
    score: float
    n_sweeps: int
    seconds: float  # without what later trials can reuse
    seconds_to_fit: float
    started_warm: bool


class _Fit(NamedTuple):
    """Factors that several trials may share."""

    settings: dict[str, Any]
    state: State
    seconds: float
    is_warm: bool


class TrialRunner:
    """It keeps every trial, and the model of the best."""

    def __init__(self, study: Study, samples_users: bool) -> None:
        self.study = study
        self.evaluator = Evaluator(study, samples_users)
        self.trials: list[Trial] = []
        self.best: Trial | None = None
        self.best_model: Model | None = None
        self._best_fit: _Fit | None = None
        self._last_fit: _Fit | None = None

    def is_better(self, trial: Trial, than: Trial) -> bool:
        return self.study.loss(trial.score) < self.study.loss(than.score)

    def ranked(self) -> list[Trial]:
        return sorted(self.trials, key=lambda trial: self.study.loss(trial.score))

    def _split(self, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the settings of the factors; and the options of terms that are added later."""
        options = {**self.study.options, **settings}
        names = () if self.study.has_horizon else TERM_OPTIONS  # its weights depend on them
        later = {name: checked(name, options[name]) for name in names if name in options}
        return {name: value for name, value in settings.items() if name not in later}, later

    def _reusable(self, settings: Mapping[str, Any]) -> _Fit | None:
        wanted, _ = self._split(settings)
        fits = (each for each in (self._last_fit, self._best_fit) if each is not None)
        return next((each for each in fits if each.settings == wanted and not each.is_warm), None)

    def needs_a_fit(self, settings: Mapping[str, Any]) -> bool:
        return self._reusable(settings) is None

    def _fit(
        self, settings: Mapping[str, Any], warm_start: Model | None, callback: Callback | None
    ) -> _Fit:
        began, (own, later) = time.perf_counter(), self._split(settings)
        only_here = {"init": warm_start, "callback": callback}
        options = {name: value for name, value in self.study.options.items() if name not in later}
        options |= own | {"keep_seen": None}
        options |= {name: value for name, value in only_here.items() if value is not None}
        self._last_fit = None  # to free its memory
        state = fit(self.study.train, **options)._state
        if self.study.options.get("keep_seen") is False:  # the final model will lack these terms
            state = state.without_history_terms()
        return _Fit(own, state, time.perf_counter() - began, warm_start is not None)

    def run(
        self,
        settings: Mapping[str, Any],
        warm_start: Model | None = None,
        callback: Callback | None = None,
    ) -> tuple[Trial, Model]:
        """Return a trial of these settings, and its model."""
        fitted = self._last_fit = self._reusable(settings) or self._fit(
            settings, warm_start, callback
        )
        state = self.evaluator.with_terms(fitted.state, self._split(settings)[1])
        began = time.perf_counter()
        score = self.evaluator(state)
        seconds = fitted.seconds + time.perf_counter() - began
        trial = Trial(
            dict(settings), score, len(state.history), seconds, fitted.seconds, fitted.is_warm
        )
        self.trials.append(trial)
        model = Model(state)
        if self.best is None or self.is_better(trial, self.best):
            self.best, self.best_model, self._best_fit = trial, model, fitted
        return trial, model

    def best_from_the_usual_start(self) -> Trial:
        """Return the best trial, repeating any that leads only as a warm start.

        Its score is then that of the model which ``fit`` makes with its settings.
        """
        while (best := self.ranked()[0]).started_warm:
            self.trials.remove(best)
            self.run(best.settings)
        return best

    def fit_all(self, settings: Mapping[str, Any], callback: Callback | None = None) -> Model:
        """Return the model of all the ratings."""
        self._last_fit = None
        watched: dict[str, Any] = {} if callback is None else {"callback": callback}
        return fit(self.study.ratings, **{**self.study.options, **settings, **watched})
