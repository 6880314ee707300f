"""How long and how many the descent steps of a sweep are. docs/method.md gives the reasoning."""

from typing import NamedTuple

from .._model.sweep import Sweep
from .._problem.losses import Loss
from .._problem.methods import Method
from .._problem.units import Units

_EARLY_SWEEPS = 8
_SMALL_GAIN = 0.15  # of a row's objective
_NOISY = 0.2  # the least fraction of the ratings' variance that a fit to noisy data leaves


class Pace(NamedTuple):
    """The fields of ``Step`` that set the length of the descent steps, and when they end."""

    relaxation: float = 1.0
    small_gain: float = 0.0


def _is_early_and_noisy(n_sweeps: int, rmse: float, loss: Loss, units: Units) -> bool:
    """Return whether precision would be wasted, since the other side is about to change.

    Where the signal is strong the rows' systems are ill conditioned, and a small gain in one step
    may hide a large one in the next.
    """
    is_noisy = rmse**2 > _NOISY * (units.scale * units.spread) ** 2
    return is_noisy and n_sweeps < _EARLY_SWEEPS and not loss.covers_all_cells


def pace(previous: Sweep | None, method: Method, loss: Loss, units: Units) -> Pace:
    """Return the pace of the sweep after ``previous``, or of the first.

    Overshooting speeds up the slow tail of ALS, but wastes the large gains of its start.
    """
    if not method.overshoots:
        return Pace()
    if previous is None:
        return Pace(small_gain=0.0 if loss.covers_all_cells else _SMALL_GAIN)
    n_sweeps = previous.sweep
    if _is_early_and_noisy(n_sweeps, previous.rmse, loss, units):
        return Pace(min(0.85 + 0.3 * n_sweeps, 1.7), _SMALL_GAIN)
    return Pace(min(1 + 0.15 * n_sweeps, 1.5))


def is_worth_balancing(n_sweeps: int, rmse: float, loss: Loss, units: Units) -> bool:
    """Return whether to balance after this many sweeps, of which the last left this error."""
    if not loss.drifts:
        is_power_of_two = n_sweeps.bit_count() == 1
        return is_power_of_two
    return n_sweeps % 2 == 1 or not _is_early_and_noisy(n_sweeps, rmse, loss, units)
