"""Take new ratings into a model, solving again only the rows that they change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base import checks as check
from .._base.blas import serial_blas
from .._base.errors import InputError
from .._base.types import ITEMS, USERS, Integers, Pair, Reals
from .._data.convert import as_ratings, from_entries, is_table
from .._data.entries import Entries
from .._data.features.encoding import align_to_ids, read_raw
from .._data.ids import IdIndex, factorize
from .._data.names import role_of
from .._data.ratings import Ratings
from .._data.times import faded
from .._kernels import sparse
from .._problem.decay import fading
from .._problem.rows import Interactions
from .cold_start import grown, without_cold_rows
from .prior import Prior
from .solving import EXTRA_STEPS, updater_for
from .state import State
from .training_data import TrainingData
from .user_history import items_and_values


def _is_by_user(source: Any) -> bool:
    """Whether it maps each user to a history, and is no dict of columns or DOK matrix."""
    if not isinstance(source, Mapping) or sp.issparse(source):
        return False
    are_histories = all(isinstance(each, Mapping) for each in source.values())
    return are_histories or not {"user", "item"} <= set(map(role_of, source))


def _of_histories(state: State, histories: Mapping[Any, Any]) -> Ratings:
    users: list[Any] = []
    items: list[Any] = []
    values: list[float] = []
    for user, history in histories.items():
        try:
            ids, given = items_and_values(state, history)
        except InputError as error:
            expected = "new_ratings, as a mapping, must be {user: {item: rating}}"
            raise InputError(f"{expected}; for {user!r}, {error}") from None
        users += [user] * len(ids)
        items += ids.tolist()
        values += given.tolist()
    entries = Entries(factorize(users), factorize(items), np.array(values))
    return from_entries(entries, None, state.config.feedback)


def _as_new_ratings(state: State, source: Any, weights: Any) -> Ratings:
    if _is_by_user(source):
        source = _of_histories(state, source)
    ratings = as_ratings(source, "new_ratings", weights=weights, feedback=state.config.feedback)
    shape = state.ids.users.size, state.ids.items.size
    is_array = not (sp.issparse(source) or isinstance(source, Ratings) or is_table(source))
    if is_array and ratings._users.positional and any(np.less(ratings.shape, shape)):
        raise InputError(  # it may well be a list of triples
            f"new_ratings, as an array, must be users by items and at least {shape}; got "
            f"{ratings.shape}. For a few ratings pass {{user: {{item: rating}}}} or a table"
        )
    if ratings.feedback == "implicit" and not state.loss.values_are_counts:
        raise InputError("new_ratings has no values, but the model is of explicit ratings")
    return ratings


def _in_step(state: State, ratings: Ratings) -> tuple[Interactions, Ratings, float | None]:
    """The old and the new ratings, faded from the newest of all; and its time.

    New ratings without times count as the newest.
    """
    old, half_life = state.interactions, state.config.half_life
    if half_life is None or state.newest is None or ratings.timestamps is None:
        return old, ratings, state.newest
    newest = max(state.newest, float(ratings.timestamps.max()))
    since = float(fading(np.array(state.newest), newest, half_life))
    old = old._replace(weights=_weights_of(old) * since)
    return old, faded(ratings, newest, half_life), newest


def _weights_of(ratings: Interactions) -> Reals:
    return np.ones_like(ratings.values) if ratings.weights is None else ratings.weights


def _in_our_positions(
    state: State, ratings: Ratings, positions: Pair[Integers], n_users: int
) -> Interactions:
    """The new ratings as the model holds its own."""
    matrix, dtype = ratings.matrix, state.config.dtype
    rows = np.repeat(positions.users, np.diff(matrix.indptr))
    columns = positions.items[matrix.indices]
    order = np.argsort(rows * (columns.max() + 1) + columns)
    with np.errstate(over="ignore"):  # solving reports it
        values = (matrix.data[order].astype(np.float64) - state.global_mean).astype(dtype)
    weights = None if ratings.weights is None else ratings.weights[order].astype(dtype)
    indptr = np.r_[0, np.cumsum(np.bincount(rows, minlength=n_users))]
    return Interactions(indptr, columns[order].astype(np.int32), values, weights)


def _merge(old: Interactions, new: Interactions, add: bool) -> Interactions:
    """Insert the new cells. One that is there already is replaced, or with ``add`` added to."""
    n_users = len(new.indptr) - 1
    indptr = np.pad(old.indptr, (0, n_users + 1 - len(old.indptr)), mode="edge")
    rows = np.repeat(np.arange(n_users), np.diff(new.indptr))
    places, found = sparse.locate(indptr, old.indices, rows, new.indices.astype(np.int64))
    inserted = ~found
    places_afterwards = (places + np.cumsum(inserted))[found]

    def merged(before: NDArray[Any], now: NDArray[Any], summed: bool = False) -> NDArray[Any]:
        result = np.insert(before, places[inserted], now[inserted])
        result[places_afterwards] = now[found] + before[places[found]] if summed else now[found]
        return result

    is_weighted = old.weights is not None or new.weights is not None
    weights = merged(_weights_of(old), _weights_of(new)) if is_weighted else None
    indptr[1:] += np.cumsum(np.bincount(rows[inserted], minlength=n_users))
    seen = Interactions(
        indptr, merged(old.indices, new.indices), merged(old.values, new.values, add), weights
    )
    if not add:
        return seen
    if weights is not None:  # a weight multiplies a count, so those are what adds up
        before = old.values[places[found]] * _weights_of(old)[places[found]]
        seen.values[places_afterwards] = before + new.values[found] * _weights_of(new)[found]
        weights[places_afterwards] = 1
    if not seen.values.any():
        raise InputError("new_ratings cancels every count of the model")
    return seen.without_zeros()


def _with_features(source: Any, ids: IdIndex, prior: Prior) -> tuple[IdIndex, Prior, Integers]:
    """Return one side's ids and prior with the new features, and the positions that have them."""
    features = prior.features
    if source is None:
        return ids, prior, np.empty(0, np.int64)
    if features is None:
        reason = f"for a model that was fitted without features of {ids.kind}s"
        check.refuse_unused(f"{ids.kind}_features", source, reason)
    raw = read_raw(source, ids.kind, features.encoding.types_for_reading)
    ids, rows, positions = align_to_ids(raw.ids, features.encoding.encode_new(raw), ids)
    features = features.grown(ids.size).replaced(rows, positions)
    return ids, replace(prior, features=features), positions


