"""Taking a score apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.public import public
from .._base.types import Doubles
from .features import FeatureModel
from .fold_in import as_columns, no_columns, solve_by_rating
from .parameters import Parameters
from .state import State


@public()
@dataclass(frozen=True, eq=False)
class Explanation:
    """A score taken apart: ``score == baseline + contributions.sum() + remainder``.

    In a model with features, the values of ``user_features`` and ``item_features`` add to that.

    Attributes
    ----------
    score : float
        As ``predict`` gives it.
    baseline : float
        The global mean and the item's bias; or the whole score, for a user without ratings.
    items, contributions : ndarray
        The items that the user rated and each one's share, largest first.
    remainder : float
        What is left because the stored user is not quite the solution for the final items. It is
        larger with "bayes", whose user is a mean of many solutions.
    user_features, item_features : dict or None
        The share of each feature of the user and of the item, largest first, by names such as
        "genres=Comedy". None for a side that has no features.
    """

    score: float
    baseline: float
    items: NDArray[Any]
    contributions: Doubles
    remainder: float
    user_features: dict[str, float] | None = None
    item_features: dict[str, float] | None = None


def _by_name(
    features: FeatureModel | None, position: int, parts: Doubles
) -> dict[str, float] | None:
    """Return the part of each of a row's features under its name, largest first."""
    if features is None:
        return None
    places = features.matrix[[position]].indices.tolist()
    order = np.argsort(-parts, kind="stable").tolist()
    return {features.encoding.label(places[at]): float(parts[at]) for at in order}


def _means_by_feature(state: State, features: FeatureModel | None, position: int) -> Doubles:
    """Return a row's prior mean as a sum of columns, of shape (parameters, its features)."""
    if features is None:
        return no_columns(state)
    row = features.matrix[[position]]
    parameters = Parameters(features.map.factors[row.indices], features.map.bias[row.indices])
    return np.asarray(as_columns(state, parameters) * row.data)


def explain(state: State, row: int, column: int) -> Explanation:
    """Return it in parts. The item's features explain its prior mean, and the user the rest."""
    scorer, rank = state.scorer, state.config.rank
    query = scorer.query(np.array([row]))
    history = state.interactions.take(np.array([row])).as_doubles()
    n_rated = len(history.indices)
    user_means = _means_by_feature(state, state.features.users, row)
    item_means = _means_by_feature(state, state.features.items, column)
    solution = solve_by_rating(state, history, user_means)
    item, _ = scorer.items.rows(np.array([column]))
    residual = item.factors[0] - item_means[:rank].sum(axis=1)
    user_parts = np.append(residual, 1.0)[: len(solution)] @ solution
    item_parts = np.append(state.users.factors[row], 1.0)[: len(solution)] @ item_means
    contributions = user_parts[:n_rated]  # a view

    for term in scorer.terms:
        covers_item = term.covered_items is None or term.covered_items[column]
        if covers_item and term.covers_users(query)[0]:
            user_parts *= 1 - term.weight
            item_parts *= 1 - term.weight
            contributions += term.weight * term.contributions(query, column)

    score = float(scorer.pair_scores(query, np.array([0]), np.array([column]))[0])
    explained = float(user_parts.sum() + item_parts.sum())
    baseline = state.global_mean + float(item.bias[0] - item_means[rank:].sum())
    if n_rated == 0:
        baseline = score - explained
    order = np.argsort(-contributions, kind="stable")
    return Explanation(
        score=score,
        baseline=baseline,
        items=state.ids.items.ids[history.indices[order]],
        contributions=contributions[order],
        remainder=score - baseline - explained,
        user_features=_by_name(state.features.users, row, user_parts[n_rated:]),
        item_features=_by_name(state.features.items, column, item_parts),
    )
