"""Splitting ratings into training and held-out parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.types import Integers, Seed
from .._data.convert import as_ratings
from .._data.ratings import Ratings
from ..backends import sketch_size

SPLITS = ("random", "per-user", "leave-one-out", "leave-last-out", "temporal")


def _last_of_each_user(
    ratings: Ratings, order_by: list[NDArray[Any]], sizes: Integers
) -> NDArray[np.bool_]:
    """Each user's last ``sizes`` ratings in that order, always leaving one for training."""
    indptr = ratings.matrix.indptr
    counts = np.diff(indptr)
    order = np.lexsort([*order_by, np.repeat(np.arange(len(counts)), counts)])
    held = np.zeros(len(ratings), bool)
    held[order] = np.arange(len(ratings)) >= np.repeat(
        indptr[1:] - np.minimum(sizes, counts - 1), counts
    )
    return held


def split(
    R: Any, method: str = "random", *, test_size: float | None = None, random_state: Seed = 0
) -> tuple[Ratings, Ratings]:
    """Split ratings into ``(train, test)``. Both keep every id, weight and timestamp.

    Parameters
    ----------
    R : anything that ``fit`` takes
    method : {"random", "per-user", "leave-one-out", "leave-last-out", "temporal"}
        What is held out: a share of all ratings, a share of each user's, one of each user's, each
        user's latest, or the latest share of all. The per-user methods leave every user a training
        rating. "temporal" keeps ratings of the same time together.
    test_size : float, optional
        That share; by default 0.2.
    random_state : int, Generator, RandomState or None

    Examples
    --------
    >>> import numpy as np
    >>> [len(part) for part in split(np.ones((10, 5)), "leave-one-out")]
    [40, 10]
    """
    check.choice("method", method, SPLITS)
    if method.startswith("leave") and test_size is not None:
        check.refuse("test_size", test_size, f"None with method={method!r}")
    share = 0.2 if test_size is None else check.fraction("test_size", test_size)
    if share == 1:
        check.refuse("test_size", test_size, "below 1")
    rng, ratings = np.random.default_rng(check.seed(random_state)), as_ratings(R, "R")
    n, times, counts = len(ratings), ratings.timestamps, np.diff(ratings.matrix.indptr)

    if method == "random":
        held = np.zeros(n, bool)
        held[rng.choice(n, int(sketch_size(share, n)), replace=False, shuffle=False)] = True
    elif method in ("per-user", "leave-one-out"):
        sizes = sketch_size(share, counts) if method == "per-user" else np.ones_like(counts)
        held = _last_of_each_user(ratings, [rng.random(n)], sizes)
    elif times is None:
        raise ValueError(
            f"a {method} split needs timestamps: read a table or file with a time column"
        )
    elif method == "leave-last-out":
        held = _last_of_each_user(ratings, [rng.random(n), times], np.ones_like(counts))
    else:
        first = n - int(sketch_size(share, n))
        cut = np.partition(times, first)[first]
        held = times >= cut if cut > times.min() else times > cut
    if held.all() or not held.any():
        raise ValueError(f"a {method} split of these {n:,} ratings leaves one of its parts empty")
    return ratings._subset(~held), ratings._subset(held)
