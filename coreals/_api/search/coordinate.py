"""A search that changes one option at a time, and goes on in any direction that helps.

It begins at the defaults and a low rank, where trials are cheap, and leaves a direction that fails.
Every trial has the same seed and the same validation users, so that chance has little part in the
difference between two. A trial is begun only if there is time for it and then for the final fit.
"""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._base.progress import Bar
from .space import Position, Space
from .trials import Trial, TrialRunner

_EVEN_RANK = 128  # about here, the work in the rank squared equals that in the rank
_CHANCE = 0.02  # a higher rank that is within this share of the best may hide a better one
_MARGIN = 1.35  # on every estimate of time
_TRIALS_AFTER_A_LEAP = 3  # a coarse step to a dearer setting must leave time for this many more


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

    def _seconds_for_final(self, seconds_to_fit: float) -> float:
        """Return the time to keep for the final fit: of the best trial, or of one this slow."""
        runner = self.runner
        slowest = max(seconds_to_fit, 0 if runner.best is None else runner.best.seconds_to_fit)
        growth = len(runner.study.ratings) / len(runner.study.train)
        return _MARGIN * growth * (slowest + runner.evaluator.seconds_for_terms)

    def _has_time(self, space: Space, position: Position, base: Trial, is_coarse: bool) -> bool:
        to_fit, to_score = _estimate(space.settings(position), base)
        is_leap = is_coarse and to_fit > base.seconds_to_fit
        for_trials = (to_fit + to_score) * (_MARGIN + (_TRIALS_AFTER_A_LEAP if is_leap else 0))
        return time.perf_counter() + for_trials + self._seconds_for_final(to_fit) < self.deadline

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

        trial, _ = runner.run(space.settings(position), space.term_weights, None, watch_the_clock)
        self.points.append(Point(space, position, trial))
        elapsed = round(time.perf_counter() - self.began)
        self.bar.advance_to(elapsed, trials=len(self.points), best=runner.ranked()[0].score)
        return self.points[-1]

    def _follow(self, base: Point, name: str, steps: int) -> Point:
        """Move along an axis for as long as that helps, and return the best point."""
        space = base.space
        last = base
        while (position := space.moved(last.position, name, steps)) is not None:
            is_new = not any(p.space is space and p.position == position for p in self.points)
            if not (is_new and self._has_time(space, position, last.trial, abs(steps) > 1)):
                break
            was_best = last is base
            last = self._run(space, position)
            is_close = abs(last.trial.score - base.trial.score) < _CHANCE * abs(base.trial.score)
            if self.runner.is_better(last.trial, base.trial):
                base = last
            elif not (was_best and is_close and name == "rank" and steps > 1):
                break
        return base

    def _round(self, base: Point, steps: int) -> Point:
        """Try each axis upward, and downward if that fails; return the best point."""
        for name in base.space.axes:
            higher = self._follow(base, name, steps)
            base = self._follow(base, name, -steps) if higher is base else higher
        return base

    def _improve(self, base: Point) -> None:
        for steps in (2, 1):
            while (better := self._round(base, steps)) is not base:
                base = better

    def search(self, spaces: list[Space]) -> None:
        """Try the start of each space, and then search in them, the most promising first."""
        try:
            starts = [self._run(spaces[0], spaces[0].start)]
            for space in spaces[1:]:
                if self._has_time_to_start(space, starts[-1].trial):
                    starts.append(self._run(space, space.start))
            for start in sorted(starts, key=lambda point: point.trial is not self.runner.best):
                self._improve(start)
        except _OutOfTimeError:
            return
