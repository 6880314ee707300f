"""What one user has rated, in the forms that a caller may have it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.advice import warn
from .._base.errors import InputError
from .._base.types import Doubles
from .._data.convert import is_frame
from .._data.id_types import id_array
from .._data.ids import IdIndex
from .._data.names import role_of
from .._problem.rows import Interactions
from .state import State

_LARGEST = 1e140


def _holds_items(series: Any, items: IdIndex) -> bool:
    """Whether a pandas Series is a column of items, and not counts indexed by item."""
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


def _of_frame(frame: Any) -> tuple[Any, Any]:
    """Its column of items, and that of values if it has one."""
    names = frame.column_names if hasattr(frame, "column_names") else frame.columns
    columns = {
        role: [name for name in names if role_of(name) == role] for role in ("item", "value")
    }
    if len(columns["item"]) != 1 or len(columns["value"]) > 1:
        raise InputError(
            f"a history, as a table, must have one column of items and one of values; got {names}"
        )
    return frame[columns["item"][0]], frame[columns["value"][0]] if columns["value"] else None


def items_and_values(state: State, history: Any) -> tuple[NDArray[Any], Doubles]:
    """The ids and the values in a history. An item that is only listed has the count 1."""
    takes_a_list = state.loss.values_are_counts
    if is_frame(history) and hasattr(history, "columns"):
        items, values = _of_frame(history)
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
    return ids, given.astype(np.float64)


def read_history(state: State, history: Any, unknown: str) -> Interactions:
    """Return a history as one row, in the form in which the model holds its own users."""
    items = state.ids.items
    ids, given = items_and_values(state, {} if history is None else history)
    if check.choice("unknown", unknown, ("error", "skip")) == "error":
        items.require(ids, unknown="skip")
    else:
        items.find_known(ids, "history")
    positions = items.find(ids)
    known = positions >= 0
    columns, groups = np.unique(positions[known], return_inverse=True)
    values = np.bincount(groups, given[known], len(columns)).astype(np.float64)
    if state.loss.values_are_counts:
        return Interactions.from_row(columns, values).without_zeros()
    if len(columns) < len(groups):
        check.refuse("history", history, "without a repeated item")
    return Interactions.from_row(columns, values - state.global_mean)
