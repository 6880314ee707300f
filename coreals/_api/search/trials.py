"""Running a trial: one fit, and its score. The grid and the search within a budget share it."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._model.model import Model
from ..._model.terms import TERMS
from ..._problem.config import checked
from ..._train.loop import Callback
from ..fit import fit
from .evaluator import Evaluator, TermWeights
from .study import Study


class Trial(NamedTuple):
    settings: dict[str, Any]  # the options that were chosen for it
    score: float
    n_sweeps: int
    seconds: float  # without what later trials can reuse
    seconds_to_fit: float
    started_warm: bool


class TrialRunner:
    """It keeps every trial, and the model of the best."""

    def __init__(self, study: Study, samples_users: bool) -> None:
        self.study = study
        self.evaluator = Evaluator(study, samples_users)
        self.trials: list[Trial] = []
        self.best: Trial | None = None
        self.best_model: Model | None = None

    def is_better(self, trial: Trial, than: Trial) -> bool:
        return self.study.loss(trial.score) < self.study.loss(than.score)

    def ranked(self) -> list[Trial]:
        return sorted(self.trials, key=lambda trial: self.study.loss(trial.score))

    def run(
        self,
        settings: Mapping[str, Any],
        searched_weights: TermWeights | None = None,
        warm_start: Model | None = None,
        callback: Callback | None = None,
    ) -> tuple[Trial, Model]:
        """Return a trial of these settings, with the best of the terms' weights, and its model."""
        began = time.perf_counter()
        only_here = {"init": warm_start, "callback": callback}
        options = {**self.study.options, **settings, "keep_seen": None}
        options |= {name: value for name, value in only_here.items() if value is not None}
        # The evaluator adds these terms to the model, since it can reuse them between trials.
        given = (kind.name for kind in TERMS if kind.weights_to_try and kind.name in options)
        term_weights: dict[str, Any] = {}
        if not self.study.has_horizon:
            term_weights = {name: [checked(name, options.pop(name))] for name in given}
        model = fit(self.study.train, **options)
        seconds_to_fit = time.perf_counter() - began
        state = model._state
        if self.study.options.get("keep_seen") is False:  # the final model will lack these terms
            state = state.without_history_terms()

        had_terms = self.evaluator.seconds_for_terms > 0
        score, state = self.evaluator(state, term_weights | dict(searched_weights or {}))
        only_once = 0 if had_terms else self.evaluator.seconds_for_terms
        chosen = {name: getattr(state.config, name) for name in searched_weights or {}}
        seconds = time.perf_counter() - began - only_once
        trial = Trial(
            {**settings, **chosen},
            score,
            len(state.history),
            seconds,
            seconds_to_fit,
            warm_start is not None,
        )
        self.trials.append(trial)
        model = Model(state)
        if self.best is None or self.is_better(trial, self.best):
            self.best, self.best_model = trial, model
        return trial, model

    def best_from_the_usual_start(self) -> Trial:
        """Return the best trial, repeating any that leads only as a warm start.

        Its score is then that of the model which ``fit`` makes with its settings.
        """
        while (best := self.ranked()[0]).started_warm:
            self.trials.remove(best)
            self.run(best.settings)
        return best

    def fit_all(self, settings: Mapping[str, Any]) -> Model:
        """Return the model of all the ratings."""
        return fit(self.study.ratings, **{**self.study.options, **settings})
