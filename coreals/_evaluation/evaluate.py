"""A model's metrics on held-out ratings, beside two baselines."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import warn
from .._base.tables import for_people
from .._base.types import Doubles
from .._data.convert import as_ratings
from .._model.model import Model
from .._model.state import Counts, Parameters, State
from .._objective import BIAS_PENALTY
from .held_out import HeldOut

ERRORS = ("rmse", "mae")
RANKING = ("precision", "recall", "hit_rate", "ndcg", "map", "mrr", "coverage")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Mapping[str, float]):
    """A model's metrics by name, as in ``result["rmse"]``. Print it for a table.

    Attributes
    ----------
    metrics : dict
    baselines : dict
        The same metrics for "bias" (explicit ratings only) and "popularity".
    k : int
    n_ratings, n_unknown, n_overlap : int
        The held-out ratings; those with an unknown user or item; those also in training, or None
        if the model does not hold its training ratings.
    """

    metrics: dict[str, float]
    baselines: dict[str, dict[str, float]]
    k: int
    n_ratings: int
    n_unknown: int
    n_overlap: int | None

    def __getitem__(self, name: str) -> float:
        return self.metrics[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.metrics)

    def __len__(self) -> int:
        return len(self.metrics)

    def rows(self) -> list[dict[str, Any]]:
        """A record for each metric."""
        return [
            {"metric": name if name in ERRORS else f"{name}@{self.k}", "model": value}
            | {baseline: scores.get(name) for baseline, scores in self.baselines.items()}
            for name, value in self.metrics.items()
        ]

    def __repr__(self) -> str:
        overlap = "" if self.n_overlap is None else f", {self.n_overlap:,} also in training"
        return (
            f"{self.n_ratings:,} held-out ratings: {self.n_unknown:,} with an unknown user or "
            f"item{overlap}\n\n{for_people(self.rows())}"
        )


def training_mean(state: State) -> float:
    seen = state.seen
    if state.config.biases:
        return state.global_mean
    return float(np.average(seen.values.astype(np.float64), weights=seen.weights))


def _of_biases(state: State, users: Doubles, items: Doubles, mean: float) -> State:
    """A model that scores by biases alone."""
    sides = [Parameters(np.zeros((len(bias), 1)), bias) for bias in (users, items)]
    config = replace(
        state.config, feedback="explicit", alpha="auto", confidence="log", reg=0, biases=True
    )
    return replace(state, config=config, users=sides[0], items=sides[1], global_mean=mean)


def _bias_baseline(state: State) -> State:
    """The least-squares biases, under the penalty that a fit puts on them."""
    seen, mean, sizes = state.seen, training_mean(state), [ids.size for ids in state.ids]
    owners = np.repeat(np.arange(sizes[0]), np.diff(seen.indptr)), seen.indices.astype(np.int64)
    centred = seen.values.astype(np.float64) + (state.global_mean - mean)
    totals = [np.bincount(who, seen.weights, n) for who, n in zip(owners, sizes, strict=True)]
    biases = [np.zeros(n) for n in sizes]
    for side in (1, 0) * 6:
        left = centred - biases[1 - side][owners[1 - side]]
        left *= 1 if seen.weights is None else seen.weights
        biases[side] = np.bincount(owners[side], left, sizes[side]) / (totals[side] + BIAS_PENALTY)
    return _of_biases(state, biases[0], biases[1], mean)


def evaluate(
    model: Model,
    test: Any,
    *,
    k: int = 10,
    relevant_from: float | None = None,
    baselines: bool = True,
) -> Evaluation:
    """Score a model on held-out ratings. docs/evaluation.md defines the metrics.

    Parameters
    ----------
    model : Model
    test : anything that ``fit`` takes
        An unknown user or item is scored as ``unknown="fallback"`` does. A pair that is also in the
        training ratings is counted, with a warning.
    k : int
        The length of the lists.
    relevant_from : float, optional
        The least rating that is worth recommending: by default the training mean, or with implicit
        feedback any positive count.
    baselines : bool
        Whether to score the biases alone and popularity too.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.simulate(200, 200, 3)
    >>> result = evaluate(coreals.fit(data.train, 3), data.test)
    >>> result["rmse"] < result.baselines["bias"]["rmse"]
    True
    """
    state, k = check.instance("model", model, Model)._state, check.integer("k", k, 1)
    implicit, baselines = state.config.implicit, check.flag("baselines", baselines)
    least = None if relevant_from is None else check.number("relevant_from", relevant_from)
    held = HeldOut(
        as_ratings(test, "test", feedback="implicit" if implicit else None), state.ids, "test"
    )
    if held.n_unknown == len(held):
        warn(f"every test rating has an unknown user or item; {state.ids[0]}, and {state.ids[1]}")
    if isinstance(state.ratings, Counts) and not implicit and least is None:
        warn(
            "the model does not hold its training ratings, so there are no ranking metrics or "
            "baselines, and no check for overlap; fit it with keep_seen=True for those"
        )
        return Evaluation(held.errors(state), {}, k, len(held), held.n_unknown, None)
    if least is None and not implicit:
        least = training_mean(state)
    overlap = int(held.in_training(state).sum())
    if overlap:
        warn(
            f"{overlap:,} of the {len(held):,} test ratings are in the training ratings too; they "
            "flatter the errors, and are left out of the ranking metrics"
        )
    # Errors are still of use where no list can be judged.
    rankable = implicit or relevant_from is not None or held.relevant(state, least).any()

    def score(scorer: State, errors: bool) -> dict[str, float]:
        return (held.errors(scorer) if errors else {}) | (
            held.ranking(scorer, k, least) if rankable else {}
        )

    others = {}
    if baselines:
        if not implicit:
            others["bias"] = score(_bias_baseline(state), True)
        popular = _of_biases(state, np.zeros(state.ids[0].size), state.popularity, 0.0)
        others["popularity"] = score(popular, False)
    return Evaluation(score(state, not implicit), others, k, len(held), held.n_unknown, overlap)
