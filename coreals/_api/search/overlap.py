"""Keeping validation ratings out of the trials, where the user's ratings hold them too."""

from typing import Any

import numpy as np

from ..._backends.problem import ids_of
from ..._base.advice import spell, warn
from ..._base.errors import InputError
from ..._base.types import Doubles, Pair
from ..._data.events import times_of
from ..._data.ratings import Ratings
from ..._evaluation.held_out import HeldOut, as_interactions
from ..._kernels.sparse import locate
from ..._train.outcome import ids_with_features
from ..features import in_order_of

_MOST_REPEATS = 0.9  # of events without times; a larger share that is in both must be copies


def _instants(ratings: Ratings) -> Doubles | None:
    if ratings.timestamps is None:
        return None
    return times_of(ratings, "validation").unit.instants(ratings.timestamps)


def apart_from(validation: Ratings, ratings: Ratings, options: dict[str, Any]) -> Ratings:
    """Return the ratings for the trials: all but those of which the validation has copies.

    An implicit event may rightly repeat an earlier pair. Its time shows that it is no copy, and it
    is left out of the metrics as in ``evaluate``.
    """
    features = Pair(options.get("user_features"), options.get("item_features"))
    ids = Pair(*map(ids_with_features, ids_of(ratings), in_order_of(features, ids_of(ratings))))
    held_out = HeldOut(validation, ids, "validation", Pair(*ratings.shape))
    own = as_interactions(ratings)
    is_in_both = held_out.in_training(own)
    rows = held_out.users.repeat(np.diff(validation.matrix.indptr))[is_in_both]
    columns = held_out.items[validation.matrix.indices[is_in_both]]
    copies, _ = locate(own.indptr, own.indices, rows, columns)

    if options["feedback"] == "implicit" or validation._follows_training:
        our_times, their_times = _instants(ratings), _instants(validation)
        if our_times is not None and their_times is not None:
            copies = copies[our_times[copies] == their_times[is_in_both]]
        elif is_in_both.mean() <= _MOST_REPEATS:
            copies = copies[:0]
    if len(copies) == 0:
        held_out.count_overlap(own)
        return ratings
    if len(copies) == len(ratings):
        raise InputError(
            f"every rating is in {spell('validation')} too, which leaves none to train on"
        )
    warn(
        f"{len(copies):,} of the {len(held_out):,} validation ratings are in the training ratings "
        "too; they are held out of the trials, and only the final fit has them"
    )
    keep = np.ones(len(ratings), bool)
    keep[copies] = False
    return ratings._subset(keep)
