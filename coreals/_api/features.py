"""The features that a fit is given: read before the ratings, and then lined up with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import spell, warn
from .._base.errors import InputError
from .._base.types import Pair
from .._data.features.encoding import Features, align_to_ids, checked_types, read_features
from .._data.ids import IdIndex


def read_both(given: Mapping[str, Any]) -> Pair[Features | None]:
    types = checked_types(given.get("feature_types"))
    sources = {kind: given.get(f"{kind}_features") for kind in ("user", "item")}
    if types and all(source is None for source in sources.values()):
        check.refuse_unused("feature_types", types, "without features")
    both = Pair(
        *(
            None if source is None else read_features(source, kind, types)
            for kind, source in sources.items()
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
    if n_matched == 0:
        raise InputError(
            f"{spell(f'{ids.kind}_features')} match none of the ratings: in the features "
            f"{features.ids}, but in the ratings {ids}"
        )
    if n_matched < ids.size / 2:
        warn(f"only {n_matched:,} of the {ids.size:,} {ids.kind}s have features")
    return Features(features.encoding, extended, matrix)


def in_order_of(features: Pair[Features | None], ids: Pair[IdIndex]) -> Pair[Features | None]:
    """Return them with a row for each rated id, and then for those that only they have."""
    return Pair(_placed(features.users, ids.users), _placed(features.items, ids.items))
