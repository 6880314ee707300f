"""How two fits are compared: in turns, each at the fewest sweeps that reach a target."""

import functools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.workloads import OPTIONS, load

import coreals

PEER_SWEEPS, MOST_SWEEPS = 10, 20
Table = list[dict[str, object]]


@dataclass
class Contender:
    """Runs a fit of a given number of sweeps, and remembers its error: RMSE, or minus NDCG."""

    fit: Callable[[int], Any]
    error_of: Callable[[Any], float]

    def __post_init__(self) -> None:
        self.error = functools.cache(self._error)
        self.first_seconds: dict[int, float] = {}

    def _error(self, sweeps: int) -> float:
        began, model = time.perf_counter(), self.fit(sweeps)
        self.first_seconds[sweeps] = time.perf_counter() - began
        return self.error_of(model)

    def fewest_sweeps(self, target: float, guess: int = 1, most: int = MOST_SWEEPS) -> int:
        """Searches outward from the guess in steps that double, and then bisects."""
        too_few, enough = 0, most + 1
        sweeps, stride = guess, 1
        while enough - too_few > 1:
            if self.error(sweeps) <= target:
                enough = sweeps
                sweeps = max(sweeps - stride, (too_few + enough) // 2)
            else:
                too_few = sweeps
                sweeps = min(sweeps + stride, (too_few + enough) // 2)
            stride *= 2
        if enough > most:
            raise LookupError(f"{most} sweeps do not reach {target:.4f}")
        return enough


def in_turns(
    actions: list[Callable[[], object]], repeats: int, first: list[float] | None = None
) -> list[float]:
    """The median seconds of each action. ``first`` is a turn that has been timed already."""
    seconds = [[taken] for taken in first] if first else [[] for _ in actions]
    for _ in range(repeats - bool(first)):
        for action, taken in zip(actions, seconds, strict=True):
            began = time.perf_counter()
            action()
            taken.append(time.perf_counter() - began)
    return [statistics.median(taken) for taken in seconds]


def ours(name: str, threads: int, **options: Any) -> Contender:
    data, options = load(name), {**OPTIONS[name], "n_threads": threads, "tol": 0, **options}

    def error(model: coreals.Model) -> float:
        implicit = model.config.implicit
        return -data.ndcg(model.user_factors, model.item_factors) if implicit else data.rmse(model)

    return Contender(lambda sweeps: coreals.fit(data.train, max_iter=sweeps, **options), error)


def race(
    label: str,
    we: Contender,
    peer: Contender,
    target: float,
    repeats: int,
    guess: int = PEER_SWEEPS,
    most: int = MOST_SWEEPS,
) -> dict[str, Any]:
    sweeps = we.fewest_sweeps(target, 4), peer.fewest_sweeps(target, guess, most)
    first = [we.first_seconds[sweeps[0]], peer.first_seconds[sweeps[1]]]
    seconds = in_turns([lambda: we.fit(sweeps[0]), lambda: peer.fit(sweeps[1])], repeats, first)
    row: dict[str, Any] = {"workload": label, "target": f"{abs(target):.4f}"}
    for side, count, taken in zip(("ours", "peer"), sweeps, seconds, strict=True):
        row |= {f"{side}: sweeps": count, f"{side}: s": taken, f"{side}: s/sweep": taken / count}
    return row | {"ratio": seconds[1] / seconds[0]}


def each_available(names: tuple[str, ...]) -> list[str]:
    found = []
    for name in names:
        try:
            load(name)
            found.append(name)
        except FileNotFoundError as error:
            print(f"skipped {name}: {error}; set COREALS_DATA")
    return found


def seconds_per_sweep(contenders: list[Contender], repeats: int) -> list[float]:
    seconds: list[list[float]] = [[] for _ in contenders]
    for _ in range(repeats):
        for contender, taken in zip(contenders, seconds, strict=True):
            model = contender.fit(2)
            settles = model.config.method == "auto"  # its last sweep ends with a further half
            taken += [sweep.seconds for sweep in model.history[: 2 - settles]]
    return [statistics.median(taken) for taken in seconds]
