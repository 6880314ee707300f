"""Scoring a trial's model on the validation ratings, with the terms that it is to have."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._evaluation.held_out import HeldOut
from ..._evaluation.ranking import Relevant, list_metrics
from ..._model.state import State
from ..._model.terms import TERMS, Term
from ..._problem.losses import ERROR_METRICS
from .study import Study

_MOST_SCORES = 3e8  # in ranking the items for one trial
_FEWEST_USERS, _MOST_USERS = 2000, 20_000
_KEPT_TERMS = 2  # sets of them: those of the best trial, and of the one beside it

#: The options that can change without a new fit of the factors, and the values to try.
TERM_OPTIONS = {name: values for kind in TERMS for name, values in kind.values_to_try.items()}


def n_users_to_rank(n_items: int) -> int:
    return int(np.clip(_MOST_SCORES / n_items, _FEWEST_USERS, _MOST_USERS))


class Evaluator:
    """It keeps what trials have in common. With ``samples_users``, it ranks only for some."""

    def __init__(self, study: Study, samples_users: bool) -> None:
        self._study = study
        self._samples_users = samples_users
        self._held_out: HeldOut | None = None
        self._relevant: Relevant | None = None
        #: The time that it takes to fit the terms, which the final fit must spend again.
        self.seconds_for_terms = 0.0
        #: By the options that they depend on, which are not the factors or their own weights.
        self._terms: dict[Any, tuple[Term, ...]] = {}

    def _held_out_for(self, state: State) -> HeldOut:
        """Return it in the positions of the models, which may have more ids than the ratings."""
        if self._held_out is None:
            self._held_out = HeldOut.for_model(self._study.validation, state, "validation")
        return self._held_out

    def _relevant_for(self, state: State) -> Relevant:
        if self._relevant is None:
            most = n_users_to_rank(state.ids.items.size) if self._samples_users else None
            least = self._study.least_relevant
            self._relevant = self._held_out_for(state).relevant(state.interactions, least, most)
        return self._relevant

    def with_terms(self, state: State, options: Mapping[str, Any]) -> State:
        """Return the model that a fit with these options of its terms would have given."""
        config, weights = replace(state.config, **options), {kind.name for kind in TERMS}
        if config == state.config:
            return state
        key = config.half_life, *(getattr(config, n) for n in TERM_OPTIONS if n not in weights)
        began, earlier = time.perf_counter(), self._terms.pop(key, ())
        if len(self._terms) == _KEPT_TERMS:
            del self._terms[next(iter(self._terms))]
        result = replace(state, config=config).with_fitted_terms([*earlier, *state.terms])
        self._terms[key] = result.terms
        if not earlier:
            self.seconds_for_terms = time.perf_counter() - began
        return result

    def __call__(self, state: State) -> float:
        study = self._study
        if study.metric in ERROR_METRICS:
            return self._held_out_for(state).errors(state.scorer)[study.metric]
        return list_metrics(state.scorer, self._relevant_for(state), study.k)[study.metric]
