"""The model file, whose contents are also what a pickle holds. docs/formats.md describes it."""

import os
from typing import Any

import numpy as np

from .._base.container import Arrays, Container, Header
from .._base.types import Pair
from .._data.id_types import from_json, to_json
from .._data.ids import IdIndex
from .._problem.config import Config, loss_of, takes, with_newer_options_off
from .._problem.neighbours import NeighbourTable
from .._problem.rows import Counts, Interactions
from . import schema
from .features import FeatureModel
from .history import Sweep
from .learnt_prior import LearntPrior
from .neighbours import Neighbours
from .parameters import Parameters
from .state import State, TrainingData
from .stored_features import features_from_file, features_to_file
from .stored_priors import prior_from_file, prior_to_file


def _from_format_1(header: Header) -> Header:
    """Format 2 added the option n_partitions, and may hold counts in place of the ratings."""
    return header | {"config": {"n_partitions": None} | header["config"]}


def _from_format_2(header: Header) -> Header:
    """Format 3 added ids of other types than integers and strings, and lenient indexes."""
    return header | {"lenient": []}


def _from_format_3(header: Header) -> Header:
    """Format 4 added the discount, neighbours and fading."""
    added = {"mean_discount": 1.0, "newest": None, "neighbour_scale": None}
    return header | added | {"config": with_newer_options_off(header["config"])}


def _from_format_4(header: Header) -> Header:
    """Format 5 added features."""
    added: Header = {"features": {}, "resemblance_scale": None}
    return header | added | {"config": with_newer_options_off(header["config"])}


def _from_format_5(header: Header) -> Header:
    """Format 6 added the priors that a sampler has learnt."""
    return header | {"learnt_priors": {}}


_MIGRATIONS = (_from_format_1, _from_format_2, _from_format_3, _from_format_4, _from_format_5)
MODEL_FILE = Container("model", b"\x89coreals", _MIGRATIONS)


def _arrays_of_ratings(held: Interactions | Counts) -> dict[str, Any]:
    if isinstance(held, Counts):
        return {"counts_users": held.users, "counts_items": held.items, "counts_liked": held.liked}
    return {
        "seen_indptr": held.indptr,
        "seen_indices": held.indices,
        "seen_values": held.values,
        "seen_weights": held.weights,
    }


def _ratings_from(arrays: Arrays) -> Interactions | Counts:
    if "seen_indptr" not in arrays:
        return Counts(arrays["counts_users"], arrays["counts_items"], arrays["counts_liked"])
    parts = arrays["seen_indptr"], arrays["seen_indices"], arrays["seen_values"]
    return Interactions(*parts, arrays.get("seen_weights"))


def to_contents(state: State) -> tuple[Header, Arrays]:
    arrays = {
        "user_factors": state.users.factors,
        "user_bias": state.users.bias,
        "item_factors": state.items.factors,
        "item_bias": state.items.bias,
        "pending": state.pending,
        **_arrays_of_ratings(state.data.held),
    }
    if state.neighbours is not None:
        arrays["neighbour_items"], arrays["neighbour_weights"] = state.neighbours.table
    of_features, of_priors = {}, {}
    for index, features, prior in zip(state.ids, state.features, state.learnt_priors, strict=True):
        if features is not None:
            of_features[index.kind], more = features_to_file(index.kind, features)
            arrays |= more
        if prior is not None:
            of_priors[index.kind], more = prior_to_file(index.kind, prior)
            arrays |= more
    listed_ids = {}
    for index in state.ids:
        if index.positional:
            continue
        if index.ids.dtype == np.int64:
            arrays[f"{index.kind}_ids"] = index.ids
        else:
            listed_ids[index.kind] = [to_json(one) for one in index.ids.tolist()]
    header = {
        "config": schema.to_file(state.config),
        "global_mean": state.global_mean,
        "alpha": state.alpha,
        "mean_discount": state.mean_discount,
        "newest": state.newest,
        "features": of_features,
        "learnt_priors": of_priors,
        "resemblance_scale": state.resemblance_scale,
        "neighbour_scale": None if state.neighbours is None else state.neighbours.scale,
        "history": [schema.to_file(sweep) for sweep in state.history],
        "best_sweep": state.best_sweep,
        "stop_reason": state.stop_reason,
        "ids": listed_ids,
        "lenient": [index.kind for index in state.ids if index.lenient],
    }
    return header, {name: array for name, array in arrays.items() if array is not None}


def _ids_from(kind: str, header: Header, arrays: Arrays) -> IdIndex:
    listed = header["ids"].get(kind)
    ids = arrays.get(f"{kind}_ids") if listed is None else list(map(from_json, listed))
    return IdIndex(kind, len(arrays[f"{kind}_bias"]), ids, kind in header["lenient"])


def _neighbours_from(header: Header, arrays: Arrays) -> Neighbours | None:
    if header["neighbour_scale"] is None:
        return None
    table = NeighbourTable(arrays["neighbour_items"], arrays["neighbour_weights"])
    return Neighbours(table, float(header["neighbour_scale"]))


def _features_from(kind: str, header: Header, arrays: Arrays) -> FeatureModel | None:
    saved = header["features"].get(kind)
    return None if saved is None else features_from_file(kind, saved, arrays)


