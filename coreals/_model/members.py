"""Users and items that are in a model by their features, with no ratings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._base.types import Integers, Pair
from .._data.ids import IdIndex
from .._problem.rows import Counts, Interactions
from .features import FeatureModel
from .parameters import Parameters
from .resemblance import resemblance_scale
from .state import State, TrainingData


def _lengthened(numbers: Integers, size: int) -> Integers:
    return np.pad(numbers, (0, size - len(numbers)))


def grown(side: Parameters, size: int) -> Parameters:
    """A copy, with zeros for the added rows."""
    more = size - len(side.bias)
    return Parameters(np.pad(side.factors, ((0, more), (0, 0))), np.pad(side.bias, (0, more)))


def _grown_ratings(held: Interactions | Counts, ids: Pair[IdIndex]) -> Interactions | Counts:
    if isinstance(held, Interactions):
        more = ids.users.size + 1 - len(held.indptr)
        return held._replace(indptr=np.pad(held.indptr, (0, more), mode="edge"))
    items, liked = (_lengthened(counts, ids.items.size) for counts in (held.items, held.liked))
    return Counts(_lengthened(held.users, ids.users.size), items, liked)


def _unrated_with_features(state: State) -> Iterator[tuple[int, FeatureModel, Integers]]:
    """Each side that has features, those features, and its rows that have some and no ratings."""
    for side, features in enumerate(state.features):
        if features is not None:
            yield side, features, np.flatnonzero((state.data.counts[side] == 0) & features.has_any)


def _fill_in(state: State) -> None:
    """Give every row that has features and no ratings its parameters, in place."""
    for side, features, rows in _unrated_with_features(state):
        factors, bias = (state.users, state.items)[side]
        offset = state.feature_offset(side)
        factors[rows], bias[rows] = features.without_ratings(features.matrix[rows], offset)


@contextmanager
def without_members_by_features(state: State) -> Iterator[None]:
    """Rows without ratings take no part in a half-sweep, so they are zeros until it is over."""
    for side, _, _ in _unrated_with_features(state):
        for array in (state.users, state.items)[side]:
            array[state.data.counts[side] == 0] = 0
    yield
    _fill_in(state)


def with_members(state: State, ids: Pair[IdIndex]) -> State:
    """A copy with these ids, which begin with the model's own. Its features have a row for each."""
    result = replace(
        state,
        ids=ids,
        users=grown(state.users, ids.users.size),
        items=grown(state.items, ids.items.size),
        data=TrainingData(_grown_ratings(state.data.held, ids), ids.items.size, state.loss),
        pending=None if state.pending is None else _lengthened(state.pending, ids.items.size),
        neighbours=None if state.neighbours is None else state.neighbours.grown(ids.items.size),
    )
    _fill_in(result)
    items, held = state.features.items, result.data.held
    if items is None or not state.loss.covers_all_cells or not isinstance(held, Interactions):
        return result
    if state.resemblance_scale is not None:
        return result
    return replace(result, resemblance_scale=resemblance_scale(items, held, result.users.factors))
