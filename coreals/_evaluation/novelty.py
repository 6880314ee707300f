"""Metrics apart for the ratings of known users and items, of new items, and of new users."""

import numpy as np

from .._data.ratings import Ratings
from .._model.diversity import Diversity
from .._model.state import State
from .._problem.rows import Interactions
from .held_out import HeldOut
from .ranking import list_metrics


def metrics_by_group(
    state: State,
    test: Ratings,
    held_out: HeldOut,
    seen: Interactions | None,
    k: int,
    least: float | None,
    diversity: Diversity | None,
) -> dict[str, dict[str, float]]:
    """New items are ranked among themselves, and otherwise known items among themselves."""
    counts, matrix = state.data.counts, test.matrix
    is_new_user = ((held_out.users < 0) | (counts.users[held_out.users] == 0)).repeat(
        np.diff(matrix.indptr)
    )
    is_new_item = ((held_out.items < 0) | (counts.items[held_out.items] == 0))[matrix.indices]
    groups = {
        "known": (~is_new_user & ~is_new_item, counts.items > 0),
        "new items": (is_new_item, counts.items == 0),
        "new users": (is_new_user & ~is_new_item, counts.items > 0),
    }
    results = {}
    for name, (is_in_group, is_candidate) in groups.items():
        if not is_in_group.any():
            continue
        part = HeldOut.for_model(test._subset(is_in_group), state, "test")
        metrics = part.errors(state.scorer) if "rmse" in state.loss.metrics else {}
        if is_candidate.any() and part.is_relevant(seen, least).any():
            relevant = part.relevant(seen, least)
            among = np.flatnonzero(is_candidate)
            metrics |= list_metrics(state.scorer, relevant, k, among, diversity)
        results[name] = metrics
    return results
