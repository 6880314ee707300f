"""The factors that the first sweep starts from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.base import Side
from .._backends.problem import Problem
from .._base import checks as check
from .._base.advice import spell
from .._base.errors import InputError
from .._base.types import Pair, Reals
from .._data.ids import IdIndex
from .._kernels.buffers import aligned
from .._model.model import Model
from .._model.parameters import Parameters
from .._problem.config import Config, solver_of
from .._problem.methods import Solver
from .._problem.units import Units
from .axes import rotate_toward
from .features import MappedSide, maps_of


def kind_of_start(init: Any) -> str:
    """Return the word by which ``Config.init`` records it."""
    if isinstance(init, str):
        return check.choice("init", init, ("auto", "uniform"))
    return "model" if isinstance(init, Model) else "array"


def resumed_penalty(init: Any) -> float | None:
    """Return the penalty for each row at which a warm start's automatic penalty ended."""
    if not isinstance(init, Model):
        return None
    if init.config.reg == "auto" and init._state.loss.adapts_penalty:
        return init.history[init.best_sweep - 1].penalty_per_row
    return None


def _given_items(init: Any, shape: tuple[int, int]) -> Reals:
    array = np.asarray(init)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        allowed = f"'auto', 'uniform', a Model, or an array of items by rank, {shape}"
        check.refuse("init", init if array.ndim == 0 else (array.dtype.name, array.shape), allowed)
    if not np.isfinite(array).all() or np.ma.is_masked(init):
        raise InputError("init must be finite; got an array with NaN, infinite or masked entries")
    if not array.any():
        raise InputError("init must not be all zero, since no sweep can move from there")
    return array


def _carry_over(
    side: Side,
    ids: IdIndex,
    unrated: NDArray[np.bool_],
    old: Parameters,
    old_ids: IdIndex,
    units: Units,
) -> None:
    """Copy the rows that the old model knows. Zeros cannot start a row that now has ratings."""
    places = old_ids.match(ids)
    known = places >= 0
    if not known.any():
        raise InputError(
            f"{spell('init')} is a model of other {ids.kind}s: in it {old_ids}, but here {ids}"
        )
    useful = known & (np.asarray(old.factors.any(axis=1))[places] | unrated)
    side.factors[useful] = old.factors[places[useful]] / units.root
    if side.bias is not None:
        side.bias[known] = old.bias[places[known]] / units.scale


def _zeros(size: int, config: Config) -> Side:
    bias = np.zeros(size, config.dtype) if config.biases else None
    return Side(aligned((size, config.rank), config.dtype), bias)


def with_map(side: Side, features: Any, config: Config) -> Side:
    """Return the side with a map of zeros, if it has a matrix of features."""
    if features is None:
        return side
    return MappedSide(side.factors, side.bias, _zeros(features.shape[1], config))


def _draw(factors: Reals, problem: Problem, config: Config) -> None:
    """Uniformly, which is several times faster than normally; in float32 for either precision."""
    draws = factors if factors.dtype == np.float32 else np.empty(factors.shape, np.float32)
    np.random.default_rng(config.random_state).random(dtype=np.float32, out=draws)
    if not config.nonnegative:
        draws -= 0.5
    size = 2 * problem.units.spread**0.5 / config.rank**problem.loss.start_exponent
    np.multiply(draws, size, out=factors, dtype=config.dtype)


def start(init: Any, problem: Problem, config: Config) -> Pair[Side]:
    """Return the users' and the items' parameters, in the fit's units."""
    ids, sizes, units = problem.ids, problem.sizes, problem.units
    users, items = _zeros(ids.users.size, config), _zeros(ids.items.size, config)
    if config.init == "array":
        items.factors[:] = _given_items(init, items.factors.shape) / np.float64(units.root)
    elif config.init == "uniform":
        rng = np.random.default_rng(config.random_state)
        items.factors[:] = rng.random(items.factors.shape) / units.root
    else:
        _draw(items.factors, problem, config)
    if config.init == "model":
        if init.config.rank != config.rank:
            allowed = f"{init.config.rank}, that of the model in {spell('init')}"
            check.refuse("rank", config.rank, allowed)
        old = init._state
        _carry_over(users, ids.users, sizes.users.counts == 0, old.users, old.ids.users, units)
        _carry_over(items, ids.items, sizes.items.counts == 0, old.items, old.ids.items, units)
    return Pair(users, items)


def return_to_basis(old: Model, problem: Problem, config: Config, sides: Pair[Side]) -> None:
    """Undo the rotations of a warm-started fit, so that its factors resemble the old model's."""
    if solver_of(config) is not Solver.DESCENT:
        return
    places = old._state.ids.items.match(problem.ids.items)
    items = old._state.items.factors[places].astype(config.dtype, copy=False)
    items[places < 0] = 0
    maps = [*maps_of(sides.users), *maps_of(sides.items)]
    rotate_toward(Pair(sides.users.factors, sides.items.factors), items, config.n_threads, maps)
