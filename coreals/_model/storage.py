"""The model file, whose contents are also what a pickle holds. docs/formats.md describes it."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.container import Arrays, Container, Header
from .._base.types import Pair
from .._data.id_types import from_json, to_json
from .._data.ids import IdIndex
from .._problem.config import Config, loss_of, takes, with_newer_options_off
from .._problem.decay import Decay
from .._problem.event_log import EventLog
from .._problem.rows import Counts, Interactions
from .._problem.times import unix_or_plain
from . import schema
from .parameters import Parameters
from .prior import LearntPrior, Prior
from .state import State
from .stored_features import features_from_file, features_to_file
from .sweep import Sweep, penalty_shape
from .training_data import TrainingData


def _from_format_1(header: Header) -> Header:
    """Format 2 added the option n_partitions, and may hold counts in place of the ratings."""
    return header | {"config": {"n_partitions": None} | header["config"]}


def _from_format_2(header: Header) -> Header:
    """Format 3 added ids of other types than integers and strings, and lenient indexes."""
    return header | {"lenient": []}


def _from_format_3(header: Header) -> Header:
    """Format 4 added the discount, neighbours and time decay."""
    added = {"mean_discount": 1.0, "newest": None, "neighbour_scale": None}
    return header | added | {"config": with_newer_options_off(header["config"])}


def _from_format_4(header: Header) -> Header:
    """Format 5 added features."""
    added: Header = {"features": {}, "resemblance_scale": None}
    return header | added | {"config": with_newer_options_off(header["config"])}


def _from_format_5(header: Header) -> Header:
    """Format 6 added the priors that a sampler has learnt."""
    return header | {"learnt_priors": {}}


def _from_format_6(header: Header) -> Header:
    """Format 7 gave each term a section, and added the unit of the times and of the weights."""
    terms = {
        "popularity": {},
        "content": {"scale": header["resemblance_scale"]},
        "neighbours": {"fixed_scale": header["neighbour_scale"]},
    }
    decay = None
    if header["newest"] is not None:
        unit = unix_or_plain(header["newest"])
        now = float(unit.instants(np.array(header["newest"])))
        decay = Decay.of(header["config"]["half_life"], now, unit).to_file()
    return header | {"terms": terms, "decay": decay, "weight_unit": 1.0, "fitted_shape": None}


def _from_format_7(header: Header) -> Header:
    """Format 8 added the horizon and the events."""
    return header | {"config": with_newer_options_off(header["config"]), "events": None}


def _from_format_8(header: Header) -> Header:
    """Format 9 added how the cells of features are read, their strength, and the newcomers."""
    features, terms = {}, dict(header["terms"])
    for kind, side in header["features"].items():
        columns = [
            column | {"notation": {"unit": ""}, "literal": True} for column in side["columns"]
        ]
        features[kind] = side | {"columns": columns, "strength": 1.0}
    if "content" in terms:
        terms["content"] = terms["content"] | {"weight": 0.5, "standardizes": False}
    return header | {"features": features, "terms": terms}


def _from_format_9(header: Header) -> Header:
    """Format 10 added the option neighbour_discount."""
    return header | {"config": with_newer_options_off(header["config"])}


_MIGRATIONS = (
    _from_format_1,
    _from_format_2,
    _from_format_3,
    _from_format_4,
    _from_format_5,
    _from_format_6,
    _from_format_7,
    _from_format_8,
    _from_format_9,
)
MODEL_FILE = Container("model", b"\x89coreals", _MIGRATIONS)


def _arrays_of_ratings(kept: Interactions | Counts) -> dict[str, Any]:
    if isinstance(kept, Counts):
        return {f"counts_{name}": array for name, array in kept._asdict().items()}
    return {
        "seen_indptr": kept.indptr,
        "seen_indices": kept.indices,
        "seen_values": kept.values,
        "seen_weights": kept.weights,
    }


def _ratings_from(arrays: Arrays) -> Interactions | Counts:
    if "seen_indptr" not in arrays:
        counts = arrays["counts_users"], arrays["counts_items"], arrays["counts_liked"]
        return Counts(*counts, arrays.get("counts_liked_weights"))
    parts = arrays["seen_indptr"], arrays["seen_indices"], arrays["seen_values"]
    return Interactions(*parts, arrays.get("seen_weights"))


def to_contents(state: State) -> tuple[Header, Arrays]:
    arrays = {
        "user_factors": state.users.factors,
        "user_bias": state.users.bias,
        "item_factors": state.items.factors,
        "item_bias": state.items.bias,
        "pending": state.pending,
        **_arrays_of_ratings(state.data.kept),
    }
    terms = {}
    for term in state.terms:
        terms[term.name], more = term.to_file()
        arrays |= more
    events = None
    if state.events is not None:
        events, more = state.events.to_file()
        arrays |= more
    features, learnt_priors = {}, {}
    for index, prior in zip(state.ids, state.priors, strict=True):
        if prior.features is not None:
            features[index.kind], more = features_to_file(index.kind, prior.features)
            arrays |= more
        learnt, more = prior.to_file()
        if learnt is not None:
            learnt_priors[index.kind] = learnt
            arrays |= {f"{index.kind}_prior_{name}": array for name, array in more.items()}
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
        "alpha": state.loss.alpha,
        "mean_discount": state.loss.mean_discount,
        "decay": None if state.decay is None else state.decay.to_file(),
        "weight_unit": state.weight_unit,
        "fitted_shape": list(state.fitted_shape),
        "features": features,
        "learnt_priors": learnt_priors,
        "terms": terms,
        "events": events,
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


def _prior_from(kind: str, header: Header, arrays: Arrays, config: Config, last: Sweep) -> Prior:
    features = None
    if kind in header["features"]:
        features = features_from_file(kind, header["features"][kind], arrays)
    if takes(config.method, "reg"):
        shape = penalty_shape(last)
        return Prior(features=features, shape=shape)
    own = {name.removeprefix(f"{kind}_prior_"): array for name, array in arrays.items()}
    return LearntPrior.from_file(header["learnt_priors"][kind], own, features, config.rank)


def from_contents(header: Header, arrays: Arrays) -> State:
    """Return the state, or raise an error such as ValueError if the contents make none."""
    config = schema.from_file(Config, header["config"])
    ids = Pair(_ids_from("user", header, arrays), _ids_from("item", header, arrays))
    loss = loss_of(config, header["alpha"], float(header["mean_discount"]))
    history = tuple(schema.from_file(Sweep, each) for each in header["history"])
    last = history[header["best_sweep"] - 1]
    shape = ids.users.size, ids.items.size
    events = header["events"] and EventLog.from_file(header["events"], arrays, shape)
    state = State(
        config=config,
        events=events,
        ids=ids,
        users=Parameters(arrays["user_factors"], arrays["user_bias"]),
        items=Parameters(arrays["item_factors"], arrays["item_bias"]),
        global_mean=float(header["global_mean"]),
        loss=loss,
        data=TrainingData(_ratings_from(arrays), ids.items.size, loss),
        priors=Pair(*(_prior_from(index.kind, header, arrays, config, last) for index in ids)),
        history=history,
        best_sweep=header["best_sweep"],
        stop_reason=header["stop_reason"],
        pending=arrays["pending"].astype(np.float64) if "pending" in arrays else None,
        decay=None if header["decay"] is None else Decay.from_file(header["decay"]),
        weight_unit=float(header["weight_unit"]),
        fitted_shape=Pair(*map(int, header["fitted_shape"] or shape)),
    )
    if not _is_consistent(state, arrays):
        raise ValueError("its arrays do not fit together")
    inputs, sections = state.term_inputs, header["terms"]
    terms = (kind.from_file(inputs, sections[kind.name], arrays) for kind in state.wanted_terms)
    return replace(state, terms=tuple(terms))


def _expected_arrays(state: State, n_ratings: int) -> dict[str, tuple[Any, tuple[int, ...]]]:
    """Return the dtype and the shape of each array that the file may have."""
    n_users, n_items = state.ids.users.size, state.ids.items.size
    rank, real = state.config.rank, state.config.dtype
    return {
        "user_factors": (real, (n_users, rank)),
        "user_bias": (real, (n_users,)),
        "item_factors": (real, (n_items, rank)),
        "item_bias": (real, (n_items,)),
        "seen_indptr": (np.int64, (n_users + 1,)),
        "seen_indices": (np.int32, (n_ratings,)),
        "seen_values": (real, (n_ratings,)),
        "seen_weights": (real, (n_ratings,)),
        "counts_users": (np.int64, (n_users,)),
        "counts_items": (np.int64, (n_items,)),
        "counts_liked": (np.int64, (n_items,)),
        "counts_liked_weights": (np.float64, (n_items,)),
    }


def _is_csr(seen: Interactions, n_columns: int) -> bool:
    return (
        (seen.indptr[0], seen.indptr[-1]) == (0, len(seen.indices))
        and bool((np.diff(seen.indptr) >= 0).all())
        and bool(0 <= seen.indices.min() <= seen.indices.max() < n_columns)
    )


def _is_consistent(state: State, arrays: Arrays) -> bool:
    """Return whether the parts fit together. A checksum shows only that none was damaged."""
    kept = state.data.kept
    expected = _expected_arrays(state, len(arrays.get("seen_indices", ())))
    return (
        all(
            (arrays[name].dtype, arrays[name].shape) == expected[name]
            for name in arrays.keys() & expected
        )
        and (isinstance(kept, Counts) or _is_csr(kept, state.ids.items.size))
        and (state.pending is None or state.pending.shape == (state.ids.items.size,))
        and 1 <= state.best_sweep <= len(state.history)
        and (state.loss.alpha is not None) == state.loss.covers_all_cells
        and (state.decay is not None) == (state.config.half_life is not None)
        and (state.events is not None or state.config.horizon is None)
    )


def write(state: State, path: str | os.PathLike[str]) -> None:
    MODEL_FILE.write(path, *to_contents(state))


def read(path: str | os.PathLike[str], mapped: bool) -> State:
    header, arrays = MODEL_FILE.read(path, mapped)
    try:
        return from_contents(header, arrays)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise MODEL_FILE.invalid(path, repr(error)) from error


def to_pickle(state: State) -> dict[str, Any]:
    header, arrays = to_contents(state)
    return {"format": MODEL_FILE.format, "header": header, "arrays": arrays}


def from_pickle(saved: dict[str, Any]) -> State:
    if "format" in saved:
        header = MODEL_FILE.migrated(saved["header"], saved["format"], "the pickle")
        return from_contents(header, saved["arrays"])
    # The first releases pickled their private record, whose attributes are these.
    old = vars(saved["_state"])
    ids, loss = Pair(*old["ids"]), loss_of(old["config"], old["alpha"])
    last = old["history"][old["best_sweep"] - 1]
    prior = Prior(shape=penalty_shape(last))
    same = "config", "users", "items", "global_mean", "history", "best_sweep", "stop_reason"
    state = State(
        ids=ids,
        loss=loss,
        data=TrainingData(old["ratings"], ids.items.size, loss),
        priors=Pair(prior, prior),
        fitted_shape=Pair(ids.users.size, ids.items.size),
        pending=None if old.get("pending") is None else old["pending"].astype(np.float64),
        **{name: old[name] for name in same},
    )
    return state.with_fitted_terms()
