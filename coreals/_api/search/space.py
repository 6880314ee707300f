"""The settings that a search may try: a ladder of values for each option, and where to begin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._data.ratings import Ratings
from ..._model.model import Model
from ..._problem.config import checked, takes
from ..._problem.fading import SECONDS, fading, ticks_a_second
from .judge import SHARES

_RANKS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_SWEEPS = (2, 3, 4, 6, 8, 12, 16)
_DRAWS = (25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800)
_FITS_IN_A_CHAIN = 12  # the shortest takes as long as about this many fits by "auto"
_DISCOUNTS = tuple(eighths / 8 for eighths in range(9))
_REG_WITH_ALPHA = 0.5  # the best penalty grows about as alpha to this power

Position = tuple[int, ...]  # a rung of each ladder


def rounded(value: float) -> float:
    """To three digits, for a setting that people will read and type."""
    return float(f"{value:.3g}")


def equivalent_reg(pilot: Model, ratings: Ratings, is_constant: bool) -> float:
    """The number for ``reg`` that gives the pilot's penalty on average."""
    last = pilot.history[pilot.best_sweep - 1]
    if not pilot._state.loss.adapts_penalty:  # the pilot's penalty has the shape that reg will have
        return last.penalty_per_rating + last.penalty_per_row
    total = len(ratings) if ratings.weights is None else float(ratings.weights.sum())
    per_rating = last.penalty_per_rating + last.penalty_per_row * sum(ratings.shape) / (2 * total)
    mean_row_length = 2 * len(ratings) / sum(ratings.shape)
    return per_rating * mean_row_length if is_constant else per_rating


class Ladder(NamedTuple):
    """Values in order, so near each other that the coarse part of a search takes two at a time."""

    values: Sequence[Any]
    start: int

    @classmethod
    def near(cls, values: Sequence[Any], wanted: float) -> "Ladder":
        distances = [0 if isinstance(value, str) else abs(value - wanted) for value in values]
        return cls(values, int(np.argmin(distances)))

    @classmethod
    def around(cls, centre: float, ratio: float, reach: int) -> "Ladder":
        return cls([rounded(centre * ratio**step) for step in range(-reach, reach + 1)], reach)


def half_lives(times: Any) -> list[Any]:
    """No fading, and then from the span of the times down to a small part of it."""
    newest = float(times.max())
    spans = (newest - float(times.min())) / 2.0 ** np.arange(10)
    ticks = ticks_a_second(newest)
    if ticks is None:
        return [None, *(rounded(span) for span in spans if span > 0)]
    return [None, *(f"{rounded(span / ticks / SECONDS['d'])}d" for span in spans if span > 0)]


@dataclass(frozen=True)
class Space:
    """The ladders are in the order in which they are climbed."""

    ladders: dict[str, Ladder]
    fixed: dict[str, Any]  # options that every setting has
    shares: Sequence[float] = (0.0,)  # of neighbours, which need no fit of their own
    #: Whether the penalty's ladder is that of the first alpha, and moves with alpha.
    reg_follows_alpha: bool = False
    #: For each half-life, what alpha is multiplied by to keep the mean confidence.
    alpha_by_half_life: Mapping[Any, float] = field(default_factory=dict)
    #: How many times as long its start takes as that of the space before it.
    start_cost: float = 1.0

    @property
    def start(self) -> Position:
        return tuple(ladder.start for ladder in self.ladders.values())

    def moved(self, position: Position, name: str, rungs: int) -> Position | None:
        """It stops at the end of the ladder; None if it is there already."""
        at = list(self.ladders).index(name)
        rung = int(np.clip(position[at] + rungs, 0, len(self.ladders[name].values) - 1))
        return None if rung == position[at] else (*position[:at], rung, *position[at + 1 :])

    def settings(self, position: Position) -> dict[str, Any]:
        chosen = {
            name: ladder.values[rung]
            for (name, ladder), rung in zip(self.ladders.items(), position, strict=True)
        }
        if self.reg_follows_alpha:
            values, start = self.ladders["alpha"]
            growth = (chosen["alpha"] / values[start]) ** _REG_WITH_ALPHA
            chosen["reg"] = rounded(chosen["reg"] * growth)
        if self.alpha_by_half_life:
            factor = self.alpha_by_half_life[chosen["half_life"]]
            chosen["alpha"] = rounded(chosen["alpha"] * factor)
        return chosen


