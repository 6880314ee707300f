"""The items among which the examples' choices are taken to have been made, and their inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Doubles, Integers, Reals
from ..._kernels.ranking import best_of_segments
from ..._kernels.sparse import locate
from ..._model.lists import LeftOut, best_for_users
from ..._model.scorer import Scorer
from ..._model.terms.blend import FACTORS, Blend, Weights
from .softmax import Choices
from .validation import Examples

LIST_LENGTH = 10
_DISCOUNTS = 1 / np.log2(np.arange(LIST_LENGTH) + 2)
_MOST_TARGETS = 200  # of one example
_REQUESTS_AT_A_TIME = 2048


def blend_of(scorer: Scorer) -> Blend:
    blend = scorer.terms[-1]
    assert isinstance(blend, Blend)
    return blend


def with_weights(scorer: Scorer, weights: Weights) -> Scorer:
    return replace(scorer, terms=(*scorer.terms[:-1], replace(blend_of(scorer), weights=weights)))


def least_deviations(blend: Blend, names: Sequence[str]) -> Doubles:
    """Return that of each input of the named terms, side by side."""
    least = {FACTORS: 0.0} | {term.name: term.least_deviation for term in blend.terms}
    return np.repeat([least[name] for name in names], [len(blend.input_names[n]) for n in names])


def is_own(scorer: Scorer, rows: Integers, items: Integers) -> NDArray[np.bool_]:
    """Return which pairs are in the histories."""
    assert scorer.histories is not None
    return locate(scorer.histories.indptr, scorer.histories.indices, rows, items)[1]


def thinned(rows: Integers, most: int) -> NDArray[np.bool_]:
    """Return an even sample of at most so many of each run of equal rows, which rise."""
    counts = np.bincount(rows)
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    return places * most % counts[rows] < most


def inputs_of(scorer: Scorer, names: Sequence[str], rows: Integers, items: Integers) -> Reals:
    """Return those of the named terms side by side, of shape (pairs, inputs). The rows rise."""
    blend, before_it = blend_of(scorer), replace(scorer, terms=scorer.terms[:-1])
    terms = {term.name: term for term in blend.terms}
    inputs = np.empty((len(rows), sum(len(blend.input_names[name]) for name in names)), np.float32)
    for first in range(0, len(scorer.users.bias), _REQUESTS_AT_A_TIME):
        end = min(first + _REQUESTS_AT_A_TIME, len(scorer.users.bias))
        pairs = slice(*np.searchsorted(rows, [first, end]))
        query, places, at = scorer.query(np.arange(first, end)), rows[pairs] - first, 0
        for name in names:
            found: Reals
            if name == FACTORS:
                scores = before_it.pair_scores(query, places, items[pairs])
                found = (scores / query.factor_lengths[places])[:, None]
            else:
                found = terms[name].inputs(query, places, items[pairs], scorer.n_threads)
            inputs[pairs, at : at + found.shape[1]] = found
            at += found.shape[1]
    return inputs


class Candidates(NamedTuple):
    """Runs of items that are new to their users: one for each example that chose such an item."""

    choices: Choices
    #: Which are among the best by some weights. Only those are ranked to estimate a metric.
    is_listed: NDArray[np.bool_]
    n_relevant: Integers  # of each run

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        is_listed = np.concatenate([part.is_listed for part in parts])
        n_relevant = np.concatenate([part.n_relevant for part in parts])
        return cls(Choices.joined([part.choices for part in parts]), is_listed, n_relevant)


class Shortlists:
    """The listed candidates, on which NDCG is estimated. Runs without a hit are set aside."""

    def __init__(self, candidates: Candidates) -> None:
        bounds, _, targets, _ = candidates.choices
        runs = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
        is_hit = candidates.is_listed & (targets > 0)
        has_hit = np.bincount(runs[is_hit], minlength=len(bounds) - 1) > 0
        #: Where they are among the candidates.
        self.positions = np.flatnonzero(candidates.is_listed & has_hit[runs])
        self.inputs = candidates.choices.inputs[self.positions]
        self._is_hit = is_hit[self.positions]
        self._has_hit = has_hit
        self._bounds = np.unique(np.searchsorted(self.positions, bounds))
        self._ideals = np.cumsum(_DISCOUNTS)[candidates.n_relevant.clip(1, LIST_LENGTH) - 1]

    def ndcgs(self, scores: Reals) -> Doubles:
        """Return that of every run, given the shortlists' scores. A chosen item loses a tie."""
        scores = scores.astype(np.float32)
        scores[self._is_hit] = np.nextafter(scores[self._is_hit], -np.inf)
        best = best_of_segments(scores, self._bounds, LIST_LENGTH, 1)
        gains = np.zeros(len(self._has_hit))
        hits = self._is_hit[best + self._bounds[:-1, None]] & (best >= 0)
        gains[self._has_hit] = hits @ _DISCOUNTS
        return gains / self._ideals


