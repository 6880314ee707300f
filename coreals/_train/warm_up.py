"""Cheap work that improves a random start, on the fit's own backend, before the first sweep."""

from dataclasses import replace

import numpy as np

from .._backends.base import Backend, HalfSweep, Side, Step
from .._backends.problem import Problem
from .._base.types import Doubles, Pair
from .._problem.config import Config, method_of
from .als import AlsTrainer
from .axes import orthonormalize, rotate_toward
from .local import make_store
from .penalty import PenaltySchedule

_HIGH_RANK = 128  # from here, a walk costs a small part of a sweep
_WALKS = 2
_OVERWHELMING = 1e8  # a penalty of this many times a row's weight leaves nothing else of its matrix


def _as_auto(config: Config) -> Config:
    return replace(config, method="auto", rate=None, sample_size=None, selection="column")


def as_cheapest(config: Config, backend: Backend) -> Config:
    """Return the options with the method "auto", if the backend has it."""
    return _as_auto(config) if "auto" in backend.methods else config


def _balanced_sweeps(problem: Problem, config: Config, sides: Pair[Side], n_sweeps: int) -> None:
    penalty = PenaltySchedule(config, problem.loss, problem.units, problem.sizes)
    if penalty.level == 0:
        return
    store = make_store(problem, config, sides, penalty.weights)
    trainer = AlsTrainer(store, config, problem.loss, problem.units, problem.sizes, penalty)
    record = None
    for _ in range(n_sweeps):
        record = trainer.sweep(record)
    if not trainer.method.balances:
        trainer.rebalance()
    store.sides()  # which brings them up to date


def quick_sweeps(
    problem: Problem, config: Config, backend: Backend, sides: Pair[Side], n_sweeps: int
) -> None:
    """Sweep ``sides`` in place, by the cheapest method."""
    item_start = sides.items.factors.copy() if method_of(config).needs_warm_start else None
    _balanced_sweeps(problem, as_cheapest(config, backend), sides, n_sweeps)
    if item_start is not None:
        # Core elements depend on the basis, and those of the principal axes make a worse sketch.
        # The other methods of the paper do the same, so that all have one start.
        rotate_toward(Pair(sides.users.factors, sides.items.factors), item_start, config.n_threads)


def _average(half_sweep: HalfSweep, fixed: Side, solved: Side, totals: Doubles) -> None:
    """Set each row to the weighted sum of its entries' factors, divided by its total.

    Under an overwhelming penalty, that is what a half-sweep gives, divided by a constant.
    """
    solved.factors[:] = 0
    penalty = _OVERWHELMING * totals
    half_sweep(
        Step(
            fixed=fixed,
            solved=solved,
            penalty=penalty,
            bias_penalty=0,
            extra_steps=-1,
            on_axes=True,
        )
    )
    solved.factors[:] *= _OVERWHELMING


def _power_iterations(problem: Problem, config: Config, sides: Pair[Side]) -> None:
    """Bring the items near the leading singular vectors of the degree-normalized matrix.

    This is the power method. Each round saves about a sweep, with no work in the rank squared.
    """
    half_sweeps = problem.prepare(config)
    users, items = sides
    user_totals, item_totals = (
        np.maximum(side.counts + side.totals, 1.0) for side in problem.sizes
    )
    length = float(np.linalg.norm(items.factors)) / config.rank**0.5
    for _ in range(_WALKS):
        _average(half_sweeps.users, items, users, user_totals)
        _average(half_sweeps.items, users, items, item_totals)
    users.factors[:] = 0
    items.factors[:] *= np.sqrt(item_totals / item_totals.mean()).astype(config.dtype)[:, None]
    orthonormalize(items.factors, length, config.n_threads)


def fit_without_features(
    problem: Problem, config: Config, backend: Backend, sides: Pair[Side]
) -> None:
    """Run a few sweeps in place, whose factors show how much the features are worth."""
    quick_sweeps(problem, config, backend, sides, n_sweeps=3 if problem.loss.drifts else 2)


def warm_up(problem: Problem, config: Config, backend: Backend, sides: Pair[Side]) -> None:
    if config.init != "auto" or config.nonnegative:
        return
    if problem.loss.drifts and method_of(config).needs_warm_start:
        # A method that does not balance would spend most of its sweeps evening out the two sides.
        quick_sweeps(problem, config, backend, sides, n_sweeps=1)
    elif problem.loss.covers_all_cells and "auto" in backend.methods and config.rank >= _HIGH_RANK:
        _power_iterations(problem, _as_auto(config), sides)
