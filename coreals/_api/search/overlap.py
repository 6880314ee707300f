"""Keeping validation ratings out of the trials, where the user's ratings hold them too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backends.problem import ids_of
from ..._base.advice import spell, warn
from ..._base.errors import InputError
from ..._base.types import Integers, Pair
from ..._data.events import has_times, keep_events, pairs_of_events, times_of
from ..._data.ratings import Ratings
from ..._evaluation.held_out import HeldOut, as_interactions
from ..._train.outcome import ids_with_features
from ..features import in_order_of

_MOST_REPEATS = 0.9  # a larger share of the validation that is in both must be copies


def _timed_copies(ratings: Ratings, validation: Ratings, places: Integers) -> NDArray[np.bool_]:
    """Return which events of the ratings the validation has too, with the same pair and time.

    ``places`` has the place among the ratings of each pair of the validation, or -1.
    """
    ours, theirs = (times_of(each, "validation").instants() for each in (ratings, validation))
    _, ranks = np.unique(np.r_[ours, theirs], return_inverse=True)
    pairs = np.r_[pairs_of_events(ratings), places[pairs_of_events(validation)]]
    events = pairs * (ranks.max() + 1) + ranks
    return np.isin(events[: len(ours)], events[len(ours) :])


def _copies(
    ratings: Ratings, validation: Ratings, places: Integers, may_repeat: bool
) -> NDArray[np.bool_]:
    """Return which events of the ratings are copies of the validation's."""
    if may_repeat and has_times(ratings) and has_times(validation):
        is_copy = _timed_copies(ratings, validation, places)
        if is_copy.any():
            return is_copy
    is_shared = np.zeros(len(ratings), bool)
    if not may_repeat or np.mean(places >= 0) > _MOST_REPEATS:
        is_shared[places[places >= 0]] = True
    return is_shared[pairs_of_events(ratings)]


def apart_from(validation: Ratings, ratings: Ratings, options: dict[str, Any]) -> Ratings:
    """Return the ratings for the trials: all but the events of which the validation has copies.

    An implicit event may rightly repeat an earlier pair. Its time shows that it is no copy, and it
    is left out of the metrics as in ``evaluate``.
    """
    features = Pair(options.get("user_features"), options.get("item_features"))
    ids = Pair(*map(ids_with_features, ids_of(ratings), in_order_of(features, ids_of(ratings))))
    held_out = HeldOut(validation, ids, "validation", Pair(*ratings.shape))
    places = held_out.places_in(as_interactions(ratings))
    may_repeat = options["feedback"] == "implicit" or validation._follows_training
    is_copy = _copies(ratings, validation, places, may_repeat)
    if not is_copy.any():
        held_out.warn_of_overlap(int(np.count_nonzero(places >= 0)))
        return ratings
    if is_copy.all():
        raise InputError(
            f"every rating is in {spell('validation')} too, which leaves none to train on"
        )
    n_copies = len(np.unique(pairs_of_events(ratings)[is_copy]))
    warn(
        f"{n_copies:,} of the {len(held_out):,} validation ratings are in the training ratings "
        "too; they are held out of the trials, and only the final fit has them"
    )
    return keep_events(ratings, ~is_copy)
