"""Users and items that are in a model by their features, with no ratings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._base.types import ITEMS, Integers, Pair
from .._data.ids import IdIndex
from .._kernels.buffers import aligned
from .._kernels.factors import widen
from .features import FeatureModel
from .parameters import Parameters
from .prior import Prior
from .state import State
from .training_data import lengthened


def _grown_side(side: Parameters, size: int, n_threads: int) -> Parameters:
    n_old, rank = side.factors.shape
    factors = aligned((size, rank), side.factors.dtype, np.empty)
    widen(side.factors, factors[:n_old], n_threads)
    factors[n_old:] = 0
    return Parameters(factors, lengthened(side.bias, size))


def _grown_prior(prior: Prior, size: int) -> Prior:
    return prior if prior.features is None else replace(prior, features=prior.features.grown(size))


def grown(state: State, ids: Pair[IdIndex]) -> State:
    """Return a copy with these ids, which begin with its own. The terms are yet to be updated."""
    sizes = Pair(ids.users.size, ids.items.size)
    return replace(
        state,
        ids=ids,
        users=_grown_side(state.users, sizes.users, state.n_threads),
        items=_grown_side(state.items, sizes.items, state.n_threads),
        data=state.data.grown(sizes),
        priors=Pair(*map(_grown_prior, state.priors, sizes)),
        events=None if state.events is None else state.events.grown(sizes.users),
        pending=None if state.pending is None else lengthened(state.pending, sizes.items),
    )


def with_newcomers(state: State, before: State) -> State:
    """Return it with a note of the rows that have had their first ratings since ``before``."""
    priors = list(state.priors)
    for side, features in enumerate(state.features):
        if features is not None:
            counts = state.data.counts.for_side(side)
            had_none = lengthened(before.data.counts.for_side(side), len(counts)) == 0
            newcomers = np.union1d(features.newcomers, np.flatnonzero(had_none & (counts > 0)))
            priors[side] = replace(priors[side], features=replace(features, newcomers=newcomers))
    return replace(state, priors=Pair(*priors))


def with_new_items_of(old: State, state: State) -> State:
    """Return a warm start's state, in which the items that were new to the old model still are."""
    theirs, features = old.features.items, state.features.items
    if theirs is None or features is None:
        return state
    were_new = np.r_[theirs.cold_shares(old.data.counts.items, ITEMS) > 0, False]
    counts, places = state.data.counts.items, old.ids.items.match(state.ids.items)
    features = replace(features, newcomers=np.flatnonzero(were_new[places] & (counts > 0)))
    state = replace(
        state, priors=Pair(state.priors.users, replace(state.priors.items, features=features))
    )
    if state.loss.covers_all_cells:  # as an update leaves them
        rows = features.newcomers
        cold = state.cold_parameters(ITEMS, features.matrix[rows])
        state.items.factors[rows] += features.cold_shares(counts, ITEMS)[rows, None] * cold.factors
    return state


def _cold_rows(state: State) -> Iterator[tuple[int, FeatureModel, Integers]]:
    """Yield each side that has features, those, and its rows that have some and no ratings."""
    for side, features in enumerate(state.features):
        if features is not None:
            yield (
                side,
                features,
                np.flatnonzero((state.data.counts.for_side(side) == 0) & features.has_any),
            )


def fill_in_cold_rows(state: State) -> None:
    """Give every row that has features and no ratings its parameters, in place."""
    for side, features, rows in _cold_rows(state):
        factors, bias = state.sides[side]
        offset = state.feature_offset(side)
        factors[rows], bias[rows] = features.without_ratings(features.matrix[rows], offset)


@contextmanager
def without_cold_rows(state: State) -> Iterator[None]:
    """Make the rows without ratings zeros for a while, since they take no part in a half-sweep."""
    for side, _, _ in _cold_rows(state):
        for array in state.sides[side]:
            array[state.data.counts.for_side(side) == 0] = 0
    yield
    fill_in_cold_rows(state)
