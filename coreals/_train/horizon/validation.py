"""The latest events of a log, held out in the shape of the task that a horizon sets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import USERS, Doubles, Integers
from ..._data.events import keep_events, order_of, pairs_of_events, users_of_pairs
from ..._data.ratings import Ratings
from ..._model.scorer import ScoredSide, Scorer
from ..._model.solving import solution_for
from ..._model.state import State
from ..._model.update import merge_interactions, update
from ..._problem.event_log import EventLog
from ..._problem.horizon import length_of_horizon, period_starts
from ..._problem.rows import Interactions, entries_between

_MOST_SCORES = 3e8  # in ranking the items once for all the examples
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 2000, 16_000
_MOST_OF_A_USER = 32  # examples in a period; fewer if their histories would then exceed:
_MOST_HISTORY = 20_000
_FOLD_IN_STEPS = 4

#: It fits the factors and the terms, without their weights, to some ratings and their log.
FitTerms = Callable[[Ratings, EventLog], State]


class Examples(NamedTuple):
    """Requests that a model could have been given at one time, and what then happened."""

    scorer: Scorer  # with a user for each request
    rows: Integers  # for each item that followed, its request; they rise
    items: Integers
    visitors: Doubles  # how much each item was chosen by users who had no events before

    @property
    def n_requests(self) -> int:
        return len(self.scorer.users.bias)


def _shares_by_item(log: EventLog, n_items: int) -> Doubles:
    """Return the items' totals, in which each user of the log counts once."""
    return np.bincount(log.items, 1 / np.diff(log.indptr)[log.users], n_items).astype(np.float64)


def _examples(
    state: State,
    side: ScoredSide,
    known: tuple[Interactions, EventLog],
    later: EventLog,
    visitors: EventLog,
) -> Examples:
    """Return them for users who have these factors and histories, and then the ``later`` events."""
    n_items = state.ids.items.size
    scorer = replace(state.scorer, users=side, histories=known[0], events=known[1])
    rows, items = np.divmod(np.unique(later.users * n_items + later.items), n_items)
    return Examples(scorer, rows, items, _shares_by_item(visitors, n_items))


def _for_stored_users(
    state: State, later: EventLog, most: int, rng: np.random.Generator
) -> Examples:
    """Return one request at the model's own time, for each of a sample of the later users."""
    assert state.events is not None
    is_known = np.diff(state.events.indptr)[: later.n_users] > 0
    users = np.flatnonzero(is_known & (np.diff(later.indptr) > 0))
    users = np.sort(rng.permutation(users)[:most])
    side = ScoredSide(state.users.factors[users], state.users.bias[users])
    known = state.interactions.take(users), state.events.take(users)
    return _examples(state, side, known, later.take(users), later.subset(~is_known[later.users]))


def _sample_of_baskets(
    log: EventLog, is_wanted: NDArray[np.bool_], most: int, rng: np.random.Generator
) -> Integers:
    """Return where some of the wanted baskets begin, with few of any one user."""
    starts = np.unique(log.baskets.starts[is_wanted])
    users = log.users[starts]
    allowed = (_MOST_HISTORY // np.diff(log.indptr)[users]).clip(1, _MOST_OF_A_USER)
    is_drawn = rng.random(len(starts)) * np.bincount(users)[users] < allowed
    return np.sort(rng.permutation(starts[is_drawn])[:most])


def _counts_of(log: EventLog, state: State) -> Interactions:
    """Return the events as a model holds its ratings, each with the count of a typical one."""
    assert state.events is not None
    n_items, own = state.ids.items.size, state.interactions.values
    cells, places = np.unique(log.users * n_items + log.items, return_inverse=True)
    typical = own.clip(0).sum() / len(state.events) * log.clock.weight_unit
    counts = (typical * np.bincount(places, log.weights, len(cells))).astype(own.dtype)
    indptr = np.searchsorted(cells // n_items, np.arange(log.n_users + 1))
    return Interactions(indptr, (cells % n_items).astype(np.int32), counts)


def _for_sessions(
    state: State, log: EventLog, span: tuple[float, float], most: int, rng: np.random.Generator
) -> Examples:
    """Return a request just before each of some baskets, as ``recommend_for`` would be given it."""
    assert state.events is not None
    is_within = (span[0] <= log.times) & (log.times < span[1])
    is_first = log.baskets.starts == log.indptr[log.users]
    starts = _sample_of_baskets(log, is_within & ~is_first, most, rng)
    users = log.users[starts]
    before = log.entries(*entries_between(log.indptr[users], starts)).at(state.events.clock.now)
    baskets = log.entries(*entries_between(starts, log.baskets.ends[starts]))
    histories = state.interactions.take(users)
    if len(news := before.subset(before.times >= span[0])):
        histories = merge_interactions(histories, _counts_of(news, state), are_counts=True)
    side = ScoredSide(*solution_for(state, USERS, users, histories, _FOLD_IN_STEPS))
    return _examples(state, side, (histories, before), baskets, log.subset(is_within & is_first))


def _most_examples(ratings: Ratings) -> int:
    return int(np.clip(_MOST_SCORES / ratings.shape[1], _FEWEST_EXAMPLES, _MOST_EXAMPLES))


def _by_period(
    ratings: Ratings, log: EventLog, length: float, fit_terms: FitTerms, rng: np.random.Generator
) -> Iterator[Examples]:
    """Yield those of each of the latest periods. The model is updated from one to the next."""
    starts, times = period_starts(log, length), order_of(ratings, "horizon").instants()
    most = _most_examples(ratings) // len(starts)
    earlier = log.before(starts[0])
    state = fit_terms(keep_events(ratings, times < starts[0]), earlier.at(earlier.times.max()))
    for start, end in zip(starts, [*starts[1:], np.inf], strict=True):
        if length:
            later = log.subset((start <= log.times) & (log.times < end))
            yield _for_stored_users(state, later, most, rng)
        else:
            yield _for_sessions(state, log, (start, end), most, rng)
        if end < np.inf:
            state = update(state, keep_events(ratings, (start <= times) & (times < end)), None)


def _by_user(
    ratings: Ratings, log: EventLog, length: float, fit_terms: FitTerms, rng: np.random.Generator
) -> Iterator[Examples]:
    """Yield those of the last basket of some users, or of their last ``length`` places."""
    most, lasts = _most_examples(ratings), log.last_times(np.inf)
    starts = np.nextafter(lasts - length, np.inf) if length else lasts
    has_earlier = np.bincount(log.users, log.times < starts[log.users], log.n_users) > 0
    chosen = rng.permutation(np.flatnonzero(has_earlier))[:most]
    if len(chosen) == 0:
        return
    starts[~np.isin(np.arange(log.n_users), chosen)] = np.inf
    owners = users_of_pairs(ratings)[pairs_of_events(ratings)]
    earlier = keep_events(ratings, order_of(ratings, "horizon").instants() < starts[owners])
    is_later = log.times >= starts[log.users]
    state = fit_terms(earlier, log.subset(~is_later))
    yield _for_stored_users(state, log.subset(is_later), most, rng)


def held_out_examples(
    ratings: Ratings,
    log: EventLog,
    horizon: float | str,
    fit_terms: FitTerms,
    rng: np.random.Generator,
) -> list[Examples]:
    """Return the examples of each part that is held out. No model has seen what follows them."""
    hold_out = _by_user if log.clock.period is None else _by_period
    return list(hold_out(ratings, log, length_of_horizon(horizon, log), fit_terms, rng))
