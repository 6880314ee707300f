"""Splitting ratings into training and held-out parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.problem import ids_of
from .._base import checks as check
from .._base.advice import entry_point, setting
from .._base.errors import InputError
from .._base.types import Integers, Seed
from .._data.convert import as_ratings
from .._data.events import keep_events, order_of, times_of, users_of_pairs
from .._data.ratings import Ratings
from .._problem.sketch import sketch_size
from .held_out import HeldOut, as_interactions

SPLITS = ("random", "per-user", "leave-one-out", "leave-last-out", "temporal", "users", "items")
BY_TIME = ("leave-last-out", "temporal")
#: Those in which what is held out of one user says nothing of what must be held out of another.
USER_BY_USER = ("random", "per-user", "leave-one-out", "users")
_TAKE_NO_SHARE = ("leave-one-out", "leave-last-out")


def _at_random(n: int, share: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    is_test = np.zeros(n, bool)
    is_test[rng.choice(n, int(sketch_size(share, n)), replace=False, shuffle=False)] = True
    return is_test


def _whole_rows(owners: NDArray[Any], share: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Return which are the ratings of a share of the users or items that have any."""
    distinct = np.flatnonzero(np.bincount(owners))
    return np.isin(owners, distinct[_at_random(len(distinct), share, rng)])


def _last_of_each_user(
    ratings: Ratings, order_by: list[Any], sizes: Integers | int
) -> NDArray[np.bool_]:
    """Return which are each user's last ``sizes`` in that order, leaving one for training."""
    indptr = ratings.matrix.indptr
    counts = np.diff(indptr)
    order = np.lexsort([*order_by, users_of_pairs(ratings)])
    first_held = indptr[1:] - np.minimum(sizes, counts - 1)
    is_test = np.zeros(len(ratings), bool)
    is_test[order] = np.arange(len(ratings)) >= np.repeat(first_held, counts)
    return is_test


def _latest(times: NDArray[Any], share: float) -> NDArray[np.bool_]:
    """Return which are the latest: about that share, with equal times kept together."""
    first = len(times) - int(sketch_size(share, len(times)))
    cut = np.partition(times, first)[first]
    return times >= cut if cut > times.min() else times > cut


def _cut_in_time(ratings: Ratings, share: float) -> tuple[Ratings, Ratings]:
    """Return the earlier events and the later. A later repeat of a pair stays out of training."""
    later = _latest(times_of(ratings, "a temporal split").timestamps, share)
    _require_two_parts(later, "temporal")
    test = keep_events(ratings, later)
    test._follows_training = True
    return keep_events(ratings, ~later), test


def _require_two_parts(is_test: NDArray[np.bool_], method: str) -> None:
    if is_test.all() or not is_test.any():
        problem = (
            f"a {method} split of these {len(is_test):,} ratings leaves one of its parts empty"
        )
        raise InputError(problem)


@entry_point()
def split(
    R: Any, method: str = "random", *, test_size: float | None = None, random_state: Seed = 0
) -> tuple[Ratings, Ratings]:
    """Split ratings into a part to train on and a part to test on.

    Parameters
    ----------
    R : anything that ``fit`` takes
    method : {"random", "per-user", "leave-one-out", "leave-last-out", "temporal", "users", "items"}
        What is held out: a share of all ratings, a share of each user's, one of each user's, each
        user's latest, or the latest share of all. The per-user methods leave every user a training
        rating. "temporal" keeps ratings of the same time together, and puts each repeat of a pair
        on its own side of the cut. "users" and "items" hold out all the ratings of a share of them.
    test_size : float, optional
        That share; by default 0.2.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    train, test : Ratings
        Both keep every id, and their own weights and timestamps. A row of weight 0 is the same as
        none, and is in neither.

    Raises
    ------
    InputError
        If the method needs times that the ratings lack, or a part would be empty.

    Examples
    --------
    >>> import coreals, numpy as np
    >>> [len(part) for part in coreals.split(np.full((10, 5), 3), "leave-one-out")]
    [40, 10]
    """
    check.choice("method", method, SPLITS)
    if method in _TAKE_NO_SHARE and test_size is not None:
        check.refuse_unused("test_size", test_size, f"with {setting('method', method)}")
    share = 0.2 if test_size is None else check.fraction("test_size", test_size)
    if share == 1:
        check.refuse("test_size", test_size, "below 1")
    rng = np.random.default_rng(check.seed(random_state))
    ratings = as_ratings(R, "R")
    n = len(ratings)

    if method == "random":
        is_test = _at_random(n, share, rng)
    elif method == "per-user":
        sizes = sketch_size(share, np.diff(ratings.matrix.indptr))
        is_test = _last_of_each_user(ratings, [rng.random(n)], sizes)
    elif method == "users":
        is_test = _whole_rows(users_of_pairs(ratings), share, rng)
    elif method == "items":
        is_test = _whole_rows(ratings.matrix.indices, share, rng)
    elif method == "leave-one-out":
        is_test = _last_of_each_user(ratings, [rng.random(n)], 1)
    elif method == "leave-last-out":
        order_of(ratings, f"a {method} split")  # it refuses ratings that have none
        is_test = _last_of_each_user(ratings, [rng.random(n), ratings._timestamps], 1)
    else:
        return _cut_in_time(ratings, share)
    _require_two_parts(is_test, method)
    return ratings._subset(~is_test), ratings._subset(is_test)


def for_a_sample_of_users(
    ratings: Ratings, test: Ratings, n_users: int, seed: int
) -> tuple[Ratings, Ratings]:
    """Return a split that holds out only some users' part of ``test``, and so trains on more."""
    counts = np.diff(test.matrix.indptr)
    users = np.random.default_rng(seed).permutation(np.flatnonzero(counts))[:n_users]
    test = test._subset(np.isin(np.arange(len(counts)), users).repeat(counts))
    is_test = HeldOut(ratings, ids_of(test), "R").in_training(as_interactions(test))
    return ratings._subset(~is_test), test
