"""A search that changes one option at a time, and goes on in any direction that helps.

It settles most options at a low rank and few sweeps, where trials are cheap, and promotes the best
setting to ever higher ranks. Then it refines that setting, and spends what is left on dearer ones.
Every trial has the same seed and the same validation users, so that chance has little part in the
difference between two. A trial is begun only if there is time for it and then for the final fit.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._base.progress import Bar
from ..._problem.losses import ERROR_METRICS
from .evaluator import TERM_OPTIONS
from .space import Position, Space
from .trials import Trial, TrialRunner

_EVEN_RANK = 128  # about here, the work in the rank squared equals that in the rank
_CHANCE = 0.02  # a higher rank that is within this share of the best may hide a better one
_LEAST_GAIN = 0.002  # of a metric of lists
_MARGIN = 1.35  # on every estimate of time
_DEAR = ("max_iter", "rank")  # the options whose higher values take longer
#: The shares of the remaining time for the cheap trials, and then for the terms.
_FOR_CHEAP_TRIALS, _FOR_TERMS = 0.25, 0.2
_COARSE, _FINE = 2, 1  # steps along an axis


class Point(NamedTuple):
    """A position that has been tried."""

    space: Space
    position: Position
    trial: Trial


class _OutOfTimeError(Exception):
    pass


def _estimate(settings: dict[str, Any], base: Trial) -> tuple[float, float]:
    """Return the seconds to fit and to score these settings, from those of a trial like them."""
    rank, old_rank = settings["rank"], base.settings["rank"]
    sweeps = settings.get("max_iter", 1) / base.settings.get("max_iter", 1)
    scoring_ratio = rank / old_rank
    fitting_ratio = scoring_ratio * (rank + _EVEN_RANK) / (old_rank + _EVEN_RANK) * max(sweeps, 1)
    return fitting_ratio * base.seconds_to_fit, scoring_ratio * (base.seconds - base.seconds_to_fit)


@dataclass
class CoordinateSearch:
    runner: TrialRunner
    began: float
    deadline: float
    bar: Bar
    points: list[Point] = field(default_factory=list)
    _end_of_stage: float = math.inf

    def _seconds_for_final(self, seconds_to_fit: float) -> float:
        """Return the time to keep for the final fit: of the best trial, or of one this slow."""
        runner = self.runner
        slowest = max(seconds_to_fit, 0 if runner.best is None else runner.best.seconds_to_fit)
        growth = len(runner.study.ratings) / len(runner.study.train)
        return _MARGIN * growth * (slowest + runner.evaluator.seconds_for_terms)

    def _has_time(self, settings: dict[str, Any], base: Trial) -> bool:
        to_fit, to_score = _estimate(settings, base)
        runner = self.runner
        before_scoring = (
            to_fit if runner.needs_a_fit(settings) else runner.evaluator.seconds_for_terms
        )
        end = time.perf_counter() + _MARGIN * (before_scoring + to_score)
        return end < min(self._end_of_stage, self.deadline - self._seconds_for_final(to_fit))

    def _has_time_to_start(self, space: Space, before: Trial) -> bool:
        to_fit = space.start_cost * before.seconds_to_fit
        for_trial = to_fit + before.seconds - before.seconds_to_fit
        return time.perf_counter() + for_trial + self._seconds_for_final(to_fit) < self.deadline

    def _run(self, space: Space, position: Position) -> Point:
        began, runner = time.perf_counter(), self.runner

        def watch_the_clock(sweep: Any) -> None:
            """Give up a trial that is too slow to be repeated on all the ratings."""
            now = time.perf_counter()
            if now + self._seconds_for_final(now - began) > self.deadline:
                raise _OutOfTimeError

        trial, _ = runner.run(space.settings(position), callback=watch_the_clock)
        self.points.append(Point(space, position, trial))
        elapsed = round(time.perf_counter() - self.began)
        self.bar.advance_to(elapsed, trials=len(self.points), best=runner.ranked()[0].score)
        return self.points[-1]

    def _step(self, point: Point, name: str, steps: int) -> Point | None:
        """Return the trial of one move; None if it is no move, is not new, or takes too long."""
        space = point.space
        position = space.moved(point.position, name, steps) if name in space.axes else None
        if position is None:
            return None
        settings = space.settings(position)
        is_new = all(settings != trial.settings for trial in self.runner.trials)
        return (
            self._run(space, position) if is_new and self._has_time(settings, point.trial) else None
        )

    def _better(self, first: Point, second: Point) -> Point:
        return second if self.runner.is_better(second.trial, first.trial) else first

    def _is_a_gain(self, base: Point, moved: Point, steps: int) -> bool:
        """A long step must gain more than chance does, or it would drift far along a plateau."""
        study, score = self.runner.study, base.trial.score
        is_exact = abs(steps) == _FINE or study.metric in ERROR_METRICS
        least = 0 if is_exact else _LEAST_GAIN * abs(score)
        return study.loss(moved.trial.score) < study.loss(score) - least

    def _follow(self, base: Point, name: str, steps: int) -> Point:
        """Move along an axis for as long as that helps, and return the best point."""
        while (moved := self._step(base, name, steps)) and self._is_a_gain(base, moved, steps):
            base = moved
        return base

    def _improve(self, base: Point, names: Iterable[str], steps: int) -> Point:
        """Try each axis upward, and downward if that fails, until none helps."""
        before = None
        while base is not before:
            before = base
            for name in names:
                higher = self._follow(base, name, steps)
                base = self._follow(base, name, -steps) if higher is base else higher
        return base

    def _improve_briefly(self, base: Point, names: Iterable[str], share: float) -> Point:
        now = time.perf_counter()
        self._end_of_stage = now + share * (self.deadline - now)
        base = self._improve(base, names, _COARSE)
        self._end_of_stage = math.inf
        return base

    def _at_a_higher_rank(self, point: Point) -> Point | None:
        """Return the best of the next rank, which often needs a larger penalty; or None."""
        higher = self._step(point, "rank", _COARSE)
        return None if higher is None else self._follow(higher, "reg", _COARSE)

    def _promote(self, base: Point) -> Point:
        """Raise the rank for as long as that helps, or very nearly does."""
        last = base
        while higher := self._at_a_higher_rank(last):
            is_close = abs(higher.trial.score - base.trial.score) < _CHANCE * abs(base.trial.score)
            is_worth_another = is_close and last is base
            base, last = self._better(base, higher), higher
            if not (base is higher or is_worth_another):
                break
        return base

    def _refine(self, base: Point) -> Point:
        axes = base.space.axes
        # The terms need no fit. Of the others, those that were settled cheaply come last.
        names = sorted(
            axes, key=lambda name: (name not in TERM_OPTIONS, name not in ("reg", *_DEAR))
        )
        return self._improve(self._improve(base, names, _COARSE), names, _FINE)

    def _search_from(self, start: Point) -> Point:
        axes = start.space.axes
        cheap = [name for name in axes if name not in (*_DEAR, *TERM_OPTIONS)]
        base = self._improve_briefly(start, cheap, _FOR_CHEAP_TRIALS)
        base = self._improve_briefly(base, list(TERM_OPTIONS), _FOR_TERMS)
        return self._refine(self._promote(base))

    def _try_dearer(self, base: Point) -> None:
        """Go on to the end of each dear axis, since a gain may lie beyond a loss."""
        for name in _DEAR:
            space, last = base.space, base
            while name in space.axes and (position := space.moved(last.position, name, _COARSE)):
                tried = (p for p in self.points if p.space is space and p.position == position)
                if (moved := next(tried, None) or self._step(last, name, _COARSE)) is None:
                    break
                last = self._follow(moved, "reg", _COARSE) if name == "rank" else moved
                if self._better(base, last) is last:
                    base = last = self._refine(last)

    def search(self, spaces: list[Space]) -> None:
        """Try the start of each space, and then search in them, the most promising first."""
        loss = self.runner.study.loss
        try:
            starts = [self._run(spaces[0], spaces[0].start)]
            for space in spaces[1:]:
                if self._has_time_to_start(space, starts[-1].trial):
                    starts.append(self._run(space, space.start))
            starts.sort(key=lambda point: loss(point.trial.score))
            ends = [self._search_from(start) for start in starts]
            self._try_dearer(min(ends, key=lambda point: loss(point.trial.score)))
        except _OutOfTimeError:
            return
