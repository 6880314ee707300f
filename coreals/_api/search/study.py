"""What a search is given, whether it goes over a grid or lasts for a budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._backends.problem import ids_of
from ..._data.ratings import Ratings
from ..._evaluation.held_out import HeldOut
from ..._problem.methods import METHODS
from ..._problem.options import checked
from ..._problem.rows import Seen


def as_seen(ratings: Ratings) -> Seen:
    matrix = ratings.matrix
    indices = matrix.indices.astype(np.int32, copy=False)
    return Seen(matrix.indptr.astype(np.int64), indices, matrix.data, ratings.weights)


def for_a_sample_of_users(
    ratings: Ratings, test: Ratings, n_users: int, seed: int
) -> tuple[Ratings, Ratings]:
    """Hold out only these users' part of ``test``, so that trials see nearly all the ratings."""
    counts = np.diff(test.matrix.indptr)
    users = np.random.default_rng(seed).permutation(np.flatnonzero(counts))[:n_users]
    test = test._subset(np.isin(np.arange(len(counts)), users).repeat(counts))
    is_held = HeldOut(ratings, ids_of(test), "R").in_training(as_seen(test))
    return ratings._subset(~is_held), test


def learns_its_penalty(options: Mapping[str, Any]) -> bool:
    return METHODS[checked("method", options.get("method", "auto"))].draws


@dataclass(frozen=True)
class Study:
    ratings: Ratings  # for the final fit
    train: Ratings  # for the trials, which are scored on ``held``
    held: HeldOut
    metric: str
    k: int
    relevant_from: float | None
    options: dict[str, Any]  # for every fit
    listed: Mapping[str, list[Any]]  # the values to which the user limits some others
    searches_time: bool
