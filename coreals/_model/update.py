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
from .._data.features.encoding import lined_up, read_raw
from .._data.ids import IdIndex, factorize
from .._data.names import role_of
from .._data.ratings import Ratings
from .._data.times import faded
from .._kernels import sparse
from .._problem.config import takes
from .._problem.fading import fading
from .._problem.rows import Interactions
from .features import FeatureModel
from .histories import items_and_values
from .members import grown, with_members, without_members_by_features
from .solving import Resolver
from .state import State, TrainingData

_STALE = 0.02  # an item is solved again once this share of its ratings is newer than it is
_MOSTLY_NEW = 0.25  # such rows take extra rounds, since they move each other
_EXTRA_ROUNDS = 2
_EXTRA_STEPS = 2  # in those rounds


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
    old, half_life = state.seen, state.config.half_life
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


def _grown_features(state: State, ids: Pair[IdIndex]) -> Pair[FeatureModel | None]:
    users, items = (
        None if features is None else features.grown(index.size)
        for features, index in zip(state.features, ids, strict=True)
    )
    return Pair(users, items)


def _described(
    source: Any, ids: IdIndex, features: FeatureModel | None
) -> tuple[IdIndex, FeatureModel | None, Integers]:
    """One side's ids and features with the new ones, and the positions of those."""
    if source is None:
        return ids, features, np.empty(0, np.int64)
    if features is None:
        reason = f"for a model that was fitted without features of {ids.kind}s"
        check.refuse_unused(f"{ids.kind}_features", source, reason)
    raw = read_raw(source, ids.kind, features.encoding.types_for_reading)
    ids, rows, positions = lined_up(raw.ids, features.encoding.encode_new(raw), ids)
    return ids, features.grown(ids.size).replaced(rows, positions), positions


def update_features(state: State, of_users: Any, of_items: Any) -> State:
    """Add ids by their features, or replace the features of those that the model has."""
    users, user_features, changed_users = _described(
        of_users, state.ids.users, state.features.users
    )
    items, item_features, changed_items = _described(
        of_items, state.ids.items, state.features.items
    )
    result = with_members(
        replace(state, features=Pair(user_features, item_features)), Pair(users, items)
    )
    counts = result.data.counts
    resolver = Resolver(result, state)
    with serial_blas(), without_members_by_features(result):
        resolver.solve(ITEMS, changed_items[counts.items[changed_items] > 0], _EXTRA_STEPS)
        resolver.solve(USERS, changed_users[counts.users[changed_users] > 0], _EXTRA_STEPS)
    return result


def _take_in(resolver: Resolver, arrived: Pair[Integers], pending: Integers) -> Integers:
    """Solve the rows at which enough ratings have arrived, and return the items among them."""
    users = np.flatnonzero(arrived.users)
    if not takes(resolver.state.config.method, "reg"):
        # Its rows move only by what this update brings, so none may be put off. Further rounds
        # would let users and items fit each other's noise, which its penalties do not allow for.
        items = np.flatnonzero(arrived.items)
        resolver.solve(USERS, users)
        resolver.solve(ITEMS, items)
        return items

    counts = resolver.state.data.counts
    young_users = np.flatnonzero(arrived.users > _MOSTLY_NEW * counts.users)
    young_items = np.flatnonzero(arrived.items > _MOSTLY_NEW * counts.items)
    stale_items = np.flatnonzero(pending > _STALE * counts.items)
    for _ in range(_EXTRA_ROUNDS):
        resolver.solve(USERS, young_users, _EXTRA_STEPS)
        resolver.solve(ITEMS, young_items, _EXTRA_STEPS)
    resolver.solve(ITEMS, stale_items)
    resolver.solve(USERS, users)
    return stale_items


def update(state: State, source: Any, weights: Any) -> State:
    old, ratings, newest = _in_step(state, _as_new_ratings(state, source, weights))
    users, user_positions = state.ids.users.extended(ratings._users)
    items, item_positions = state.ids.items.extended(ratings._items)
    new = _in_our_positions(state, ratings, Pair(user_positions, item_positions), users.size)
    seen = _merge(old, new, add=state.loss.values_are_counts)

    arrived = Pair(np.diff(new.indptr), np.bincount(new.indices, minlength=items.size))
    pending = arrived.items.copy()
    if state.pending is not None:
        pending[: len(state.pending)] += state.pending
    result = replace(
        state,
        config=replace(state.config, weights=seen.weights is not None),
        ids=Pair(users, items),
        users=grown(state.users, users.size),
        items=grown(state.items, items.size),
        data=TrainingData(seen, items.size, state.loss),
        pending=pending,
        newest=newest,
        features=_grown_features(state, Pair(users, items)),
    )
    with serial_blas(), without_members_by_features(result):
        solved_items = _take_in(Resolver(result, state), arrived, pending)
    pending[solved_items] = 0
    if state.neighbours is None:
        return result
    changed = np.flatnonzero(arrived.items)
    neighbours = state.neighbours.renewed(seen, items.size, changed, state.n_threads)
    return replace(result, neighbours=neighbours)
