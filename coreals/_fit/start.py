"""The factors that the first sweep starts from."""

from typing import Any

import numpy as np

from .. import _checks as check
from .._config import Config
from .._data.ids import IdIndex
from .._data.ratings import Ratings
from .._model.model import Model
from .._types import Reals
from ..backends import Side
from .implicit import first_size
from .problem import Units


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
    side: Side, ids: IdIndex, old_ids: IdIndex, factors: Reals, bias: Reals, units: Units
) -> None:
    """Copy the rows whose ids the old model knows, but for those in which it learnt nothing."""
    old = old_ids.match(ids)
    if (old < 0).all():
        raise ValueError(f"init is a model of other {ids.kind}s: in it {old_ids}, but here {ids}")
    known = (old >= 0) & np.asarray(factors.any(axis=1))[old]
    side.factors[known] = factors[old[known]] / units.root
    if side.bias is not None:
        side.bias[old >= 0] = bias[old[old >= 0]] / units.scale


def start(init: Any, ratings: Ratings, config: Config, units: Units) -> tuple[Side, Side]:
    """Return the users' and the items' parameters, in standardized units."""
    users, items = (
        Side(
            np.zeros((size, config.rank), config.dtype),
            np.zeros(size, config.dtype) if config.biases else None,
        )
        for size in ratings.shape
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
    size = 2 * units.spread**0.5 / config.rank**0.25
    if config.implicit:
        size = first_size(config, len(draws))
    np.multiply(draws, size, out=items.factors, dtype=config.dtype)
    if config.init == "model":
        if init.config.rank != config.rank:
            check.refuse("rank", config.rank, f"{init.config.rank}, that of the model in init")
        _carry_over(users, ratings._users, init._users, init.user_factors, init.user_bias, units)
        _carry_over(items, ratings._items, init._items, init.item_factors, init.item_bias, units)
    return users, items
