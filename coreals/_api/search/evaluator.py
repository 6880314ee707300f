"""Scoring a trial's model on the validation ratings, with the best weight of each term for it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.types import Integers
from ..._evaluation.held_out import HeldOut
from ..._evaluation.ranking import Relevant, list_metrics, metrics_of_lists
from ..._model.lists import LeftOut, best_for_users
from ..._model.state import State
from ..._model.terms import Term
from ..._problem.losses import ERROR_METRICS
from .study import Study

_MOST_SCORES = 3e8  # in ranking the items for one trial
_FEWEST_USERS, _MOST_USERS = 2000, 20_000
_SHORTLIST = 4  # times the length of a list, without a term and again by that term alone

TermWeights = Mapping[str, Sequence[float]]  # the values to try, under the name of each option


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
        # These depend on the data and its decay, but not on the factors.
        self._half_life: Any = None
        self._terms: tuple[Term, ...] = ()
        self._term_shortlists: dict[str, Integers] = {}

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

    def _with_weight(self, state: State, name: str, weight: float) -> State:
        """Return the model that a fit with this option would have given."""
        if state.config.half_life != self._half_life:
            self._half_life, self._terms, self._term_shortlists = state.config.half_life, (), {}
        began = time.perf_counter()
        config = replace(state.config, **{name: weight})  # type: ignore[arg-type]
        result = replace(state, config=config).with_fitted_terms([*self._terms, *state.terms])
        if weight and not any(term.name == name for term in self._terms):
            self._terms = result.terms
            self.seconds_for_terms = time.perf_counter() - began
        return result

    def _shortlists(self, state: State) -> Integers:
        rows, columns = self._relevant_for(state).rows, np.arange(state.ids.items.size)
        left_out = LeftOut.seen_by(rows, state.interactions)
        return best_for_users(state.scorer, rows, _SHORTLIST * self._study.k, columns, left_out)[0]

    def _scores_by_weight(self, state: State, name: str, weights: Sequence[float]) -> list[float]:
        """Return the metric at each weight of a term that the model lacks.

        Ranking all items for each weight would be slow, so only two shortlists are ranked.
        """
        study, relevant, n_items = self._study, self._relevant_for(state), state.ids.items.size
        alone = self._with_weight(state, name, 1.0)
        if name not in self._term_shortlists:
            self._term_shortlists[name] = self._shortlists(alone)
        items = np.sort(np.hstack([self._shortlists(state), self._term_shortlists[name]]))
        items[:, 1:][items[:, 1:] == items[:, :-1]] = -1
        rows, columns = relevant.rows.repeat(items.shape[1]), items.ravel().clip(0)
        without, by_term = (
            each.scorer.predict(rows, columns).reshape(items.shape) for each in (state, alone)
        )
        cells = np.arange(len(items))[:, None] * n_items + items
        is_hit = np.isin(cells, relevant.lists * n_items + relevant.columns) & (items >= 0)

        def metric_at(weight: float) -> float:
            scores = np.where(items < 0, -np.inf, (1 - weight) * without + weight * by_term)
            scores[is_hit] = np.nextafter(scores[is_hit], -np.inf)  # a hit loses every tie
            best = np.argsort(-scores)[:, : study.k]
            hits = np.take_along_axis(is_hit, best, axis=1)
            offered = np.take_along_axis(items, best, axis=1)
            coverage = np.count_nonzero(np.bincount(offered[offered >= 0])) / n_items
            metrics = metrics_of_lists(hits, relevant.n_relevant, study.k)
            return float(np.mean(metrics.get(study.metric, coverage)))

        return [metric_at(weight) for weight in weights]

    def _score(self, state: State) -> float:
        study = self._study
        if study.metric in ERROR_METRICS:
            return self._held_out_for(state).errors(state.scorer)[study.metric]
        return list_metrics(state.scorer, self._relevant_for(state), study.k)[study.metric]

    def __call__(self, state: State, term_weights: TermWeights) -> tuple[float, State]:
        """Return the best score, and the model with those weights. ``state`` lacks their terms."""
        score = None
        for name, weights in term_weights.items():
            score, weight = None, weights[0]
            if len(weights) > 1:
                scores = self._scores_by_weight(state, name, weights)
                score, weight = max(scores), weights[int(np.argmax(scores))]
            if weight:
                state = self._with_weight(state, name, weight)
        return self._score(state) if score is None else score, state
