"""The ratings as the sweep loop sees them, wherever they are held."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.advice import spell
from .._base.errors import InputError
from .._base.types import Pair
from .._data.convert import clues_of, is_private_copy
from .._data.events import times_of, weighed
from .._data.ids import IdIndex
from .._data.logs import log_for_horizon, recent_log
from .._data.mistakes import Clues
from .._data.ratings import Ratings
from .._kernels.sparse import copy_indices
from .._problem.config import Config, loss_of, method_of
from .._problem.decay import Decay, find_fault, warn_of_decay, warn_of_odd_times
from .._problem.digest import digest
from .._problem.event_log import EventLog
from .._problem.losses import Loss, Sample, sample_stride
from .._problem.rows import Counts, Interactions, Sizes, row_totals
from .._problem.units import Units, moments_of, pooled, typical_weight
from .base import Backend, HalfSweep, Rows
from .factor_store import MakeStore, StoringBackend


@dataclass(frozen=True, eq=False)
class Problem:
    ids: Pair[IdIndex]
    loss: Loss
    units: Units
    sizes: Pair[Sizes]
    ratings: Interactions | Counts  # in those units
    prepare: Callable[[Config], Pair[HalfSweep]]
    digest: int | None = None  # of the ratings, if a checkpoint needs it
    decay: Decay | None = None
    weight_unit: float = 1.0  # by which the given weights were divided
    make_store: MakeStore | None = None  # where the workers of a cluster can keep the parameters


class Source(Protocol):
    """Ratings that have been read, by this process or by the workers of a cluster."""

    ids: Pair[IdIndex]
    n_local: int  # the ratings that this process holds
    has_weights: bool
    shares_memory: bool  # with an array that the user still holds

    def clues(self) -> Clues | None:
        """Return what the values suggest; None if the data says itself that it is implicit."""

    def events(self, config: Config) -> EventLog | None:
        """Return the log that the model is to keep, if any."""

    def problem(self, backend: Backend, config: Config, with_digest: bool) -> Problem:
        """Return the problem. It is called once, and lets go of what the fit does not need."""


class LocalSource:
    def __init__(self, ratings: Ratings, given: Any) -> None:
        """``ratings`` are what the user's argument, ``given``, was converted to."""
        self.ratings = ratings
        self.ids = ids_of(ratings)
        self.n_local = len(ratings)
        self.has_weights = ratings.weights is not None
        self.shares_memory = not is_private_copy(ratings, given)

    def clues(self) -> Clues | None:
        return None if self.ratings.feedback == "implicit" else clues_of(self.ratings)

    def events(self, config: Config) -> EventLog | None:
        if config.horizon is None:
            return recent_log(self.ratings, loss_of(config).values_are_counts)
        return log_for_horizon(self.ratings, config.horizon)

    def problem(self, backend: Backend, config: Config, with_digest: bool) -> Problem:
        loss = loss_of(config)
        decay, multipliers = _decay(self.ratings, config.half_life)
        weight_unit = 1.0
        if method_of(config).has_relative_weights and self.ratings.weights is not None:
            weight_unit = typical_weight(self.ratings.weights)
            multipliers = (1 if multipliers is None else multipliers) / weight_unit
        ratings = weighed(self.ratings, loss.values_are_counts, multipliers)
        if not len(ratings):
            raise InputError("R must hold at least one rating; its counts all cancel")
        fingerprint = digest_of(ratings) if with_digest else None
        units, seen = _standardized(ratings, loss, config, overwrite=not self.shares_memory)
        # A converted copy's values are freed before the transpose is made.
        del ratings, self.ratings, multipliers

        n_values = len(seen.values)
        shape = self.ids.users.size, self.ids.items.size
        item_counts = seen.column_counts(shape[1]) if loss.covers_all_cells else None
        sample = Sample.of(seen, item_counts, slice(None, None, sample_stride(n_values)))
        n_active_users = int(np.count_nonzero(np.diff(seen.indptr)))
        n_active_items = shape[1] if item_counts is None else int(np.count_nonzero(item_counts))
        loss = loss.calibrated(sample, n_values, (n_active_users, n_active_items))
        terms = loss.terms(seen, item_counts, config.n_threads)
        rows = both_ways(terms, shape[1], config.n_threads)

        def prepare(wanted: Config) -> Pair[HalfSweep]:
            return Pair(backend.prepare(rows.users, wanted), backend.prepare(rows.items, wanted))

        make_store = (
            partial(backend.make_store, rows) if isinstance(backend, StoringBackend) else None
        )
        sizes = sizes_of(rows)
        return Problem(
            self.ids, loss, units, sizes, seen, prepare, fingerprint, decay, weight_unit, make_store
        )


def _decay(ratings: Ratings, half_life: float | str | None) -> tuple[Decay | None, Any]:
    """Return the decay of a fit, and its weight for each event; or two Nones without any."""
    if half_life is None:
        return None, None
    times = times_of(ratings, spell("half_life"))
    instants = times.instants()
    decay = Decay.of(half_life, float(instants.max()), times.unit)
    warn_of_odd_times(half_life, times)
    if fault := find_fault(decay, instants):
        warn_of_decay(half_life, fault)
    return decay, decay.weights(instants)


def ids_of(ratings: Ratings) -> Pair[IdIndex]:
    return Pair(ratings._users, ratings._items)


def digest_of(ratings: Ratings) -> int:
    matrix = ratings.matrix
    return digest(Interactions(matrix.indptr, matrix.indices, matrix.data, ratings.weights))


def _standardized(
    ratings: Ratings, loss: Loss, config: Config, overwrite: bool
) -> tuple[Units, Interactions]:
    matrix, dtype, n_threads = ratings.matrix, config.dtype, config.n_threads
    weights = None if ratings.weights is None else ratings.weights.astype(dtype)
    units = loss.units(pooled([moments_of(matrix.data, weights, dtype, n_threads)], dtype))
    indices = matrix.indices
    if indices.dtype != np.int32:
        indices = copy_indices(indices, n_threads)
    values = units.standardize(matrix.data, dtype, n_threads, overwrite)
    return units, Interactions(matrix.indptr.astype(np.int64), indices, values, weights)


def sizes_of(rows: Pair[Rows]) -> Pair[Sizes]:
    users, items = rows
    return Pair(Sizes(users.counts, items.column_totals), Sizes(items.counts, users.column_totals))


def both_ways(by_user: Interactions, n_items: int, n_threads: int) -> Pair[Rows]:
    """Return the ratings by user and by item."""
    by_item = by_user.transposed(n_items, n_threads)
    user_totals = row_totals(by_user.indptr, by_user.weights, n_threads)
    item_totals = row_totals(by_item.indptr, by_item.weights, n_threads)
    return Pair(as_rows(by_user, item_totals), as_rows(by_item, user_totals))


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def as_rows(ratings: Interactions, column_totals: NDArray[Any]) -> Rows:
    """Return read-only views, for a backend."""
    weights = None if ratings.weights is None else _read_only(ratings.weights)
    return Rows(
        _read_only(ratings.indptr),
        _read_only(ratings.indices),
        _read_only(ratings.values),
        column_totals,
        weights,
    )
