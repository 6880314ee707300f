"""A simulated log of events, in which order, trend and repeats all matter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.advice import entry_point
from .._base.memory import require_memory
from .._base.types import Doubles, Integers, Seed

_START, _DAYS, _DAY = np.datetime64("2025-01-01T00:00:00"), 100, 86_400
_TASTES = 10
_LIFE = 10  # days, the mean age of an item that is chosen for being new
_REASONS = {"taste": 0.35, "trend": 0.2, "sequel": 0.3, "repeat": 0.15}


def _by_taste(rng: np.random.Generator, users: Integers, n_items: int) -> Integers:
    """Return an item for each event. Every tenth suits a user, and the low ones are popular."""
    ranks = (n_items / _TASTES * rng.random(len(users)) ** 2).astype(np.int64)
    return (_TASTES * ranks + users % _TASTES) % n_items


def _by_trend(rng: np.random.Generator, days: Doubles, n_items: int) -> Integers:
    """Return an item for each event. A fifth of the items take turns at being in fashion."""
    fashions = rng.permutation(n_items)[: 1 + n_items // 5]
    turns = (days - rng.exponential(_LIFE, len(days))) * len(fashions) / _DAYS
    return fashions[np.floor(turns).astype(np.int64) % len(fashions)]


@entry_point(module="coreals.datasets")
def event_log(
    n_users: int = 2000, n_items: int = 500, n_events: int = 40_000, *, random_state: Seed = 0
) -> dict[str, NDArray[Any]]:
    """Simulate a hundred days of events.

    An item is chosen because it suits the user's taste, because it is in fashion, because it is the
    sequel of the user's last, or because they have had it before.

    Parameters
    ----------
    n_users, n_items, n_events : int
    random_state : int, Generator, RandomState or None

    Returns
    -------
    dict of ndarray
        The columns "user", "item" and "time", oldest event first. ``fit`` and
        ``pandas.DataFrame`` take it as it is.

    Raises
    ------
    InputError
        If a size is out of range.

    Examples
    --------
    >>> import coreals
    >>> log = coreals.datasets.event_log(300, 100, 3000)
    >>> list(log), len(log["item"])
    (['user', 'item', 'time'], 3000)
    """
    sizes = {"n_users": n_users, "n_items": n_items, "n_events": n_events}
    for name, size in sizes.items():
        check.integer(name, size, 1, 2**31 - 1)
    require_memory(128 * n_events + 16 * (n_users + n_items), "this simulation", "make it smaller")
    rng = np.random.default_rng(check.seed(random_state))
    activity = rng.lognormal(0, 0.8, n_users)
    users = np.sort(rng.choice(n_users, n_events, p=activity / activity.sum()))
    days = _DAYS * rng.random(n_events)
    days = days[np.lexsort((days, users))]
    n_earlier = np.arange(n_events) - np.searchsorted(users, users)
    reasons = rng.choice(list(_REASONS), n_events, p=list(_REASONS.values()))

    items = np.where(
        reasons == "trend", _by_trend(rng, days, n_items), _by_taste(rng, users, n_items)
    )
    sequels, is_sequel = rng.permutation(n_items), reasons == "sequel"
    steps_back = np.where(is_sequel, 1, 1 + (n_earlier * rng.random(n_events)).astype(np.int64))
    is_open = (is_sequel | (reasons == "repeat")) & (n_earlier > 0)
    while len(waiting := np.flatnonzero(is_open)):
        ready = waiting[~is_open[waiting - steps_back[waiting]]]
        earlier = items[ready - steps_back[ready]]
        items[ready] = np.where(is_sequel[ready], sequels[earlier], earlier)
        is_open[ready] = False

    order = np.argsort(days)
    times = _START + (_DAY * days[order]).astype("timedelta64[s]")
    return {"user": users[order], "item": items[order], "time": times}
