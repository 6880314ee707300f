"""Take new ratings into a model, solving again only the rows that they change."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base import checks as check
from .._base.blas import serial_blas
from .._base.errors import InputError
from .._base.types import ITEMS, USERS, Doubles, Integers, Pair, Reals
from .._data.convert import as_ratings, from_entries, is_table
from .._data.entries import Entries, places_in_lists
from .._data.events import has_times, merge_events, times_of, weighed
from .._data.features.encoding import align_to_ids
from .._data.features.raw import read_raw
from .._data.ids import Coded, IdIndex, factorize
from .._data.names import role_of
from .._data.ratings import Ratings
from .._data.repeats import COUNTS, Columns
from .._kernels import sparse
from .._problem.decay import Decay, later_events, warn_of_decay
from .._problem.rows import Interactions, row_totals
from .._problem.times import DATES, PLACES, PLAIN, Times
from .cold_start import grown, with_newcomers, without_cold_rows
from .new_events import advanced, with_new_events
from .prior import Prior
from .solving import EXTRA_STEPS, updater_for
from .state import State
from .user_history import read_events

_LONG_RUN = 4096  # entries between new ones, which are worth a copy of their own
_LEAST_LEFT = 1 / 8  # of a model's weight, below which an update warns
_LEAST_WEIGHT = 1e-30  # so that no weight decays to zero in float32


def _is_by_user(source: Any) -> bool:
    """Return whether it maps each user to a history, and is no dict of columns or DOK matrix."""
    if not isinstance(source, Mapping) or sp.issparse(source):
        return False
    are_histories = all(isinstance(each, Mapping) for each in source.values())
    return are_histories or not {"user", "item"} <= set(map(role_of, source))


def _times_of_histories(state: State, users: Coded, instants: Doubles) -> Times | None:
    """Return them with their unit. Where some are NaN, those count as the newest."""
    is_untimed, places = np.isnan(instants), places_in_lists(users.codes)
    if is_untimed.all():
        return None if state.config.horizon is None else Times(places, PLACES)
    log = state.events_for_scores
    clock = state.decay or (None if log is None else log.clock)
    unit = PLAIN if clock is None or clock.unit.seconds is None else DATES
    if log is None:
        newest = np.nanmax(instants if clock is None else [clock.now, *instants])
    else:
        theirs = advanced(log, instants[~is_untimed]).take(state.ids.users.find(users.ids))
        newest = theirs.times_after(users.codes, places)
    return Times(np.where(is_untimed, newest, instants), unit)


def _from_histories(state: State, histories: Mapping[Any, Any]) -> Ratings:
    users: list[Any] = []
    items: list[Any] = []
    values: list[float] = []
    instants: list[float] = []
    for user, history in histories.items():
        try:
            ids, events = read_events(state, history)
        except InputError as error:
            expected = "new_ratings, as a mapping, must be {user: {item: rating}}"
            raise InputError(f"{expected}; for {user!r}, {error}") from None
        users += [user] * len(ids)
        items += ids.tolist()
        values += events.values.tolist()
        instants += [np.nan] * len(ids) if events.times is None else events.times.tolist()
    coded = factorize(users)
    times = _times_of_histories(state, coded, np.array(instants))
    entries = Entries(coded, factorize(items), np.array(values), times)
    return from_entries(entries, None, state.config.feedback)


def _as_new_ratings(state: State, source: Any, weights: Any) -> Ratings:
    if _is_by_user(source):
        source = _from_histories(state, source)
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


def _weighed(state: State, ratings: Ratings) -> tuple[Ratings, Decay | None]:
    """Return the new ratings as the model takes them, and its decay as of the newest of all.

    New ratings without times count as the newest.
    """
    decay, half_life = state.decay, state.config.half_life
    multipliers: Any = None if ratings.weights is None else 1 / state.weight_unit
    if decay is not None and half_life is not None and has_times(ratings):
        decay, instants = later_events(decay, half_life, times_of(ratings, "decay"))
        multipliers = (multipliers or 1) * decay.weights(instants)
    return weighed(ratings, state.loss.values_are_counts, multipliers), decay


def _warn_of_a_leap(before: State, after: State) -> None:
    """Warn if the new times are so much later that little is left of the model's ratings."""
    old, new, half_life = before.decay, after.decay, before.config.half_life
    if old is None or new is None or half_life is None or new.now == old.now:
        return
    left = after.data.totals.users.sum() / before.data.totals.users.sum()
    if left < _LEAST_LEFT:
        warn_of_decay(
            half_life,
            f"leaves only {left:.2g} of the weight that the model had: the new times go up to "
            f"{new.unit.show(new.now)}, and its own ended at {old.unit.show(old.now)}",
        )


def _weights_of(ratings: Interactions) -> Reals:
    return np.ones_like(ratings.values) if ratings.weights is None else ratings.weights


def _in_our_positions(
    state: State, ratings: Ratings, positions: Pair[Integers], n_users: int
) -> Interactions:
    """Return the new ratings as the model holds its own."""
    matrix, dtype = ratings.matrix, state.config.dtype
    rows = np.repeat(positions.users, np.diff(matrix.indptr))
    columns = positions.items[matrix.indices]
    order = np.argsort(rows * (columns.max(initial=0) + 1) + columns)
    with np.errstate(over="ignore"):  # solving reports it
        values = (matrix.data[order].astype(np.float64) - state.global_mean).astype(dtype)
    weights = None if ratings.weights is None else ratings.weights[order].astype(dtype)
    indptr = np.r_[0, np.cumsum(np.bincount(rows, minlength=n_users))]
    return Interactions(indptr, columns[order].astype(np.int32), values, weights)


