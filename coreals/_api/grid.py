"""The grid that ``tune`` searches."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from .._base import checks as check
from .._data.ratings import Ratings
from .._model.model import Model
from .._problem.losses import LOSSES
from .._problem.options import checked
from .fit import fit

_RANKS = [16, 32, 64]
_REG_MULTIPLES = (0.35, 0.5, 0.7, 1, 1.4, 2)
_ALPHA_MULTIPLES = (0.25, 0.5, 2, 4)  # "auto" is the multiple 1


def candidates(name: str, given: Any) -> list[Any] | None:
    """The checked values that the user gave for an option, as one or as a list."""
    if given is None:
        return None
    is_a_list = isinstance(given, Iterable) and not isinstance(given, str)
    values = {checked(name, value) for value in (given if is_a_list else [given])}
    if not values:
        check.refuse(name, given, "one value, or a list that is not empty")
    # Rising penalties: a warm start sheds a component quickly, but regrows a lost one slowly.
    return sorted(values, key=lambda value: -1 if value == "auto" else value)


def _around(value: float, multiples: tuple[float, ...]) -> list[Any]:
    return sorted({float(f"{value * multiple:.3g}") for multiple in multiples})


def _equivalent_reg(pilot: Model, ratings: Ratings, is_constant: bool) -> float:
    """The number for ``reg`` that gives the pilot's penalty on average."""
    last = pilot.history[pilot.best_sweep - 1]
    if not pilot._state.loss.adapts_penalty:  # the pilot's penalty has the shape that reg will have
        return last.penalty_per_rating + last.penalty_per_row
    total = len(ratings) if ratings.weights is None else float(ratings.weights.sum())
    per_rating = last.penalty_per_rating + last.penalty_per_row * sum(ratings.shape) / (2 * total)
    mean_row_length = 2 * len(ratings) / sum(ratings.shape)
    return per_rating * mean_row_length if is_constant else per_rating


@dataclass(frozen=True)
class Grid:
    ranks: list[int]
    regs: list[Any]
    alphas: list[Any] | None  # None for a loss without alpha

    def paths(self) -> Iterator[dict[str, Any]]:
        """The settings along each of which the penalties are tried."""
        for rank in self.ranks:
            if self.alphas is None:
                yield {"rank": rank}
            else:
                yield from ({"rank": rank, "alpha": alpha} for alpha in self.alphas)

    def __len__(self) -> int:
        return len(list(self.paths())) * len(self.regs)


def make_grid(
    train: Ratings,
    ranks: list[int] | None,
    regs: list[Any] | None,
    alphas: list[Any] | None,
    options: dict[str, Any],
) -> Grid:
    """Fill in what the user left open with "auto", and values around what a pilot fit chose."""
    ranks = ranks or _RANKS
    loss = LOSSES[options["feedback"]]
    needs_alphas = alphas is None and "alpha" not in loss.ignores
    if regs is not None and not needs_alphas:
        return Grid(ranks, regs, alphas)

    scaling = options.get("reg_scaling")
    # A penalty that adapts has a shape of its own, and cannot be constant.
    pilot_scaling = None if loss.adapts_penalty else scaling or "none"
    pilot = fit(train, ranks[len(ranks) // 2], **options | {"reg_scaling": pilot_scaling})
    if regs is None:
        is_constant = scaling == "none"
        regs = _around(_equivalent_reg(pilot, train, is_constant), _REG_MULTIPLES)
        if not (is_constant and loss.adapts_penalty):
            regs.insert(0, "auto")
    if needs_alphas and pilot.alpha is not None:
        alphas = ["auto", *_around(pilot.alpha, _ALPHA_MULTIPLES)]
    return Grid(ranks, regs, alphas)
