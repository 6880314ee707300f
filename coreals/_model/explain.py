"""Taking a score apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.public import public
from .._base.tabular import Tabular
from .._base.types import ITEMS, USERS, Doubles, Reals
from .._problem.event_log import EventLog
from .features import FeatureModel
from .fold_in import as_columns, no_columns, solve_by_rating
from .lists import as_records
from .parameters import Parameters
from .state import State
from .terms.base import Parts
from .terms.blend import FACTORS
from .terms.learnt import Trend


@public()
@dataclass(frozen=True, eq=False)
class Explanation(Tabular):
    """A score taken apart: ``score == baseline + contributions.sum() + remainder``.

    In a model with features, the values of ``user_features`` and ``item_features`` add to that.
    ``to_frame`` gives a row for each of these parts, so its contributions sum to the score. There
    a horizon's trend has a row of its own, apart from the baseline.

    Attributes
    ----------
    score : float
        As ``predict`` gives it.
    baseline : float
        The global mean and the item's bias. For a new user it includes what all users have in
        common, and for one without ratings all that no feature explains.
    items, contributions : ndarray
        The items that the user rated and each one's share, largest first.
    remainder : float
        What is left because the stored user is not quite the solution for the final items. It is
        larger with "bayes", whose user is a mean of many solutions.
    user_features, item_features : dict or None
        The share of each feature of the user and of the item, largest first, by names such as
        "genres=Comedy". None for a side that has no features.
    terms : dict or None
        With a horizon, the share of each term. They sum to the score.
    events : structured array or None
        With a horizon, what each of the user's events gives through each term but the factors,
        largest first: ``item``, ``time``, ``term`` and ``contribution``. Dates are in seconds
        since 1970. The trend is in ``baseline``.
    """

    score: float
    baseline: float
    items: NDArray[Any]
    contributions: Doubles
    remainder: float
    user_features: dict[str, float] | None = None
    item_features: dict[str, float] | None = None
    terms: dict[str, float] | None = None
    events: NDArray[Any] | None = None

    def _table(self) -> list[dict[str, Any]]:
        def row(part: str, contribution: float, **which: Any) -> dict[str, Any]:
            return {"part": part, "contribution": contribution, **which}

        trend = (self.terms or {}).get(Trend.name, 0.0)
        rows = [row("baseline", self.baseline - trend)]
        if trend:
            rows.append(row(Trend.name, trend))
        for kind, features in ("user", self.user_features), ("item", self.item_features):
            rows += [row(f"{kind}'s feature", v, feature=n) for n, v in (features or {}).items()]
        by_item = zip(self.contributions.tolist(), self.items.tolist(), strict=True)
        rows += [row("item", contribution, item=item) for contribution, item in by_item]
        return [*rows, row("remainder", self.remainder)]

    def _heading(self) -> str:
        return f"The parts of the score {self.score:.4g}"


def _by_name(
    features: FeatureModel | None, position: int, parts: Doubles
) -> dict[str, float] | None:
    """Return the part of each of a row's features under its name, largest first."""
    if features is None:
        return None
    places = features.matrix[[position]].indices.tolist()
    order = np.argsort(-parts, kind="stable").tolist()
    return {features.encoding.label(places[at]): float(parts[at]) for at in order}


def _cold_share(state: State, side: int, position: int) -> float:
    features, counts = state.features[side], state.data.counts.for_side(side)
    if features is None or (counts[position] and position not in features.newcomers):
        return 0.0
    return float(features.cold_shares(counts, side)[position])


def _means_by_feature(state: State, side: int, position: int, share: float) -> Doubles:
    """Return a row's prior mean as a sum of columns, of shape (parameters, its features)."""
    features = state.features[side]
    if features is None:
        return no_columns(state)
    row = features.matrix[[position]]
    parameters = Parameters(features.map.factors[row.indices], features.map.bias[row.indices])
    strength = features.strength + share * (1 - features.strength)
    return np.asarray(as_columns(state, parameters) * (strength * row.data))


def _by_term(parts: dict[str, Parts], score: float) -> dict[str, float]:
    shares = {name: part.total for name, part in parts.items()}
    return {FACTORS: score - sum(shares.values())} | shares


def _by_event(parts: dict[str, Parts], log: EventLog, item_ids: NDArray[Any]) -> NDArray[Any]:
    table = np.array([part.by_event for part in parts.values()])
    terms, events = np.nonzero(table)
    records = as_records(
        {
            "item": item_ids[log.items[events]],
            "time": log.times[events],
            "term": np.array(list(parts))[terms],
            "contribution": table[terms, events],
        }
    )
    return records[np.argsort(-records["contribution"], kind="stable")]


def explain(state: State, row: int, column: int) -> Explanation:
    """Return it in parts. The item's features explain its prior mean, and the user the rest."""
    scorer, rank = state.scorer, state.config.rank
    query = scorer.query(np.array([row]))
    history = state.interactions.take(np.array([row])).as_doubles()
    n_rated = len(history.indices)
    share = _cold_share(state, USERS, row)
    user_means = _means_by_feature(state, USERS, row, share)
    item_means = _means_by_feature(state, ITEMS, column, _cold_share(state, ITEMS, column))
    # The last column is what a new user has in common with all others.
    offset: Reals = np.zeros(len(user_means))
    if share:
        factors, bias = state.feature_offset(USERS)
        offset = share * (np.r_[factors, bias] if state.config.biases else factors)
    solution = solve_by_rating(state, history, np.c_[user_means, offset], share)
    item, _ = scorer.items.rows(np.array([column]))
    residual = item.factors[0] - item_means[:rank].sum(axis=1)
    user_parts = np.append(residual, 1.0)[: len(solution)] @ solution
    item_parts = np.append(state.users.factors[row], 1.0)[: len(solution)] @ item_means
    contributions = user_parts[:n_rated]  # a view

    parts: dict[str, Parts] = {}
    for term in scorer.terms:
        covers_item = term.covered_items is None or term.covered_items[column]
        if covers_item and term.covers_users(query)[0]:
            (kept,) = term.kept_at(term.kept_shares(query), column)
            user_parts *= kept
            item_parts *= kept
            parts |= term.parts(query, column)
            contributions += term.weight * term.contributions(query, column)

    score = float(scorer.pair_scores(query, np.array([0]), np.array([column]))[0])
    common, user_parts = float(user_parts[-1]), user_parts[:-1]
    explained = float(user_parts.sum() + item_parts.sum())
    baseline = state.global_mean + float(item.bias[0] - item_means[rank:].sum())
    baseline += common + sum(part.constant for part in parts.values())
    if n_rated == 0:
        baseline = score - explained
    order, log = np.argsort(-contributions, kind="stable"), query.events
    return Explanation(
        score=score,
        baseline=baseline,
        items=state.ids.items.ids[history.indices[order]],
        contributions=contributions[order],
        remainder=score - baseline - explained,
        user_features=_by_name(state.features.users, row, user_parts[n_rated:]),
        item_features=_by_name(state.features.items, column, item_parts),
        terms=None if log is None else _by_term(parts, score),
        events=None if log is None else _by_event(parts, log, state.ids.items.ids),
    )
