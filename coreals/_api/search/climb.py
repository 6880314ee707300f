"""A search that changes one option at a time, and goes on in any direction that helps.

It begins at the defaults and a low rank, where trials are cheap, and leaves a direction that fails.
Every trial has the same seed and the same validation users, so that chance has little part in the
difference between two. A trial is begun only if there is time for it and then for the final fit.
"""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._base.progress import Bar
from ..._data.ratings import Ratings
from ..._model.state import State
from ..fit import fit
from .judge import Judge
from .space import Position, Space

_EVEN_RANK = 128  # about here, the work in the rank squared equals that in the rank
_CHANCE = 0.02  # a higher rank that is within this share of the best may hide a better one
_MARGIN = 1.35  # on every estimate of time
_TRIALS_AFTER_A_LEAP = 3  # a coarse step to a dearer setting must leave time for this many more


class Trial(NamedTuple):
    space: Space
    position: Position
    settings: dict[str, Any]  # with the share of neighbours, where there is a choice
    score: float
    seconds: float
    seconds_to_fit: float


class _OutOfTimeError(Exception):
    pass


def _estimate(settings: dict[str, Any], base: Trial) -> tuple[float, float]:
    """The seconds to fit and to judge these settings, from those of a trial like them."""
    rank, old_rank = settings["rank"], base.settings["rank"]
    sweeps = settings.get("max_iter", 1) / base.settings.get("max_iter", 1)
    of_judging = rank / old_rank
    of_fitting = of_judging * (rank + _EVEN_RANK) / (old_rank + _EVEN_RANK) * max(sweeps, 1)
    return of_fitting * base.seconds_to_fit, of_judging * (base.seconds - base.seconds_to_fit)


@dataclass
class Climb:
    """``growth`` is the size of the final fit's ratings over that of ``train``."""

    train: Ratings
    judge: Judge
    began: float
    deadline: float
    growth: float
    bar: Bar
    trials: list[Trial] = field(default_factory=list)
    best: Trial | None = None
    best_state: State | None = None

    def _seconds_for_final(self, seconds_to_fit: float) -> float:
        return _MARGIN * self.growth * (seconds_to_fit + self.judge.seconds_for_neighbours)

    def _has_time(self, space: Space, position: Position, base: Trial, is_coarse: bool) -> bool:
        assert self.best is not None
        to_fit, to_judge = _estimate(space.settings(position), base)
        is_leap = is_coarse and to_fit > base.seconds_to_fit
        of_trials = (to_fit + to_judge) * (_MARGIN + (_TRIALS_AFTER_A_LEAP if is_leap else 0))
        of_final = self._seconds_for_final(max(to_fit, self.best.seconds_to_fit))
        return time.perf_counter() + of_trials + of_final < self.deadline

    def _has_time_to_start(self, space: Space, before: Trial) -> bool:
        to_fit = space.start_cost * before.seconds_to_fit
        of_trial = to_fit + before.seconds - before.seconds_to_fit
        return time.perf_counter() + of_trial + self._seconds_for_final(to_fit) < self.deadline

    def _run(self, space: Space, position: Position) -> Trial:
        began = time.perf_counter()
        settings = space.settings(position)

        def watch_the_clock(sweep: Any) -> None:
            """Give up a trial that is too slow to be repeated on all the ratings."""
            now = time.perf_counter()
            to_fit = max(now - began, 0 if self.best is None else self.best.seconds_to_fit)
            if now + self._seconds_for_final(to_fit) > self.deadline:
                raise _OutOfTimeError

        only_here = {"keep_seen": None, "callback": watch_the_clock, "progress": False}
        model = fit(self.train, **space.fixed | settings | only_here)
        seconds_to_fit = time.perf_counter() - began
        before = self.judge.seconds_for_neighbours
        score, share, state = self.judge(model._state, space.shares)
        if any(space.shares):
            settings["neighbours"] = share
        only_once = 0 if before else self.judge.seconds_for_neighbours
        seconds = time.perf_counter() - began - only_once
        trial = Trial(space, position, settings, score, seconds, seconds_to_fit)
        self.trials.append(trial)
        if self.best is None or self.judge.is_better(score, self.best.score):
            self.best, self.best_state = trial, state
        elapsed = round(time.perf_counter() - self.began)
        self.bar.advance_to(elapsed, trials=len(self.trials), best=self.best.score)
        return trial

    def _follow(self, base: Trial, name: str, rungs: int) -> Trial:
        """Step along a ladder for as long as that helps, and return the best trial."""
        space = base.space
        last = base
        while (position := space.moved(last.position, name, rungs)) is not None:
            is_new = not any(t.space is space and t.position == position for t in self.trials)
            if not (is_new and self._has_time(space, position, last, abs(rungs) > 1)):
                break
            was_best = last is base
            last = self._run(space, position)
            is_close = abs(last.score - base.score) < _CHANCE * abs(base.score)
            if self.judge.is_better(last.score, base.score):
                base = last
            elif not (was_best and is_close and name == "rank" and rungs > 1):
                break
        return base

    def _round(self, base: Trial, rungs: int) -> Trial:
        """Try each ladder upward, and downward if that fails."""
        for name in base.space.ladders:
            higher = self._follow(base, name, rungs)
            base = self._follow(base, name, -rungs) if higher is base else higher
        return base

    def _climb(self, base: Trial) -> None:
        for rungs in (2, 1):
            while (better := self._round(base, rungs)) is not base:
                base = better

    def search(self, spaces: list[Space]) -> None:
        """Try the start of each space, and then climb in them, the most promising first."""
        try:
            starts = [self._run(spaces[0], spaces[0].start)]
            for space in spaces[1:]:
                if self._has_time_to_start(space, starts[-1]):
                    starts.append(self._run(space, space.start))
            for start in sorted(starts, key=lambda trial: trial is not self.best):
                self._climb(start)
        except _OutOfTimeError:
            return
