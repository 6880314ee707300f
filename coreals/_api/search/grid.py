"""The grid that ``tune`` searches."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ..._base import checks as check
from ..._base.progress import Bar
from ..._data.ratings import Ratings
from ..._evaluation.evaluate import least_relevant
from ..._evaluation.held_out import HeldOut
from ..._model.model import Model
from ..._problem.losses import ERROR_METRICS, LOSSES
from ..._problem.options import checked
from ..fit import fit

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


def rounded(value: float) -> float:
    """To three digits, for a setting that people will read and type."""
    return float(f"{value:.3g}")


def _around(value: float, multiples: tuple[float, ...]) -> list[Any]:
    return sorted({rounded(value * multiple) for multiple in multiples})


def equivalent_reg(pilot: Model, ratings: Ratings, is_constant: bool) -> float:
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
    as_numbers: dict[str, Any] = {"reg_scaling": pilot_scaling}
    if needs_alphas and options.get("discount") is None:
        as_numbers["discount"] = 0  # as it is when alpha is a number
    pilot = fit(train, ranks[len(ranks) // 2], **options | as_numbers)
    if regs is None:
        is_constant = scaling == "none"
        regs = _around(equivalent_reg(pilot, train, is_constant), _REG_MULTIPLES)
        if not (is_constant and loss.adapts_penalty):
            regs.insert(0, "auto")
    if needs_alphas and pilot.alpha is not None:
        alphas = ["auto", *_around(pilot.alpha, _ALPHA_MULTIPLES)]
    return Grid(ranks, regs, alphas)


def grid_scorer(
    held: HeldOut, metric: str, k: int, relevant_from: float | None
) -> Callable[[Model], float]:
    def score(model: Model) -> float:
        state = model._state
        if metric in ERROR_METRICS:
            return held.errors(state.scorer)[metric]
        return held.ranking(state.scorer, state.seen, k, least_relevant(state, relevant_from))[
            metric
        ]

    return score


def _trial(
    train: Ratings, options: dict[str, Any], metric: str, score: Callable[[Model], float]
) -> tuple[Model, dict[str, Any]]:
    """The model, and its score and cost."""
    began = time.perf_counter()
    model = fit(train, **options)
    cost = {"sweeps": len(model.history), "seconds": time.perf_counter() - began}
    return model, {metric: score(model)} | cost


def _best_first(trials: list[dict[str, Any]], metric: str) -> list[dict[str, Any]]:
    return sorted(trials, key=lambda trial: trial[metric], reverse=metric not in ERROR_METRICS)


def settings_of(trial: dict[str, Any]) -> dict[str, Any]:
    return {name: trial[name] for name in ("rank", "alpha", "reg", "half_life") if name in trial}


def try_all(
    grid: Grid,
    fadings: list[Any],
    train: Ratings,
    options: dict[str, Any],
    metric: str,
    score: Callable[[Model], float],
    progress: bool,
) -> list[dict[str, Any]]:
    """A record of each trial, best first. The half-lives are tried with the best of the grid."""
    trials = []
    with Bar(progress, len(grid) + len(fadings), "tune", "fit") as bar:
        for path in grid.paths():
            warm_start: dict[str, Any] = {}
            for reg in grid.regs:
                trial = path | {"reg": reg}
                model, result = _trial(train, options | warm_start | trial, metric, score)
                trials.append(trial | result)
                warm_start = {} if reg == "auto" else {"init": model}
                bar.advance()
        best = settings_of(_best_first(trials, metric)[0])
        for half_life in fadings:
            trial = best | {"half_life": half_life}
            trials.append(trial | _trial(train, options | trial, metric, score)[1])
            bar.advance()
    return _best_first(trials, metric)
