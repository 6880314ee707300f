"""From a log to the weights of a model's terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._backends.problem import LocalSource
from ..._base.advice import setting, silently, warn
from ..._base.progress import Bar
from ..._base.types import Doubles
from ..._data.ratings import Ratings
from ..._model.state import State
from ..._model.terms.blend import FACTORS, VISITORS, Blend, Report, Weights
from ..._model.terms.learnt import Repeats, Trend
from ..._problem.event_log import EventLog
from ..train import Watchers, train
from ..trainer import FitInputs
from .candidates import blend_of
from .own_items import weights_for_own_items
from .softmax import Choices, fit_softmax
from .validation import Examples, held_out_examples
from .weights import FEWEST_EXAMPLES, WeightSearch

_FEWEST_VISITORS = 200


def _for_visitors(parts: Sequence[Examples]) -> Doubles | None:
    """Return the weights of the trend for users without events; None without examples.

    They are learnt from newcomers' choices, or where those are few from everyone's.
    """
    has_visitors = sum(part.visitors.sum() for part in parts) >= _FEWEST_VISITORS
    runs, n_choices = [], 0.0
    for part in parts:
        trend, totals = blend_of(part.scorer).trend, part.visitors
        if not has_visitors:
            shares = 1 / np.bincount(part.rows)[part.rows]
            totals = totals + np.bincount(part.items, shares, len(totals))
        totals = totals[trend.is_known]
        if totals.any():
            bounds, offsets = np.array([0, len(totals)]), np.zeros(len(totals))
            runs.append(
                Choices(bounds, trend.table[trend.is_known], totals / totals.sum(), offsets)
            )
            n_choices += totals.sum()
    if n_choices < FEWEST_EXAMPLES:
        return None
    return fit_softmax(
        Choices.joined(runs), 1, Trend.least_deviation, n_observations=n_choices
    ).weights


def _fit_to_earlier(inputs: FitInputs, earlier: Ratings, events: EventLog) -> State:
    """Return a model of the earlier events. A given start is not used: it may know the later."""
    init = "uniform" if inputs.config.init == "uniform" else "auto"
    config = replace(inputs.config, init=init, alpha=inputs.problem.loss.alpha or 0.0)
    problem = LocalSource(earlier, earlier).problem(inputs.backend, config, with_digest=False)
    inputs = replace(inputs, problem=problem, config=config, init=init, events=events)
    return train(inputs, Watchers(None, False, None, None))


def learn_weights(ratings: Ratings, inputs: FitInputs, progress: bool) -> tuple[Weights, Report]:
    """Return them, and what each term gains. Any that the log cannot give are left out."""
    with Bar(progress, 3, "learn the terms", "stage") as bar:
        return _learn(ratings, inputs, bar)


def _learn(ratings: Ratings, inputs: FitInputs, bar: Bar) -> tuple[Weights, Report]:
    config, log = inputs.config, inputs.events
    assert config.horizon is not None
    assert log is not None
    rng = np.random.default_rng(config.random_state)
    with silently():
        fit_terms = partial(_fit_to_earlier, inputs)
        parts = held_out_examples(ratings, log, config.horizon, fit_terms, rng)
    bar.advance()
    weights: Weights = {}
    if log.clock.period is not None and (visitors := _for_visitors(parts)) is not None:
        weights[VISITORS] = visitors
    parts = [part for part in parts if part.n_requests]
    found = WeightSearch(parts, rng).run() if parts else None
    bar.advance()
    report = Report(None, {}, {})
    if found is None:
        warn(
            f"with {setting('horizon', config.horizon)}, fewer than {FEWEST_EXAMPLES} users have "
            "a new item in the latest part of the log and events before it. That is too few to "
            "learn from, so new items are ranked by the factors alone"
        )
        weights[FACTORS] = np.array([np.sqrt(ratings.shape[1])])
    else:
        weights, report = weights | found[0], found[1]
    if parts:
        own, gains = weights_for_own_items(parts, weights, rng)
        weights, report = weights | own, report._replace(gains=report.gains | gains)
    bar.advance()
    return weights, report


def with_learnt_weights(state: State, weights: Weights, report: Report) -> State:
    """Return the state with them. Unless they say otherwise, visitors get the popular items."""
    *others, blend = state.terms
    assert isinstance(blend, Blend)
    by_count = np.eye(len(blend.trend.input_names))[0]
    repeats = next(term for term in blend.terms if isinstance(term, Repeats))
    weights = {VISITORS: by_count} | weights
    weights[repeats.name] = repeats.completed(weights.get(repeats.name))
    blend = replace(blend, weights=weights, report=report)
    return replace(state, terms=(*others, blend))