def _prior_from(kind: str, header: Header, arrays: Arrays) -> LearntPrior | None:
    saved = header["learnt_priors"].get(kind)
    return None if saved is None else prior_from_file(kind, saved, arrays)


def from_contents(header: Header, arrays: Arrays) -> State:
    config = schema.from_file(Config, header["config"])
    ids = Pair(_ids_from("user", header, arrays), _ids_from("item", header, arrays))
    return State(
        config=config,
        ids=ids,
        users=Parameters(arrays["user_factors"], arrays["user_bias"]),
        items=Parameters(arrays["item_factors"], arrays["item_bias"]),
        global_mean=float(header["global_mean"]),
        alpha=header["alpha"],
        data=TrainingData(_ratings_from(arrays), ids.items.size, loss_of(config)),
        history=tuple(schema.from_file(Sweep, each) for each in header["history"]),
        best_sweep=header["best_sweep"],
        stop_reason=header["stop_reason"],
        pending=arrays.get("pending"),
        mean_discount=float(header["mean_discount"]),
        newest=header["newest"],
        neighbours=_neighbours_from(header, arrays),
        features=Pair(
            _features_from("user", header, arrays), _features_from("item", header, arrays)
        ),
        learnt_priors=Pair(
            _prior_from("user", header, arrays), _prior_from("item", header, arrays)
        ),
        resemblance_scale=header["resemblance_scale"],
    )


def _expected_arrays(state: State, n_ratings: int) -> dict[str, tuple[Any, tuple[int, ...]]]:
    """The dtype and the shape of each array that the file may have."""
    n_users, n_items = state.ids.users.size, state.ids.items.size
    rank, real = state.config.rank, state.config.dtype
    width = 0 if state.neighbours is None else state.neighbours.table.items.shape[-1]
    return {
        "user_factors": (real, (n_users, rank)),
        "user_bias": (real, (n_users,)),
        "item_factors": (real, (n_items, rank)),
        "item_bias": (real, (n_items,)),
        "pending": (np.int64, (n_items,)),
        "neighbour_items": (np.int32, (n_items, width)),
        "neighbour_weights": (np.float32, (n_items, width)),
        "seen_indptr": (np.int64, (n_users + 1,)),
        "seen_indices": (np.int32, (n_ratings,)),
        "seen_values": (real, (n_ratings,)),
        "seen_weights": (real, (n_ratings,)),
        "counts_users": (np.int64, (n_users,)),
        "counts_items": (np.int64, (n_items,)),
        "counts_liked": (np.int64, (n_items,)),
    }


def _is_csr(seen: Interactions, n_columns: int) -> bool:
    return (
        (seen.indptr[0], seen.indptr[-1]) == (0, len(seen.indices))
        and bool((np.diff(seen.indptr) >= 0).all())
        and bool(0 <= seen.indices.min() <= seen.indices.max() < n_columns)
    )


def _is_consistent(state: State, arrays: Arrays) -> bool:
    """A checksum shows only that nothing changed by accident."""
    held = state.data.held
    expected = _expected_arrays(state, len(arrays.get("seen_indices", ())))
    return (
        all(
            (arrays[name].dtype, arrays[name].shape) == expected[name]
            for name in arrays.keys() & expected
        )
        and (isinstance(held, Counts) or _is_csr(held, state.ids.items.size))
        and 1 <= state.best_sweep <= len(state.history)
        and (state.alpha is not None) == state.loss.covers_all_cells
        and (state.neighbours is not None) == (state.config.neighbours > 0)
        and (state.newest is not None) == (state.config.half_life is not None)
        and all(
            (each is not None) != takes(state.config.method, "reg") for each in state.learnt_priors
        )
    )


def write(state: State, path: str | os.PathLike[str]) -> None:
    MODEL_FILE.write(path, *to_contents(state))


def read(path: str | os.PathLike[str], mapped: bool) -> State:
    header, arrays = MODEL_FILE.read(path, mapped)
    try:
        state = from_contents(header, arrays)
        if _is_consistent(state, arrays):
            return state
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise MODEL_FILE.invalid(path, repr(error)) from error
    raise MODEL_FILE.invalid(path, "its arrays do not fit together")


def to_pickle(state: State) -> dict[str, Any]:
    header, arrays = to_contents(state)
    return {"format": MODEL_FILE.format, "header": header, "arrays": arrays}


def from_pickle(saved: dict[str, Any]) -> State:
    if "format" in saved:
        header = MODEL_FILE.migrated(saved["header"], saved["format"], "the pickle")
        return from_contents(header, saved["arrays"])
    # The first releases pickled their private record, whose attributes are these.
    old = vars(saved["_state"])
    ids = Pair(*old["ids"])
    data = TrainingData(old["ratings"], ids.items.size, loss_of(old["config"]))
    same = (
        "config",
        "users",
        "items",
        "global_mean",
        "alpha",
        "history",
        "best_sweep",
        "stop_reason",
    )
    return State(
        ids=ids, data=data, pending=old.get("pending"), **{name: old[name] for name in same}
    )
