"""The sections of the report. Each function returns its elements, or none if it has nothing."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._base.html import element, table
from ..._base.tables import Row, shown
from ..._evaluation.evaluate import FullEvaluation, metric_label
from ..._evaluation.ranking import Scores
from ..._model.model import Model
from ..._problem.config import Config, takes
from ..search.result import Tuning
from .breakdown import by_activity, by_popularity
from .charts import bars, curve

Section = list[Element]
_SHOWN_TRIALS = 8


def section(title: str, explanation: str, *content: Element) -> Section:
    return [element("h2", title), element("p", explanation), *content]


def _wide(rows: Sequence[Row]) -> Element:
    """Return a table that scrolls sideways on a narrow screen."""
    return element("div", table(rows), class_="wide")


def _with_error(scores: Scores, name: str) -> Element | None:
    if name not in scores.means:
        return None
    error = scores.errors.get(name, np.nan)
    margin = [] if np.isnan(error) else [element("small", f" ±{error:.2g}")]
    return element("span", shown(scores.means[name]), *margin)


def metrics(full: FullEvaluation, relevant_from: float | None) -> Section:
    evaluation, scores = full.evaluation, full.scores
    content = []
    if "ndcg" in evaluation:
        ndcgs = {name: each.means["ndcg"] for name, each in scores.items()}
        content.append(bars({f"NDCG@{evaluation.k}": ndcgs}))
    if advice := evaluation._note():
        content.append(element("p", advice.strip(), class_="advice"))
    rows = [
        {"metric": metric_label(metric, evaluation.k)}
        | {name: _with_error(each, metric) for name, each in scores.items()}
        | {group: each.get(metric) for group, each in (evaluation.groups or {}).items()}
        for metric in evaluation
    ]
    better = "Lower is better for RMSE and MAE, and higher for the others"
    explanation = (
        f"{evaluation._heading()}. {better if 'rmse' in evaluation else 'Higher is better'}. "
        "The small figures are standard errors."
    )
    if relevant_from is not None:
        explanation += f" A held-out item is relevant if its value is at least {relevant_from:g}."
    if evaluation.groups:
        explanation += " The last columns are the model's, apart for known and for new ids."
    return section("The model beside simple baselines", explanation, *content, _wide(rows))


def breakdowns(model: Model, full: FullEvaluation) -> Section:
    evaluation, scores, relevant = full
    if relevant is None:
        return []
    best = max(evaluation.baselines, key=lambda name: evaluation.baselines[name]["ndcg"])
    lists = {name: found for name in ("model", best) if (found := scores[name].lists)}
    counts = model._state.data.counts
    return [
        *section(
            "By how active the user is",
            f"NDCG@{evaluation.k} for users with few and with many interactions, beside the best "
            "baseline.",
            bars(by_activity(lists, relevant, counts.users, evaluation.k)),
        ),
        *section(
            "By how popular the item is",
            "The share of the relevant held-out items that were in their user's list, for items "
            "with few and with many interactions.",
            bars(by_popularity(lists, relevant, counts.items), ".1%"),
        ),
    ]


def learning_curve(model: Model) -> Section:
    history = model.history
    weighted = ", weighted by confidence" if model.config.implicit else ""
    series: dict[str, list[Any]] = {
        f"Training RMSE{weighted}": [sweep.rmse for sweep in history],
        "Validation RMSE": [sweep.validation_rmse for sweep in history],
        "Validation NDCG@10": [sweep.validation_ndcg for sweep in history],
    }
    charts = (
        curve(values, "iteration", label, model.best_sweep)
        for label, values in series.items()
        if values[0] is not None
    )
    reasons = {
        "converged": "it converged",
        "max_iter": "it reached its limit of iterations",
        "validation": "the validation stopped improving",
        "callback": "it was told to stop",
    }
    dot = "The dot marks the iteration that it kept."
    if not model._state.priors.users.rows_are_solutions:
        dot = "The training error is that of each draw, and the model is the mean up to the dot."
    explanation = f"The fit ended because {reasons[model.stop_reason]}. {dot}"
    return section("The learning curve", explanation, *charts)


def trials(tuning: Tuning) -> Section:
    scores = [trial[tuning.metric] for trial in tuning.trials]
    explanation = (
        f"The search made {len(scores)} trials. These are their scores on its own validation, and "
        "the settings of the best ones."
    )
    chart = curve(scores, "trial, best first", tuning.metric, 1)
    return section("The search", explanation, chart, _wide(tuning.trials[:_SHOWN_TRIALS]))


def terms(model: Model) -> Section:
    title, learnt = "The terms of a score", model.terms
    if learnt is None:
        blended = [term for term in model._state.scorer.terms if term.needs_histories]
        rows: list[Row] = [{"term": term.description, "weight": term.weight} for term in blended]
        explanation = "The rest of each score comes from the factors."
        return section(title, explanation, _wide(rows)) if rows else []
    if learnt.ndcg is None:
        return section(title, f"{learnt._heading()}.")
    rows = [
        {"term": term, "input": name, "weight": weight}
        for term, weights in learnt.weights.items()
        for name, weight in weights.items()
    ]
    explanation = (
        f"{learnt._heading()}. The table has what each term reaches alone, and what is lost "
        "without it. Terms overlap, so a good one may gain little."
    )
    weights = element("details", element("summary", "The weight of each input"), _wide(rows))
    return section(title, explanation, _wide(learnt.rows()), weights)


def settings(model: Model) -> Section:
    state = model._state
    given = {"weights": state.config.weights} | {
        f"{ids.kind} features": features is not None
        for ids, features in zip(state.ids, state.features, strict=True)
    }
    options = {
        name: value
        for name, value in model.options.items()
        if name in ("rank", "feedback")
        or (value != getattr(Config, name, None) and takes(state.config.method, name))
    }
    options |= {name: "given" for name, is_given in given.items() if is_given}
    rows = [{"option": name, "value": shown(value)} for name, value in options.items()]
    return section("The settings", "What the fit was given, or chose for itself.", _wide(rows))
