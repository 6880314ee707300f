"""The features that a fit is given: read for the rated ids, and lined up with them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import adjust, silently, spell, warn, with_remedies
from .._base.errors import InputError
from .._base.types import Pair
from .._data.features.encoding import Features, align_to_ids, checked_types, read_features
from .._data.features.raw import read_raw
from .._data.ids import IdIndex


def _sources(given: Mapping[str, Any]) -> Pair[Any]:
    return Pair(given.get("user_features"), given.get("item_features"))


def check_features(given: Mapping[str, Any]) -> dict[str, str]:
    """Return the stated types. It refuses what it can before the ratings are read."""
    types = checked_types(given.get("feature_types"))
    if types and all(source is None for source in _sources(given)):
        check.refuse_unused("feature_types", types, "without features")
    for source in _sources(given):
        if isinstance(source, str | os.PathLike):
            os.stat(source)
    return types


def read_both(given: Mapping[str, Any], ids: Pair[IdIndex]) -> Pair[Features | None]:
    types = check_features(given)
    both = Pair(
        *(
            None if source is None else read_features(source, index, types)
            for source, index in zip(_sources(given), ids, strict=True)
        )
    )
    names = [name for side in both if side is not None for name in side.encoding.types]
    id_columns = [side.encoding.id_column for side in both if side is not None]
    for name in types:
        if name not in names and name not in id_columns:
            raise InputError(
                f"{spell('feature_types')} names {name!r}, but the features are {names}"
            )
    return both


def _placed(features: Features | None, ids: IdIndex) -> Features | None:
    if features is None:
        return None
    extended, matrix, positions = align_to_ids(features.ids, features.matrix, ids)
    n_matched = int(np.count_nonzero(positions < ids.size))
    key = features.encoding.id_column
    by_key = "" if key is None else f", by their column {key!r}"
    remedy = adjust("name the column of ids in {}", "feature_types")
    if n_matched == 0:
        problem = (
            f"{spell(f'{ids.kind}_features')} match none of the ratings{by_key}: in the features "
            f"{features.ids}, but in the ratings {ids}"
        )
        raise InputError(with_remedies(problem, remedy))
    if n_matched < ids.size / 2:
        warn(f"only {n_matched:,} of the {ids.size:,} {ids.kind}s have features{by_key}")
    return Features(features.encoding, extended, matrix)


def in_order_of(features: Pair[Features | None], ids: Pair[IdIndex]) -> Pair[Features | None]:
    """Return them with a row for each rated id, and then for those that only they have."""
    return Pair(_placed(features.users, ids.users), _placed(features.items, ids.items))


def _n_matched(source: Any, index: IdIndex, types: Mapping[str, str]) -> int:
    try:
        with silently():
            ids = read_raw(source, index, types).ids
    except InputError:
        return 0
    return 0 if ids is None else int(np.count_nonzero(index.match(ids) >= 0))


def by_position(options: dict[str, Any], labels: Pair[Any]) -> dict[str, Any]:
    """Return the options with features that are keyed by a frame's labels keyed by position.

    ``labels`` are None for a side that has none. Features that fit the positions better stay.
    """
    types, keyed = check_features(options), {}
    for kind, source, own in zip(("user", "item"), _sources(options), labels, strict=True):
        if source is None or own is None:
            continue
        positions = IdIndex(kind, len(own))
        try:
            index = IdIndex(kind, len(own), own)
        except InputError:
            warn(f"the labels of X cannot be ids, so the {kind}s' features are matched by position")
            continue
        by_labels, by_positions = (_n_matched(source, each, types) for each in (index, positions))
        if by_labels < max(by_positions, 1):
            continue
        if by_labels == by_positions and index.ids.tolist() != positions.ids.tolist():
            warn(
                f"the {kind}s' features fit the positions in X too, but were matched by its labels"
            )
        features = _placed(read_features(source, index, types), index)
        assert features is not None
        keyed[f"{kind}_features"] = Features(features.encoding, None, features.matrix[: len(own)])
    return options | keyed