def best_cells(examples: Examples, weights: Weights, n: int) -> Integers:
    """Return each request's n best new items under these weights, as ``row * items + item``."""
    scorer, rows = with_weights(examples.scorer, weights), np.arange(examples.n_requests)
    columns, left_out = np.arange(scorer.n_items), LeftOut.seen_by(rows, scorer.histories)
    best, _ = best_for_users(scorer, rows, n, columns, left_out)
    is_offered = (best >= 0) & blend_of(scorer).trend.is_known[best]
    return (rows[:, None] * scorer.n_items + best)[is_offered]


def new_items(
    examples: Examples,
    names: Sequence[str],
    listed: Integers,
    n_drawn: int,
    rng: np.random.Generator,
) -> Candidates:
    """Return the ``listed`` cells, the chosen items, and a sample that stands for all the rest."""
    scorer, n_items, trend = (
        examples.scorer,
        examples.scorer.n_items,
        blend_of(examples.scorer).trend,
    )
    is_target = trend.is_known[examples.items] & ~is_own(scorer, examples.rows, examples.items)
    rows, items = examples.rows[is_target], examples.items[is_target]
    targets, n_relevant = rows * n_items + items, np.bincount(rows, minlength=examples.n_requests)
    askers = np.flatnonzero(n_relevant)

    known = np.flatnonzero(trend.is_known)
    chances = np.sqrt(trend.counts.clip(1)) * trend.is_known
    chances /= chances.sum()
    drawn = rng.choice(known, (len(askers), n_drawn), p=chances[known])
    drawn = (askers[:, None] * n_items + drawn).ravel()
    listed = listed[n_relevant[listed // n_items] > 0]
    cells = union(listed, targets[thinned(rows, _MOST_TARGETS)], drawn)
    cells = cells[~is_own(scorer, *np.divmod(cells, n_items))]

    rows, items = np.divmod(cells, n_items)
    is_listed, is_chosen = marks(cells, listed), marks(cells, targets)
    offsets = np.where(is_listed, 0, -np.log(1 - (1 - chances[items]) ** n_drawn))
    shares = is_chosen / np.bincount(rows, is_chosen)[rows]
    bounds = np.r_[np.searchsorted(rows, askers), len(rows)]
    choices = Choices(bounds, inputs_of(scorer, names, rows, items), shares, offsets)
    return Candidates(choices, is_listed, n_relevant[askers])


def marks(cells: Integers, wanted: Integers) -> NDArray[np.bool_]:
    """Return which of the cells, which rise, are wanted."""
    is_wanted = np.zeros(len(cells) + 1, bool)
    places = np.searchsorted(cells, wanted)
    is_wanted[places[np.r_[cells, -1][places] == wanted]] = True
    return is_wanted[:-1]


def union(*parts: Integers) -> Integers:
    """Return the distinct cells in rising order. ``np.unique`` may hash them, which is slower."""
    cells = np.sort(np.concatenate(parts))
    return cells[np.diff(cells, prepend=-1) > 0]
