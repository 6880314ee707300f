"""The settings that a search may try: an axis of values for each option, and where to begin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._data.events import times_of
from ..._data.ratings import Ratings
from ..._model.model import Model
from ..._model.terms import TERMS
from ..._problem.config import Config, takes
from ..._problem.decay import SECONDS, Decay, find_fault
from ..._problem.times import PLAIN
from .study import Study

_RANKS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_SWEEPS = (2, 3, 4, 6, 8, 12, 16)
_DRAWS = (25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800)
_FITS_IN_A_CHAIN = 12  # the shortest takes as long as about this many fits by "auto"
_DISCOUNTS = tuple(eighths / 8 for eighths in range(9))
_REG_GROWTH = {"alpha": 0.5, "rank": 1 / 3}  # the best penalty grows about as these powers

Position = tuple[int, ...]  # a place on each axis


def rounded(value: float) -> float:
    """Return it to three digits, for a setting that people will read and type."""
    return float(f"{value:.3g}")


def equivalent_reg(pilot: Model, ratings: Ratings, is_constant: bool) -> float:
    """Return the number for ``reg`` that gives the pilot's penalty on average."""
    last = pilot.history[pilot.best_sweep - 1]
    if not pilot._state.loss.adapts_penalty:  # the pilot's penalty has the shape that reg will have
        return last.penalty_per_rating + last.penalty_per_row
    total = len(ratings) if ratings.weights is None else float(ratings.weights.sum())
    per_rating = last.penalty_per_rating + last.penalty_per_row * sum(ratings.shape) / (2 * total)
    mean_row_length = 2 * len(ratings) / sum(ratings.shape)
    return per_rating * mean_row_length if is_constant else per_rating


class Axis(NamedTuple):
    """Values in order, so near each other that the coarse part of a search takes two at a time."""

    values: Sequence[Any]
    start: int

    @classmethod
    def near(cls, values: Sequence[Any], wanted: float) -> "Axis":
        distances = [0 if isinstance(value, str) else abs(value - wanted) for value in values]
        return cls(values, int(np.argmin(distances)))

    @classmethod
    def around(cls, centre: float, ratio: float, reach: int) -> "Axis":
        return cls([rounded(centre * ratio**step) for step in range(-reach, reach + 1)], reach)


def half_lives(study: Study) -> dict[Any, float]:
    """Return the half-lives to try, each with the mean weight that it leaves.

    They are None, and then from the span of the times down to a small part of it. One that would
    leave almost no data, in a trial or in the final fit, is left out.
    """
    times = times_of(study.ratings, "a search over time")
    instants, earlier = times.instants(), times_of(study.train, "a search over time").instants()
    found: dict[Any, float] = {None: 1.0}
    for span in np.ptp(instants) / 2.0 ** np.arange(10) if np.ptp(instants) else []:
        half_life = rounded(span) if times.unit == PLAIN else f"{rounded(span / SECONDS['d'])}d"
        final, trial = (Decay.of(half_life, each.max(), times.unit) for each in (instants, earlier))
        if not (find_fault(final, instants) or find_fault(trial, earlier)):
            found[half_life] = float(final.weights(instants).mean())
    return found


@dataclass(frozen=True)
class Space:
    """The settings of one kind of model."""

    axes: dict[str, Axis]
    feedback: str
    #: The options with which the penalty moves. Its axis is that for their starts.
    reg_follows: Sequence[str] = ()
    #: For each half-life, what alpha is multiplied by to keep the mean confidence.
    alpha_by_half_life: Mapping[Any, float] = field(default_factory=dict)
    #: How many times as long its start takes as that of the space before it.
    start_cost: float = 1.0

    @property
    def start(self) -> Position:
        return tuple(axis.start for axis in self.axes.values())

    def moved(self, position: Position, name: str, steps: int) -> Position | None:
        """Return the position after these steps, held to the axis; None if that is no move."""
        at = list(self.axes).index(name)
        place = int(np.clip(position[at] + steps, 0, len(self.axes[name].values) - 1))
        return None if place == position[at] else (*position[:at], place, *position[at + 1 :])

    def settings(self, position: Position) -> dict[str, Any]:
        chosen = {"feedback": self.feedback} | {
            name: axis.values[place]
            for (name, axis), place in zip(self.axes.items(), position, strict=True)
        }
        for kind in TERMS:
            if chosen.get(kind.name) == 0:  # its other options would be refused
                chosen = {
                    n: v for n, v in chosen.items() if n == kind.name or n not in kind.values_to_try
                }
        for name in self.reg_follows:
            values, start = self.axes[name]
            chosen["reg"] = rounded(
                chosen["reg"] * (chosen[name] / values[start]) ** _REG_GROWTH[name]
            )
        if self.alpha_by_half_life:
            factor = self.alpha_by_half_life[chosen["half_life"]]
            chosen["alpha"] = rounded(chosen["alpha"] * factor)
        return chosen


