"""The weights that place a user's own items among the new ones."""

from collections.abc import Sequence

import numpy as np

from ..._base.types import Doubles, Integers
from ..._model.terms.blend import Weights, for_own_items
from ..._model.terms.learnt import Repeats
from .candidates import (
    LIST_LENGTH,
    Candidates,
    Shortlists,
    best_cells,
    blend_of,
    inputs_of,
    is_own,
    least_deviations,
    marks,
    thinned,
    union,
    with_weights,
)
from .softmax import Choices, fit_softmax, log_totals
from .validation import Examples
from .weights import FEWEST_EXAMPLES, n_to_draw

_MOST_OWN = 200  # of a user's items, besides those that they chose again
_NEGLIGIBLE = -100.0  # added to a score


def _candidates(
    examples: Examples, names: list[str], weights: Weights, n_drawn: int, rng: np.random.Generator
) -> tuple[Candidates, Doubles]:
    """Return own and new items of each request, and their scores so far, which join the offsets."""
    scorer, n_items = with_weights(examples.scorer, weights), examples.scorer.n_items
    trend, histories = blend_of(scorer).trend, scorer.histories
    assert histories is not None
    is_known = trend.is_known[examples.items]
    targets = (examples.rows * n_items + examples.items)[is_known]
    n_relevant = np.bincount(targets // n_items, minlength=examples.n_requests)
    n_own = np.diff(histories.indptr)
    owners = np.arange(examples.n_requests).repeat(n_own)
    own = (owners * n_items + histories.indices)[thinned(owners, _MOST_OWN)]
    listed = best_cells(examples, weights, 3 * LIST_LENGTH)
    known = np.flatnonzero(trend.is_known)
    drawn = np.arange(examples.n_requests)[:, None] * n_items
    drawn = (drawn + rng.choice(known, (examples.n_requests, n_drawn))).ravel()
    drawn = drawn[~is_own(scorer, *np.divmod(drawn, n_items))]
    cells = union(own, listed, drawn, targets[thinned(targets // n_items, _MOST_OWN)])
    cells = cells[n_relevant[cells // n_items] > 0]

    rows, items = np.divmod(cells, n_items)
    is_theirs, is_chosen = is_own(scorer, rows, items), marks(cells, targets)
    is_listed = marks(cells, listed) | is_theirs
    stands_for = np.where(is_theirs, (n_own[rows] / _MOST_OWN).clip(1), 1)
    stands_for[~is_listed] = max(len(known) / n_drawn, 1)
    stands_for[is_chosen] = 1
    scores = scorer.predict(rows, items)
    askers = np.flatnonzero(n_relevant)
    own_inputs = inputs_of(scorer, names, rows[is_theirs], items[is_theirs])
    inputs = np.zeros((len(rows), own_inputs.shape[1]), np.float32)
    inputs[is_theirs] = own_inputs
    choices = Choices(
        np.r_[np.searchsorted(rows, askers), len(rows)],
        inputs,
        is_chosen / np.bincount(rows, is_chosen)[rows],
        scores + np.log(stands_for),
    )
    return Candidates(choices, is_listed, n_relevant[askers]), scores


def _with_new_items_as_one(choices: Choices) -> Choices:
    """Return the same regression with fewer rows: the inputs of new items are all zeros."""
    bounds, inputs, targets, offsets = choices
    is_kept = inputs.any(axis=1)
    new_totals = log_totals(np.where(is_kept, _NEGLIGIBLE + offsets.min(), offsets), bounds)
    new_targets = np.add.reduceat(targets * ~is_kept, bounds[:-1])
    kept = np.flatnonzero(is_kept)
    starts = np.searchsorted(kept, bounds)
    return Choices(
        starts + np.arange(len(starts)),
        np.insert(inputs[kept], starts[:-1], 0, axis=0),
        np.insert(targets[kept], starts[:-1], new_targets),
        np.insert(offsets[kept], starts[:-1], new_totals),
    )


def _repeaters(examples: Examples) -> Integers:
    return np.unique(examples.rows[is_own(examples.scorer, examples.rows, examples.items)])


def weights_for_own_items(
    parts: Sequence[Examples], weights: Weights, rng: np.random.Generator
) -> tuple[Weights, dict[str, float]]:
    """Return those of the remaining terms, and the corrections of the others; and their gain.

    There are none if hardly anyone has had an item again.
    """
    blend = blend_of(parts[0].scorer)
    terms = blend.terms
    sizes = {term.name: len(term.input_names) for term in terms}
    if sum(len(_repeaters(part)) for part in parts) < FEWEST_EXAMPLES:
        return {}, {}
    names, n_drawn = list(sizes), n_to_draw(parts)
    each, so_far = zip(*(_candidates(p, names, weights, n_drawn, rng) for p in parts), strict=True)
    found = Candidates.joined(each)
    choices, n_threads = _with_new_items_as_one(found.choices), parts[0].scorer.n_threads
    solution = fit_softmax(choices, n_threads, least_deviations(blend, names)).weights
    lists = Shortlists(found)
    scores = np.concatenate(so_far)[lists.positions]
    gain = np.mean(lists.ndcgs(scores + lists.inputs @ solution) - lists.ndcgs(scores))
    keys = (term.name if term.is_for_own_items else for_own_items(term.name) for term in terms)
    by_term = np.split(solution, np.cumsum(list(sizes.values()))[:-1])
    return dict(zip(keys, by_term, strict=True)), {Repeats.name: float(gain)}
