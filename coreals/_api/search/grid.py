"""The grid that ``tune`` searches."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..._base import checks as check
from ..._base.progress import Bar
from ..._evaluation.evaluate import least_relevant
from ..._model.model import Model
from ..._problem.config import OPTIONS, checked, takes
from ..._problem.losses import ERROR_METRICS, LOSSES
from ..fit import fit
from .result import Tuning
from .space import equivalent_reg, half_lives, rounded
from .study import Study

_RANKS = [16, 32, 64]
_REG_MULTIPLES = (0.35, 0.5, 0.7, 1, 1.4, 2)
_ALPHA_MULTIPLES = (0.25, 0.5, 2, 4)  # "auto" is the multiple 1


def learns_its_penalty(options: Mapping[str, Any]) -> bool:
    return not takes(checked("method", options.get("method", "auto")), "reg")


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
    return sorted({rounded(value * multiple) for multiple in multiples})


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


def _make_grid(study: Study) -> Grid:
    """Fill in what the user left open with "auto", and values around what a pilot fit chose."""
    train, options, listed = study.train, study.options, study.listed
    ranks, regs, alphas = listed.get("rank", _RANKS), listed.get("reg"), listed.get("alpha")
    if learns_its_penalty(options):
        regs = ["auto"]
    loss = LOSSES[options["feedback"]]
    needs_alphas = alphas is None and options["feedback"] in OPTIONS["alpha"].feedback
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


def _score(study: Study, model: Model) -> float:
    state = model._state
    if study.metric in ERROR_METRICS:
        return study.held.errors(state.scorer)[study.metric]
    least = least_relevant(state, study.relevant_from)
    return study.held.ranking(state.scorer, state.seen, study.k, least)[study.metric]


def _trial(study: Study, settings: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """The model, and its score and cost."""
    began = time.perf_counter()
    model = fit(study.train, **study.options | settings)
    cost = {"sweeps": len(model.history), "seconds": time.perf_counter() - began}
    return model, {study.metric: _score(study, model)} | cost


def _best_first(trials: list[dict[str, Any]], metric: str) -> list[dict[str, Any]]:
    return sorted(trials, key=lambda trial: trial[metric], reverse=metric not in ERROR_METRICS)


def _settings_of(trial: dict[str, Any]) -> dict[str, Any]:
    return {name: trial[name] for name in ("rank", "alpha", "reg", "half_life") if name in trial}


def search_grid(study: Study, progress: bool) -> Tuning:
    """The half-lives are tried with the best of the grid."""
    grid, metric = _make_grid(study), study.metric
    fadings = half_lives(study.train.timestamps)[1::2] if study.searches_time else []
    trials = []
    with Bar(progress, len(grid) + len(fadings), "tune", "fit") as bar:
        for path in grid.paths():
            warm_start: dict[str, Any] = {}
            for reg in grid.regs:
                trial = path | {"reg": reg}
                model, result = _trial(study, warm_start | trial)
                trials.append(trial | result)
                warm_start = {} if reg == "auto" else {"init": model}
                bar.advance()
        best = _settings_of(_best_first(trials, metric)[0])
        for half_life in fadings:
            trial = best | {"half_life": half_life}
            trials.append(trial | _trial(study, trial)[1])
            bar.advance()
    trials = _best_first(trials, metric)
    best = _settings_of(trials[0])
    model = fit(study.ratings, **study.options | best)
    return Tuning(best, trials[0][metric], metric, trials, model)
