"""A model's metrics on held-out ratings, beside simple baselines."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.advice import earlier_call, entry_point, warn, without
from .._base.public import public
from .._base.tables import for_people
from .._base.tabular import Tabular
from .._data.convert import as_ratings
from .._data.ratings import Ratings
from .._model.diversity import Diversity
from .._model.model import Model
from .._model.scorer import Scorer
from .._model.state import State
from .._problem.losses import ERROR_METRICS
from .._problem.rows import Counts
from .baselines import RecentlyPopular, bias_baseline, own_items_baseline, popularity_baseline
from .held_out import HeldOut, mean_rating
from .novelty import metrics_by_group
from .ranking import Relevant, Scores, list_scores, times_of_asking


def metric_label(name: str, k: int) -> str:
    return name if name in ERROR_METRICS else f"{name}@{k}"


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Tabular, Mapping[str, float]):
    """A model's metrics by name, as in ``result["rmse"]``. Print it for a table.

    Attributes
    ----------
    metrics : dict
        The model's.
    baselines : dict
        The same metrics for "bias" (explicit ratings only), "popularity", "recently popular" (where
        there are times) and "own items again" (where seen items may be listed).
    k : int
        The length of the lists.
    n_ratings : int
        The number of held-out ratings.
    n_unknown : int
        Those whose user or item had no training ratings, and so got the cold-start score.
    n_overlap : int or None
        Those that are also in training; None if the model does not hold its training ratings.
    groups : dict or None
        The model's metrics apart for the ratings that are of "known" users and items, of "new
        items" and of "new users". New items are ranked among themselves, and known ones likewise.
        None if there are no new ones, or under half are new and the model has no features.
    standard_errors : dict or None
        Those of the model's metrics that are means: over the ratings, or for lists over the users.
    """

    metrics: dict[str, float]
    baselines: dict[str, dict[str, float]]
    k: int
    n_ratings: int
    n_unknown: int
    n_overlap: int | None
    groups: dict[str, dict[str, float]] | None = None
    standard_errors: dict[str, float] | None = None
    _has_horizon: bool = False
    _follows_training: bool = False

    def __getitem__(self, name: str) -> float:
        return self.metrics[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.metrics)

    def __len__(self) -> int:
        return len(self.metrics)

    def rows(self) -> list[dict[str, Any]]:
        """Give the table as records, which ``pandas.DataFrame`` takes.

        Returns
        -------
        list of dict
            One for each metric, with the model's and the baselines' values.

        Examples
        --------
        >>> import coreals
        >>> data = coreals.datasets.simulate(50, 50, 2)
        >>> list(coreals.evaluate(coreals.fit(data.train, 2), data.test).rows()[0])
        ['metric', 'model', 'bias', 'popularity', 'standard error']
        """
        errors = self.standard_errors
        return [
            {"metric": metric_label(name, self.k), "model": value}
            | {group: scores.get(name) for group, scores in (self.groups or {}).items()}
            | {baseline: scores.get(name) for baseline, scores in self.baselines.items()}
            | ({} if errors is None else {"standard error": errors.get(name)})
            for name, value in self.metrics.items()
        ]

    _table = rows

    def _heading(self) -> str:
        overlap = "" if self.n_overlap is None else f", {self.n_overlap:,} also in training"
        unknown = f"{self.n_unknown:,} with an unknown user or item"
        return f"{self.n_ratings:,} held-out ratings: {unknown}{overlap}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n\n{for_people(self.rows())}{self._note()}"

    def _note(self) -> str:
        if "ndcg" not in self.metrics or self.n_unknown >= self.n_ratings / 2:
            return ""
        ndcgs = {name: each["ndcg"] for name, each in self.baselines.items()}
        return advice(self.metrics, ndcgs, self)


def advice(metrics: Mapping[str, float], ndcgs: Mapping[str, float], like: Evaluation) -> str:
    """Return a paragraph on what to do if the lists lose to a baseline, or else nothing.

    ``like`` is a result for the same kinds of model and of split.
    """
    better = [name for name in ndcgs if name != "bias" and ndcgs[name] > metrics["ndcg"]]
    if not better:
        return ""
    best = max(better, key=ndcgs.__getitem__)
    if "popularity" in better and not like._follows_training:  # then the cause is not time
        best = "popularity"
    loss = f"\n\nThese lists lose to {best if best == 'popularity' else repr(best)}"
    if like._has_horizon:
        return (
            f"{loss}. If that is by more than twice the standard error, check that the horizon "
            "is as long as the held-out period, and that the held-out events follow the others."
        )
    if best != "popularity":
        fit = earlier_call("fit", feedback="implicit", horizon="14d")
        return (
            f"{loss}, since the model knows nothing of trends or repeats.\nTo learn them, say how "
            f"far ahead the lists are for, as in\n{fit}"
        )
    search = earlier_call("tune", metric="ndcg", budget=60)
    if "rmse" not in metrics:
        return f"{loss}. To search for better settings, run\n{search}"
    return (
        f"{loss}, since a model of ratings does not predict what people pick.\n"
        f"To search among models that do, run\n{search}"
    )


def least_relevant(state: State, relevant_from: float | None) -> float | None:
    """Return the least value that a list should offer; None for any positive count."""
    if relevant_from is not None:
        return check.number("relevant_from", relevant_from)
    return (
        None
        if state.loss.values_are_counts
        else mean_rating(state.interactions.values, state.global_mean)
    )


def _line_up(state: State, test: Ratings) -> HeldOut:
    held_out = HeldOut.for_model(test, state, "test")
    if held_out.n_unknown == len(held_out):
        users, items = state.ids
        warn(f"every test rating has an unknown user or item; {users}, and {items}")
    if test.feedback == "implicit" and not state.loss.values_are_counts:
        warn("the test has no values, so a model of ratings is scored against ratings of 1")
    return held_out


def _recently_popular(
    state: State, test: HeldOut, relevant: Relevant, k: int, diversity: Diversity | None
) -> dict[str, Scores]:
    """Return that baseline under its name, or nothing for a model that knows no dates."""
    log = state.events
    if log is None or (state.config.horizon is not None and log.clock.period is None):
        return {}
    now, times = log.clock.now, log.clock.instants(test.times)
    span = 0.0 if times is None else float(np.quantile(times, 0.99)) - now
    baseline = RecentlyPopular(state, log, span, k)
    times_asked = times_of_asking(state.scorer, relevant)  # so that it knows what the model does
    asked = None if times_asked is None else (baseline.as_of, times_asked)
    return {
        "recently popular": list_scores(baseline.as_of(now), relevant, k, None, diversity, asked)
    }


@entry_point()
def evaluate(
    model: Model,
    test: Any,
    *,
    k: int = 10,
    relevant_from: float | None = None,
    diversity: float | None = None,
    baselines: bool = True,
    exclude_seen: bool = True,
) -> Evaluation:
    """Score a model on held-out ratings, by its errors and by its top-k lists.

    Parameters
    ----------
    model : Model
    test : anything that ``fit`` takes
        A user or an item that had no training ratings gets the cold-start score. A pair that is
        also in the training ratings is counted, with a warning.
    k : int
        The length of the lists.
    relevant_from : float, optional
        The least rating that is worth recommending: by default the training mean, or with implicit
        feedback any positive count.
    diversity : float, optional
        Judge the lists that :meth:`Model.recommend` makes with this option, and measure how diverse
        they are. Pass 0 to measure the plain lists.
    baselines : bool
        Whether to score some simple rules too.
    exclude_seen : bool
        Whether lists leave out the user's training items. If not, a repeat counts as a hit.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If ``test`` cannot be read, or lists are to be judged and no rating in it is relevant.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.simulate(200, 200, 3)
    >>> result = coreals.evaluate(coreals.fit(data.train, 3), data.test)
    >>> result["rmse"] < result.baselines["bias"]["rmse"]
    True
    """
    state = check.instance("model", model, Model)._state
    return evaluate_in_full(
        state, test, k, relevant_from, diversity, baselines, exclude_seen
    ).evaluation


class FullEvaluation(NamedTuple):
    """An evaluation, and what it was made from."""

    evaluation: Evaluation
    scores: dict[str, Scores]  # of "model", and of each baseline
    relevant: Relevant | None


def evaluate_in_full(
    state: State,
    test: Any,
    k: int,
    relevant_from: float | None,
    diversity: float | None,
    baselines: bool,
    exclude_seen: bool,
) -> FullEvaluation:
    """Return what ``evaluate`` does, with the lists behind it. It checks the same arguments."""
    k = check.integer("k", k, 1)
    check.flag("baselines", baselines)
    check.flag("exclude_seen", exclude_seen)
    varied = None if diversity is None else Diversity.checked(diversity, state.items.factors)
    ratings = as_ratings(test, "test", feedback=state.config.feedback)
    held_out = _line_up(state, ratings)
    n_cold = held_out.n_cold(state.data.counts)
    has_errors = "rmse" in state.loss.metrics
    needs_lists = (
        relevant_from is not None or varied is not None or not (has_errors and exclude_seen)
    )
    if isinstance(state.data.kept, Counts) and not needs_lists:
        warn(
            "the model does not hold its training ratings, so there are no ranking metrics or "
            "baselines, and no check for overlap; for those, fit it with "
            + earlier_call("fit", keep_seen=True)
        )
        own = held_out.error_scores(state.scorer)
        evaluation = Evaluation(own.means, {}, k, len(held_out), n_cold, None, None, own.errors)
        return FullEvaluation(evaluation, {"model": own}, None)

    least = least_relevant(state, relevant_from)
    with without({"exclude_seen"}):  # the ratings are needed either way, so it is no remedy
        interactions = state.interactions
    seen = interactions if exclude_seen else None
    overlap = held_out.count_overlap(interactions, may_repeat=not exclude_seen)
    # Errors are still of use where no list can be judged.
    has_lists = needs_lists or held_out.is_relevant(seen, least).any()
    relevant = held_out.relevant(seen, least) if has_lists else None

    def score(scorer: Scorer, with_errors: bool, how: Diversity | None) -> Scores:
        errors = held_out.error_scores(scorer) if with_errors else Scores({}, {})
        if relevant is None:
            return errors
        lists = list_scores(scorer, relevant, k, None, how)
        return Scores(errors.means | lists.means, errors.errors | lists.errors, lists.lists)

    others = {}
    plain = None if varied is None else varied._replace(weight=0)
    if baselines and has_errors:
        others["bias"] = score(bias_baseline(state), with_errors=True, how=plain)
    if baselines:
        others["popularity"] = score(popularity_baseline(state), with_errors=False, how=plain)
    if baselines and relevant is not None:
        others |= _recently_popular(state, held_out, relevant, k, plain)
        if not exclude_seen:
            others["own items again"] = score(own_items_baseline(state), False, plain)
    groups = None
    if n_cold and (state.config.features or n_cold >= len(held_out) / 2):
        groups = metrics_by_group(state, ratings, held_out, seen, k, least, varied)
    own = score(state.scorer, has_errors, varied)
    means = {name: scores.means for name, scores in others.items()}
    counts = len(held_out), n_cold, overlap
    kinds = state.config.horizon is not None, held_out.follows_training
    evaluation = Evaluation(own.means, means, k, *counts, groups, own.errors, *kinds)
    return FullEvaluation(evaluation, {"model": own} | others, relevant)
