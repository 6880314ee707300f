"""What one user has rated, in the forms that a caller may have it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.advice import warn
from .._base.errors import InputError
from .._base.types import Doubles, Integers
from .._data.convert import is_frame
from .._data.events import merge_events
from .._data.id_types import id_array
from .._data.ids import IdIndex
from .._data.names import role_of
from .._data.repeats import COUNTS, Columns, warn_of_repeats
from .._problem.decay import later_events
from .._problem.event_log import EventLog
from .._problem.rows import Interactions
from .._problem.times import PLACES
from .state import State

_LARGEST = 1e140


def _holds_items(series: Any, items: IdIndex) -> bool:
    """Return whether a pandas Series is a column of items, and not counts indexed by item."""
    index = series.index
    if series.dtype.kind not in "biuf" or role_of(series.name) == "item":
        return True
    is_indexed_by_item = index.name is not None and role_of(index.name) != "user"
    if is_indexed_by_item or role_of(series.name) == "value":
        return False
    values_are_items = (items.find(series.to_numpy()) >= 0).all()
    if not values_are_items or series.dtype.kind != "i" or len(series) == items.size:
        return False
    has_no_index = np.array_equal(index, np.arange(len(series)))
    if has_no_index or (items.find(index) < 0).any():
        return True
    warn(
        "the history is a Series whose index and values could both be items; it was read as "
        "counts by item. Pass its to_dict() for that, or its tolist() for a list of items"
    )
    return False


def _columns_of(frame: Any) -> tuple[Any, Any, list[Any]]:
    """Return its column of items, that of values or None, and all those of times."""
    names = frame.column_names if hasattr(frame, "column_names") else frame.columns
    items, values, times = (
        [name for name in names if role_of(name) == role] for role in ("item", "value", "time")
    )
    if len(items) != 1 or len(values) > 1:
        raise InputError(
            f"a history, as a table, must have one column of items and one of values; got {names}"
        )
    times = times or [name for name in names if _holds_dates(frame[name]) and name not in items]
    return frame[items[0]], frame[values[0]] if values else None, [frame[name] for name in times]


def _holds_dates(column: Any) -> bool:
    kind = column.dtype if hasattr(column, "dtype") else column.type
    return str(kind).lower().startswith(("date", "timestamp"))


def _instants(state: State, columns: list[Any]) -> Doubles | None:
    """Return the times of a history, comparable with the model's; None if they cannot be used."""
    from .._data.tables.frames import read_column_of_times  # it imports Arrow

    decay, half_life = state.decay, state.config.half_life
    try:
        if len(columns) > 1:
            raise InputError("it has several columns of times")
        times = read_column_of_times(columns[0])
        if decay is not None and half_life is not None:
            return later_events(decay, half_life, times)[1]
        if (log := state.events_for_scores) is not None and log.clock.unit != PLACES:
            times = times.in_unit_of(log.clock.unit, log.clock.now)
        return times.instants()
    except InputError as error:
        warn(
            "the times of the history are left out, so its rows all count as new, in the order "
            f"given: {error}"
        )
        return None


def read_events(state: State, history: Any) -> tuple[NDArray[Any], Columns]:
    """Return the items of a history, and their values and any times that the model needs.

    An item that is only listed has the count 1.
    """
    takes_a_list = state.loss.values_are_counts
    time_columns: list[Any] = []
    if is_frame(history) and hasattr(history, "columns"):
        items, values, time_columns = _columns_of(history)
    elif hasattr(history, "iloc"):
        if (takes_a_list and _holds_items(history, state.ids.items)) or role_of(
            history.name
        ) == "item":
            items, values = history, None
        else:
            rated = history.dropna()  # as in a row of a pivoted frame
            items, values = rated.index, rated.tolist()
    elif hasattr(history, "items"):
        items = [item for item, _ in history.items()]
        values = [value for _, value in history.items()]
    else:
        items, values = history, None

    ids = id_array(items)
    if ids.ndim != 1 or (values is None and not takes_a_list):
        forms = "{item: count} or a list of items" if takes_a_list else "{item: rating}"
        check.refuse("history", history, forms)
    given = np.ones(len(ids)) if values is None else np.asarray(values)
    are_numbers = given.dtype.kind in "biuf" and given.shape == ids.shape
    if not (are_numbers and (np.abs(given, dtype=np.float64) < _LARGEST).all()):
        check.refuse("history", history, "made of finite numbers, one an item")
    times = None
    if time_columns and len(ids):
        has_repeats = not takes_a_list and len(set(ids.tolist())) < len(ids)
        needs_times = state.decay or state.config.horizon or has_repeats
        times = _instants(state, time_columns) if needs_times else None
    return ids, Columns(given.astype(np.float64), times)


class History(NamedTuple):
    """One row, in the forms in which the model holds its own users."""

    interactions: Interactions
    events: EventLog | None  # in a model with a horizon


def _as_log(like: EventLog, positions: Integers, events: Columns) -> EventLog:
    """Return the known items' events that show a liking. Without times, they come oldest first."""
    kept = np.flatnonzero((positions >= 0) & (events.values > 0))
    users = np.zeros(len(kept), np.int64)
    if events.times is None:
        times = like.take(np.array([-1])).times_after(users, kept)
    else:
        times = events.times[kept]
    return EventLog.of(1, users, positions[kept], times, np.ones(len(kept)), like.clock)


def read_history(state: State, history: Any, unknown: str) -> History:
    items = state.ids.items
    ids, events = read_events(state, {} if history is None else history)
    if check.choice("unknown", unknown, ("error", "skip")) == "error":
        items.require(ids, unknown="skip")
    else:
        items.find_known(ids, "history")
    positions = items.find(ids)
    own = state.events_for_scores
    log = None if own is None else _as_log(own, positions, events)
    known = np.flatnonzero(positions >= 0)
    order = known[np.argsort(positions[known], kind="stable")]
    columns, lengths = np.unique(positions[order], return_counts=True)
    multipliers = None
    if state.decay is not None and events.times is not None:
        multipliers = state.decay.advanced(events.times[order]).weights(events.times[order])
    events, are_counts = events.take(order), state.loss.values_are_counts
    n_repeats = len(order) - len(columns)
    if n_repeats and not are_counts:
        if events.times is None:
            check.refuse("history", history, "without a repeated item")
        warn_of_repeats(n_repeats, timed=True)
    rule = COUNTS if are_counts else "last"
    values, _, weights = merge_events(events, lengths if n_repeats else None, rule, multipliers)
    row = Interactions.from_row(columns, values - state.global_mean, weights)
    return History(row.without_zeros() if are_counts else row, log)
