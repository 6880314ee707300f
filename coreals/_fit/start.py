"""The factors that the first sweep starts from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.types import Reals
from .._config import Config
from .._data.ids import IdIndex
from .._kernels.buffers import aligned
from .._model.model import Model
from .._model.state import Parameters
from ..backends import Side
from .problem import Problem
from .units import Units


def init_kind(init: Any) -> str:
    if isinstance(init, str):
        return check.choice("init", init, ("auto", "uniform"))
    return "model" if isinstance(init, Model) else "array"


def resumed_penalty(init: Any) -> float | None:
    """Where a warm start's ``reg="auto"`` ended."""
    if isinstance(init, Model) and init.config.reg == "auto" and not init.config.implicit:
        return init.history[init.best_sweep - 1].penalty_per_row
    return None


def _given_items(init: Any, shape: tuple[int, int]) -> Reals:
    array = np.asarray(init)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        allowed = f"'auto', 'uniform', a Model, or an array of items by rank, {shape}"
        check.refuse("init", init if array.ndim == 0 else (array.dtype.name, array.shape), allowed)
    if not np.isfinite(array).all() or np.ma.is_masked(init):
        raise ValueError("init must be finite; got an array with NaN, infinite or masked entries")
    if not array.any():
        raise ValueError("init must not be all zero, since no sweep can move from there")
    return array


def _carry_over(
    side: Side,
    ids: IdIndex,
    old_ids: IdIndex,
    old: Parameters,
    unrated: NDArray[np.bool_],
    units: Units,
) -> None:
    """Copy the rows that the old model knows. Zeros cannot start a row that now has ratings."""
    places = old_ids.match(ids)
    known = places >= 0
    if not known.any():
        raise ValueError(f"init is a model of other {ids.kind}s: in it {old_ids}, but here {ids}")
    useful = known & (np.asarray(old.factors.any(axis=1))[places] | unrated)
    side.factors[useful] = old.factors[places[useful]] / units.root
    if side.bias is not None:
        side.bias[known] = old.bias[places[known]] / units.scale


def start(init: Any, problem: Problem, config: Config) -> tuple[Side, Side]:
    """Return the users' and the items' parameters, in standardized units."""
    units = problem.units
    users, items = (
        Side(
            aligned((size, config.rank), config.dtype),
            np.zeros(size, config.dtype) if config.biases else None,
        )
        for size in (ids.size for ids in problem.ids)
    )
    if config.init == "array":
        items.factors[:] = _given_items(init, items.factors.shape) / np.float64(units.root)
        return users, items

    rng = np.random.default_rng(config.random_state)
    if config.init == "uniform":
        items.factors[:] = rng.random(items.factors.shape) / units.root
        return users, items

    # Uniform, as it is drawn several times faster than normal; in float32 for either precision.
    draws = rng.random(items.factors.shape, np.float32)
    draws -= 0 if config.nonnegative else 0.5
    size = 2 * units.spread**0.5 / config.rank ** (0.5 if config.implicit else 0.25)
    np.multiply(draws, size, out=items.factors, dtype=config.dtype)
    if config.init == "model":
        if init.config.rank != config.rank:
            check.refuse("rank", config.rank, f"{init.config.rank}, that of the model in init")
        old, unrated = init._state, [sizes.counts == 0 for sizes in problem.sizes]
        _carry_over(users, problem.ids[0], old.ids[0], old.users, unrated[0], units)
        _carry_over(items, problem.ids[1], old.ids[1], old.items, unrated[1], units)
    return users, items