def _for_ratings(pilot: Model, ratings: Ratings, options: Mapping[str, Any]) -> dict[str, Axis]:
    is_constant = options.get("reg_scaling") == "none"
    values, middle = Axis.around(equivalent_reg(pilot, ratings, is_constant), 2**0.5, 6)
    if not is_constant:
        values = [*values[:middle], "auto", *values[middle + 1 :]]
    return {"rank": Axis.near(_RANKS, 32), "reg": Axis(values, middle)}


def _for_counts(pilot: Model, ratings: Ratings) -> dict[str, Axis]:
    return {
        "rank": Axis.near(_RANKS, 64),
        "alpha": Axis.around(pilot.alpha or 1.0, 2**0.5, 12),
        "reg": Axis.around(equivalent_reg(pilot, ratings, is_constant=True), 2 ** (1 / 4), 16),
        "discount": Axis.near(_DISCOUNTS, pilot.config.discount or 0.0),
        "max_iter": Axis.near(_SWEEPS, 4),
    }


def _as_asked(study: Study, axes: dict[str, Axis]) -> dict[str, Axis]:
    """Return the axes with the values that the user listed, and without the options they fixed."""
    for name in study.listed.keys() & axes.keys():
        usual = axes[name].values[axes[name].start]
        axes[name] = Axis.near(study.listed[name], 0 if usual == "auto" else usual)
    if "rank" not in study.listed:  # a rank above the smaller side's size adds nothing
        ranks, start = axes["rank"]
        useful = [
            rank for at, rank in enumerate(ranks) if at <= start or rank <= min(study.ratings.shape)
        ]
        axes["rank"] = Axis(useful, start)
    if study.searches_time:
        axes = {"half_life": Axis(list(half_lives(study)), 0)} | axes
    return {name: axis for name, axis in axes.items() if name not in study.options}


def sampling_space(study: Study) -> Space:
    """Return the space of "bayes", which gains with every sweep and has no penalty to set."""
    axes = {
        "method": Axis(["bayes"], 0),
        "max_iter": Axis(_DRAWS, 0),
        "rank": Axis.near(_RANKS, 32),
    }
    cost = _FITS_IN_A_CHAIN * study.options.get("max_iter", _DRAWS[0]) / _DRAWS[0]
    return Space(_as_asked(study, axes), "explicit", start_cost=cost)


def _for_terms(study: Study) -> dict[str, Axis]:
    """Return the axes of the terms that the options allow."""
    axes: dict[str, Axis] = {}
    for kind in () if study.has_horizon else TERMS:
        is_off = kind.name in study.options and not study.options[kind.name]
        if not (is_off or (kind.needs_histories and study.options.get("keep_seen") is False)):
            tried = kind.values_to_try.items()
            axes |= {name: Axis.near(values, getattr(Config, name)) for name, values in tried}
    return axes


def make_space(study: Study, pilot: Model) -> Space:
    """Return the space around what a pilot fit chose."""
    ratings, options, feedback = study.ratings, study.options, pilot.config.feedback
    if not takes(pilot.config.method, "reg"):
        return sampling_space(study)
    if not pilot.config.implicit:
        return Space(_as_asked(study, _for_ratings(pilot, ratings, options)), feedback)

    axes = _as_asked(study, _for_counts(pilot, ratings) | _for_terms(study))
    if "max_iter" in axes and "tol" not in options:
        axes["tol"] = Axis([0], 0)  # or more sweeps might be the same fit again
    alpha_by_half_life = {}
    if "half_life" in axes and "alpha" not in study.listed:
        alpha_by_half_life = {each: 1 / weight for each, weight in half_lives(study).items()}
    reg_follows = [name for name in _REG_GROWTH if not {name, "reg"} & study.listed.keys()]
    return Space(axes, feedback, reg_follows, alpha_by_half_life)
