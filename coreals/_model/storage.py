"""The model file. Format 2 may hold counts in place of the training ratings; 1 could not."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from .._base.container import Arrays, Container
from .._config import Config
from .._data.ids import IdIndex
from .history import Sweep
from .state import Counts, Parameters, Seen, State

FORMAT = 2
_FILE = Container("model", b"\x89coreals", FORMAT)


def write(state: State, path: str | os.PathLike[str]) -> None:
    prefix = "seen" if isinstance(state.ratings, Seen) else "counts"
    named = {
        "user_factors": state.users.factors,
        "user_bias": state.users.bias,
        "item_factors": state.items.factors,
        "item_bias": state.items.bias,
        "pending": state.pending,
        **{f"{prefix}_{name}": array for name, array in state.ratings._asdict().items()},
    }
    listed = {}
    for index in state.ids:
        if not index.positional and index.ids.dtype == np.int64:
            named[f"{index.kind}_ids"] = index.ids
        elif not index.positional:
            listed[index.kind] = index.ids.tolist()
    header = {
        "config": asdict(state.config),
        "global_mean": state.global_mean,
        "alpha": state.alpha,
        "history": [asdict(sweep) for sweep in state.history],
        "best_sweep": state.best_sweep,
        "stop_reason": state.stop_reason,
        "ids": listed,
    }
    _FILE.write(path, header, named)


def _assemble(header: dict[str, Any], arrays: Arrays) -> State:
    users, items = (
        Parameters(arrays[f"{kind}_factors"], arrays[f"{kind}_bias"]) for kind in ("user", "item")
    )
    user_ids, item_ids = (
        IdIndex(kind, len(side.bias), arrays.get(f"{kind}_ids", header["ids"].get(kind)))
        for kind, side in (("user", users), ("item", items))
    )
    ratings: Seen | Counts
    if "seen_indptr" in arrays:
        indptr, indices, values = (arrays[f"seen_{name}"] for name in Seen._fields[:3])
        ratings = Seen(indptr, indices, values, arrays.get("seen_weights"))
    else:
        ratings = Counts(*(arrays[f"counts_{name}"] for name in Counts._fields))
    return State(
        config=Config(**header["config"]),
        ids=(user_ids, item_ids),
        users=users,
        items=items,
        global_mean=float(header["global_mean"]),
        alpha=header["alpha"],
        ratings=ratings,
        history=tuple(Sweep(**sweep) for sweep in header["history"]),
        best_sweep=header["best_sweep"],
        stop_reason=header["stop_reason"],
        pending=arrays.get("pending"),
    )


def _is_consistent(state: State) -> bool:
    """Compiled code trusts these, and a checksum only shows that nothing changed by accident."""
    (n_users, n_items), rank = (ids.size for ids in state.ids), state.config.rank
    real, held = np.dtype(state.config.dtype), state.ratings
    types: tuple[Any, ...] = (np.int64,) * 3
    lengths = [n_users, n_items, n_items]
    if isinstance(held, Seen):
        types, lengths = (np.int64, np.int32, real, real), [n_users + 1, *[len(held.indices)] * 3]
    expected = [
        *zip(state.users, (real, real), ((n_users, rank), (n_users,)), strict=True),
        *zip(state.items, (real, real), ((n_items, rank), (n_items,)), strict=True),
        *zip(held, types, [(length,) for length in lengths], strict=True),
        (state.pending, np.int64, (n_items,)),
    ]
    return (
        all(a is None or (a.dtype, a.shape) == (dtype, shape) for a, dtype, shape in expected)
        and (isinstance(held, Counts) or _is_csr(held, n_items))
        and 1 <= state.best_sweep <= len(state.history)
        and (state.alpha is not None) == state.config.implicit
    )


def _is_csr(seen: Seen, n_items: int) -> bool:
    return (
        (seen.indptr[0], seen.indptr[-1]) == (0, len(seen.indices))
        and bool((np.diff(seen.indptr) >= 0).all())
        and bool(0 <= seen.indices.min() <= seen.indices.max() < n_items)
    )


def read(path: str | os.PathLike[str], mapped: bool) -> State:
    header, arrays = _FILE.read(path, mapped)
    try:
        state = _assemble(header, arrays)
        if _is_consistent(state):
            return state
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _FILE.invalid(path, repr(error)) from error
    raise _FILE.invalid(path, "its arrays do not fit together")