def update_features(state: State, sources: Pair[Any]) -> State:
    """Return it with ids added by their features, or with new features for those that it has."""
    ids, priors, changed = zip(*map(_with_features, sources, state.ids, state.priors), strict=True)
    result = grown(replace(state, priors=Pair(*priors)), Pair(*ids))
    updater = updater_for(result, state)
    with serial_blas(), without_cold_rows(result):
        for side in (ITEMS, USERS):
            is_rated = result.data.counts[side][changed[side]] > 0
            updater.solve(side, changed[side][is_rated], EXTRA_STEPS)
    return result.with_updated_terms(np.empty(0, np.int64))


def update(state: State, source: Any, weights: Any) -> State:
    """Return it with the new ratings."""
    old, ratings, newest = _in_step(state, _as_new_ratings(state, source, weights))
    users, user_positions = state.ids.users.extended(ratings._users)
    items, item_positions = state.ids.items.extended(ratings._items)
    new = _in_our_positions(state, ratings, Pair(user_positions, item_positions), users.size)
    merged = _merge(old, new, add=state.loss.values_are_counts)

    arrived = Pair(np.diff(new.indptr), np.bincount(new.indices, minlength=items.size))
    result = grown(state, Pair(users, items))
    pending = arrived.items.copy() if result.pending is None else arrived.items + result.pending
    result = replace(
        result,
        config=replace(state.config, weights=merged.weights is not None),
        data=TrainingData(merged, items.size, state.loss),
        pending=pending,
        newest=newest,
    )
    with serial_blas(), without_cold_rows(result):
        solved_items = updater_for(result, state).take_in(arrived, pending)
    pending[solved_items] = 0
    return result.with_updated_terms(np.flatnonzero(arrived.items))