def _with_inserted(array: NDArray[Any], places: Integers, values: NDArray[Any]) -> NDArray[Any]:
    """Return what ``np.insert`` does for rising places. A few take no longer than a copy."""
    if len(places) * _LONG_RUN > len(array):
        return np.insert(array, places, values)
    first, *runs = np.split(array, places)
    pairs = zip(values.astype(array.dtype)[:, None], runs, strict=True)
    return np.concatenate([first, *itertools.chain.from_iterable(pairs)])


def merge_interactions(old: Interactions, new: Interactions, are_counts: bool) -> Interactions:
    """Return both together. Of a pair that is in both, counts add up and a new rating wins."""
    n_users = len(new.indptr) - 1
    indptr = np.pad(old.indptr, (0, n_users + 1 - len(old.indptr)), mode="edge")
    rows = np.repeat(np.arange(n_users), np.diff(new.indptr))
    places, is_repeat = sparse.locate(indptr, old.indices, rows, new.indices.astype(np.int64))
    is_added = ~is_repeat
    indptr[1:] += np.cumsum(np.bincount(rows[is_added], minlength=n_users))

    def inserted(before: NDArray[Any], now: NDArray[Any]) -> NDArray[Any]:
        return _with_inserted(before, places[is_added], now[is_added])

    def in_twos(before: NDArray[Any], now: NDArray[Any]) -> NDArray[Any]:
        return np.column_stack([before[places[is_repeat]], now[is_repeat]]).ravel()

    result = Interactions(
        indptr, inserted(old.indices, new.indices), inserted(old.values, new.values)
    )
    repeats = Columns(in_twos(old.values, new.values))
    if old.weights is not None or new.weights is not None:
        both = _weights_of(old), _weights_of(new)
        result, repeats = (
            result._replace(weights=inserted(*both)),
            repeats._replace(weights=in_twos(*both)),
        )
    if is_repeat.any():
        lengths = np.full(np.count_nonzero(is_repeat), 2)
        merged = merge_events(repeats, lengths, COUNTS if are_counts else "last", None)
        places_afterwards = (places + np.cumsum(is_added))[is_repeat]
        result.values[places_afterwards] = merged.values
        if result.weights is not None:
            result.weights[places_afterwards] = merged.weights
    if not are_counts or (new.values.all() and not is_repeat.any()):
        return result
    if not result.values.any():
        raise InputError("new_ratings cancels every count of the model")
    return result.without_zeros()


def _with_features(source: Any, ids: IdIndex, prior: Prior) -> tuple[IdIndex, Prior, Integers]:
    """Return one side's ids and prior with the new features, and the positions that have them."""
    features = prior.features
    if source is None:
        return ids, prior, np.empty(0, np.int64)
    if features is None:
        reason = f"for a model that was fitted without features of {ids.kind}s"
        check.refuse_unused(f"{ids.kind}_features", source, reason)
    raw = read_raw(source, ids, features.encoding.types_for_reading, is_later=True)
    ids, rows, positions = align_to_ids(raw.ids, features.encoding.encode(raw), ids)
    features = features.grown(ids.size).replaced(rows, positions)
    return ids, replace(prior, features=features), positions


def update_features(state: State, sources: Pair[Any]) -> State:
    """Return it with ids added by their features, or with new features for those that it has."""
    ids, priors, changed = zip(*map(_with_features, sources, state.ids, state.priors), strict=True)
    result = grown(replace(state, priors=Pair(*priors)), Pair(*ids))
    updater = updater_for(result, state)
    with serial_blas(), without_cold_rows(result):
        for side in (ITEMS, USERS):
            is_rated = result.data.counts.for_side(side)[changed[side]] > 0
            updater.solve(side, changed[side][is_rated], EXTRA_STEPS)
    return result.with_updated_terms(np.empty(0, np.int64))


def update(state: State, source: Any, weights: Any) -> State:
    """Return it with the new ratings."""
    given = _as_new_ratings(state, source, weights)
    ratings, decay = _weighed(state, given)
    users, user_positions = state.ids.users.extended(ratings._users)
    items, item_positions = state.ids.items.extended(ratings._items)
    positions = Pair(user_positions, item_positions)
    new = _in_our_positions(state, ratings, positions, users.size)
    old, kept = state.interactions, 1.0  # the share of their weight that the old ratings keep
    if decay is not None and state.decay is not None:
        kept = float(decay.weights(np.array(state.decay.now)))
        old = old._replace(weights=np.maximum(_weights_of(old) * kept, _LEAST_WEIGHT))
    merged = merge_interactions(old, new, state.loss.values_are_counts)

    arrived = Pair(row_totals(new.indptr, new.weights), new.column_totals(items.size))
    result = grown(state, Pair(users, items))
    pending = arrived.items + (0 if result.pending is None else kept * result.pending)
    result = replace(
        result,
        config=replace(state.config, weights=merged.weights is not None),
        data=state.data.with_rows_changed(merged, np.unique(user_positions), items.size),
        pending=pending,
        decay=decay,
        events=with_new_events(result, given, positions),
    )
    result = with_newcomers(result, state)
    _warn_of_a_leap(state, result)
    updater = updater_for(result, state)
    with serial_blas(), without_cold_rows(result):
        solved_items = updater.take_in(arrived, pending)
    pending[solved_items] = 0
    result = result.with_updated_terms(np.flatnonzero(arrived.items))
    updater.grams.pass_on_to(result)
    return result