def _for_ratings(pilot: Model, ratings: Ratings, options: Mapping[str, Any]) -> dict[str, Ladder]:
    is_constant = options.get("reg_scaling") == "none"
    values, middle = Ladder.around(equivalent_reg(pilot, ratings, is_constant), 2**0.5, 6)
    if not is_constant:
        values = [*values[:middle], "auto", *values[middle + 1 :]]
    return {"rank": Ladder.near(_RANKS, 32), "reg": Ladder(values, middle)}


def _for_counts(pilot: Model, ratings: Ratings) -> dict[str, Ladder]:
    return {
        "rank": Ladder.near(_RANKS, 64),
        "alpha": Ladder.around(pilot.alpha or 1.0, 2**0.5, 12),
        "reg": Ladder.around(equivalent_reg(pilot, ratings, is_constant=True), 2 ** (1 / 4), 16),
        "discount": Ladder.near(_DISCOUNTS, pilot.config.discount or 0.0),
        "max_iter": Ladder.near(_SWEEPS, 6),
    }


def _as_asked(
    ladders: dict[str, Ladder],
    ratings: Ratings,
    options: Mapping[str, Any],
    listed: Mapping[str, Sequence[Any]],
    searches_time: bool,
) -> dict[str, Ladder]:
    """``options`` stay fixed, and ``listed`` replace ladders."""
    for name in listed.keys() & ladders.keys():
        usual = ladders[name].values[ladders[name].start]
        ladders[name] = Ladder.near(listed[name], 0 if usual == "auto" else usual)
    if searches_time:
        ladders = {"half_life": Ladder(half_lives(ratings.timestamps), 0)} | ladders
    return {name: ladder for name, ladder in ladders.items() if name not in options}


def sampling_space(
    ratings: Ratings,
    options: Mapping[str, Any],
    listed: Mapping[str, Sequence[Any]],
    searches_time: bool,
) -> Space:
    """Of the method "bayes", which gains with every sweep and has no penalty to set."""
    ladders = {
        "method": Ladder(["bayes"], 0),
        "max_iter": Ladder(_DRAWS, 0),
        "rank": Ladder.near(_RANKS, 32),
    }
    cost = _FITS_IN_A_CHAIN * options.get("max_iter", _DRAWS[0]) / _DRAWS[0]
    ladders = _as_asked(ladders, ratings, options, listed, searches_time)
    return Space(ladders, dict(options), start_cost=cost)


def make_space(
    pilot: Model,
    ratings: Ratings,
    options: Mapping[str, Any],
    listed: Mapping[str, Sequence[Any]],
    searches_time: bool,
) -> Space:
    """Around what a pilot fit chose."""
    if not takes(pilot.config.method, "reg"):
        return sampling_space(ratings, options, listed, searches_time)
    is_implicit = pilot.config.implicit
    ladders = _for_counts(pilot, ratings) if is_implicit else _for_ratings(pilot, ratings, options)
    ladders = _as_asked(ladders, ratings, options, listed, searches_time)
    if not is_implicit:
        return Space(ladders, dict(options))

    if "max_iter" in ladders and "tol" not in options:
        ladders["tol"] = Ladder([0], 0)  # or more sweeps might be the same fit again
    shares = SHARES if options.get("keep_seen") is not False else (0.0,)
    alpha_by_half_life = {}
    if "half_life" in ladders and "alpha" not in listed and ratings.timestamps is not None:
        times, newest = ratings.timestamps, float(ratings.timestamps.max())
        alpha_by_half_life = {
            half_life: 1.0 if half_life is None else 1 / fading(times, newest, half_life).mean()
            for half_life in ladders["half_life"].values
        }
    return Space(
        ladders,
        fixed={name: value for name, value in options.items() if name != "neighbours"},
        shares=(checked("neighbours", options["neighbours"]),)
        if "neighbours" in options
        else shares,
        reg_follows_alpha=not {"alpha", "reg"} & listed.keys(),
        alpha_by_half_life=alpha_by_half_life,
    )
