"""The weights of the terms in lists of new items: a softmax regression, checked by the metric."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._base.types import Doubles, Integers
from ..._model.terms.blend import FACTORS, Report, Weights
from .candidates import (
    LIST_LENGTH,
    Candidates,
    Shortlists,
    best_cells,
    blend_of,
    least_deviations,
    new_items,
)
from .softmax import Choices, Solution, cross_entropy, fit_softmax
from .validation import Examples

FEWEST_EXAMPLES = 20
_PAIRS_TO_DRAW = 400_000  # for all the examples, but within these bounds for each:
_FEWEST_DRAWN, _MOST_DRAWN = 30, 150
_SHORTLIST = 50
_MANY_EXAMPLES = 3000  # with fewer, the ridge is chosen by cross-validation
_FOLDS, _STIFFNESSES = 3, (1, 6, 36, 216)
_MULTIPLES = (0.0, 0.5, 0.7, 1.4, 2.0)
_CLEAR = 2.0  # standard errors, by which a change of the regression's weights must help


def n_to_draw(parts: Sequence[Examples]) -> int:
    n_requests = max(sum(part.n_requests for part in parts), 1)
    return int(np.clip(_PAIRS_TO_DRAW / n_requests, _FEWEST_DRAWN, _MOST_DRAWN))


def _clear_gain(after: Doubles, before: Doubles) -> float:
    """Return the mean gain, less what chance could give."""
    gains = after - before
    return float(gains.mean() - _CLEAR * gains.std() / np.sqrt(len(gains)))


class WeightSearch:
    """It holds the weights of all the terms' inputs in one vector."""

    def __init__(self, parts: Sequence[Examples], rng: np.random.Generator) -> None:
        self._parts = parts
        self._rng = rng
        self._n_threads = parts[0].scorer.n_threads
        blend = blend_of(parts[0].scorer)
        names = [FACTORS, *(term.name for term in blend.terms if not term.is_for_own_items)]
        ends = np.cumsum([len(blend.input_names[name]) for name in names])
        self._least = least_deviations(blend, names)
        self._n_inputs = int(ends[-1])
        self._columns = dict(zip(names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))

    def _by_name(self, weights: Doubles) -> Weights:
        return {name: weights[columns] for name, columns in self._columns.items()}

    def _candidates(self, listed: Sequence[Integers]) -> Candidates:
        names, n_drawn = list(self._columns), n_to_draw(self._parts)
        return Candidates.joined(
            [
                new_items(part, names, cells, n_drawn, self._rng)
                for part, cells in zip(self._parts, listed, strict=True)
            ]
        )

    def _alone(self, candidates: Candidates, name: str) -> Doubles:
        """Return the best weights of one term, and zeros for the others."""
        columns, weights = self._columns[name], np.zeros(self._n_inputs)
        choices = candidates.choices._replace(inputs=candidates.choices.inputs[:, columns])
        weights[columns] = fit_softmax(choices, self._n_threads, self._least[columns]).weights
        return weights

    def _shortlists(self, together: Doubles, alone: Sequence[Doubles]) -> list[Integers]:
        wanted = [(together, _SHORTLIST), *((weights, LIST_LENGTH) for weights in alone)]
        return [
            np.concatenate([best_cells(part, self._by_name(weights), n) for weights, n in wanted])
            for part in self._parts
        ]

    def _regression(self, choices: Choices, start: Doubles, prior: Doubles) -> Solution:
        """Return its solution. With few examples, it stays as near ``prior`` as predicts best."""

        def fit(part: Choices, stiffness: float) -> Solution:
            n_observations = (len(part.bounds) - 1) / stiffness
            return fit_softmax(part, self._n_threads, self._least, start, n_observations, prior)

        n_examples = len(choices.bounds) - 1
        if n_examples >= _MANY_EXAMPLES:
            return fit(choices, 1)
        cuts = np.linspace(0, n_examples, _FOLDS + 1).astype(int).tolist()
        folds = [choices.run(first, end) for first, end in pairwise(cuts)]
        losses = np.zeros(len(_STIFFNESSES))
        for at, fold in enumerate(folds):
            others = Choices.joined(folds[:at] + folds[at + 1 :])
            losses += [cross_entropy(fold, fit(others, each).weights) for each in _STIFFNESSES]
        return fit(choices, _STIFFNESSES[np.argmin(losses)])

    def _improved(self, lists: Shortlists, weights: Doubles) -> Doubles:
        """Return them with each term scaled up or down, where the metric clearly gains by that."""
        inputs = lists.inputs
        scores = inputs @ weights.astype(np.float32)
        ndcgs, weights = lists.ndcgs(scores), weights.copy()
        for columns in self._columns.values():
            own = inputs[:, columns] @ weights[columns].astype(np.float32)
            trials = {each: lists.ndcgs(scores + (each - 1) * own) for each in _MULTIPLES}
            best = max(trials, key=lambda each: _clear_gain(trials[each], ndcgs))
            if _clear_gain(trials[best], ndcgs) > 0:
                scores += (best - 1) * own
                weights[columns] *= best
                ndcgs = trials[best]
        return weights

    def run(self) -> tuple[Weights, Report] | None:
        """Return the weights and what each term gains; None if there are too few examples."""
        drawn = self._candidates([np.empty(0, np.int64)] * len(self._parts))
        if len(drawn.n_relevant) < FEWEST_EXAMPLES:
            return None
        # A sample of the items hardly shows the top of a list, so the weights that it gives only
        # choose the items among which better ones are learnt.
        first = fit_softmax(drawn.choices, self._n_threads, self._least).weights
        alone = {name: self._alone(drawn, name) for name in self._columns}
        del drawn
        candidates = self._candidates(self._shortlists(first, list(alone.values())))
        solution = self._regression(candidates.choices, first, alone[FACTORS])
        lists = Shortlists(candidates)

        def ndcgs(weights: Doubles) -> Doubles:
            return lists.ndcgs(lists.inputs @ weights.astype(np.float32))

        def ndcg(weights: Doubles) -> float:
            return float(ndcgs(weights).mean())

        ndcgs_alone = {name: ndcg(weights) for name, weights in alone.items()}
        weights = self._improved(lists, solution.weights)
        if len(candidates.n_relevant) < _MANY_EXAMPLES:  # among few, some term would win by chance
            weights = max(weights, alone[FACTORS], key=ndcg)
        else:
            # The blend is judged on the examples that it was fitted to, so a slight gain is none.
            single = max(alone.values(), key=ndcg)
            weights = weights if _clear_gain(ndcgs(weights), ndcgs(single)) > 0 else single
        together = ndcg(solution.weights)
        gains = {
            name: together - ndcg(solution.without(columns))
            for name, columns in self._columns.items()
        }
        return self._by_name(weights), Report(ndcg(weights), ndcgs_alone, gains)
