"""The grid that ``tune`` searches."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..._base import checks as check
from ..._base.progress import Bar
from ..._problem.config import OPTIONS, checked, takes
from ..._problem.losses import LOSSES
from ..fit import fit
from .result import Tuning
from .space import equivalent_reg, half_lives, rounded
from .study import Study
from .trials import TrialRunner

_RANKS = [16, 32, 64]
_REG_MULTIPLES = (0.35, 0.5, 0.7, 1, 1.4, 2)
_ALPHA_MULTIPLES = (0.25, 0.5, 2, 4)  # "auto" is the multiple 1


def learns_its_penalty(options: Mapping[str, Any]) -> bool:
    return not takes(checked("method", options.get("method", "auto")), "reg")


def candidates(name: str, given: Any) -> list[Any] | None:
    """Return the checked values that the user gave for an option, as one or as a list."""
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
        """Yield the settings along each of which the penalties are tried."""
        for rank in self.ranks:
            if self.alphas is None:
                yield {"rank": rank}
            else:
                yield from ({"rank": rank, "alpha": alpha} for alpha in self.alphas)

    def __len__(self) -> int:
        return len(list(self.paths())) * len(self.regs)


def _make_grid(study: Study) -> Grid:
    """Return the grid. What the user left open gets "auto", and values around a pilot fit's."""
    train, options, listed = study.train, study.options, study.listed
    ranks, regs, alphas = listed.get("rank", _RANKS), listed.get("reg"), listed.get("alpha")
    if learns_its_penalty(options):
        regs = ["auto"]
    if study.has_horizon:  # its fits are dear, and they make up for most of a poor setting
        return Grid(ranks, regs or ["auto"], alphas or ["auto"])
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


def search_grid(study: Study, progress: bool) -> Tuning:
    """Return the best of the grid. The half-lives are tried with the best of the other options."""
    grid, runner = _make_grid(study), TrialRunner(study, samples_users=False)
    decays = list(half_lives(study))[1::2] if study.searches_time else []
    with Bar(progress, len(grid) + len(decays), "tune", "fit") as bar:
        for path in grid.paths():
            warm_start = None
            for reg in grid.regs:
                _, model = runner.run(path | {"reg": reg}, warm_start=warm_start)
                warm_start = None if reg == "auto" else model
                bar.advance()
        without_decay = runner.best_from_the_usual_start().settings
        for half_life in decays:
            runner.run(without_decay | {"half_life": half_life})
            bar.advance()
    best, ranked = runner.best_from_the_usual_start(), runner.ranked()
    rows = [
        trial.settings
        | {study.metric: trial.score, "sweeps": trial.n_sweeps, "seconds": trial.seconds}
        for trial in ranked
    ]
    return Tuning(best.settings, best.score, study.metric, rows, runner.fit_all(best.settings))
