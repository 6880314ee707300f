"""Cross-validation, and the search for the best options."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.progress import Bar, wants_progress
from .._base.tables import for_people
from .._base.types import Seed
from .._config import Config
from .._data.convert import as_ratings
from .._data.ratings import Ratings
from .._fit.api import fit
from .._model.model import Model
from .evaluate import ERRORS, RANKING, Evaluation, evaluate, training_mean
from .held_out import HeldOut
from .split import split

_RANKS = (16, 32, 64)
_MULTIPLES = {"reg": (0.35, 0.5, 0.7, 1, 1.4, 2), "alpha": (0.25, 0.5, 1, 2, 4)}


def _convert(R: Any, options: dict[str, Any]) -> Ratings:
    """Convert once, with the options that belong to the conversion, and take those out."""
    implicit = options.get("feedback") == "implicit"
    duplicates, weights = options.pop("duplicates", None), options.pop("weights", None)
    return as_ratings(
        R, "R", duplicates, weights=weights, feedback="implicit" if implicit else None
    )


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The :class:`Evaluation` of each of the ``folds``, and each metric's ``mean`` and ``std``."""

    folds: tuple[Evaluation, ...]

    def _each(self, statistic: Any) -> dict[str, float]:
        names = [name for name in self.folds[0] if all(name in fold for fold in self.folds)]
        return {name: float(statistic([fold[name] for fold in self.folds])) for name in names}

    @property
    def mean(self) -> dict[str, float]:
        return self._each(np.mean)

    @property
    def std(self) -> dict[str, float]:
        return self._each(lambda values: np.std(values, ddof=1))

    def rows(self) -> list[dict[str, Any]]:
        """A record for each metric, with the baselines' means."""
        k, std = self.folds[0].k, self.std
        return [
            {"metric": name if name in ERRORS else f"{name}@{k}", "mean": mean, "std": std[name]}
            | {
                baseline: float(np.mean([fold.baselines[baseline][name] for fold in self.folds]))
                for baseline, scores in self.folds[0].baselines.items()
                if name in scores
            }
            for name, mean in self.mean.items()
        ]

    def __repr__(self) -> str:
        return f"{len(self.folds)} folds\n\n{for_people(self.rows())}"


def cross_validate(
    R: Any,
    rank: int = 32,
    *,
    folds: int = 5,
    k: int = 10,
    relevant_from: float | None = None,
    baselines: bool = True,
    random_state: Seed = 0,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Fit and evaluate on each of several random folds of the ratings.

    Parameters
    ----------
    R, rank, random_state, progress, **options
        As in :func:`fit`.
    folds : int
    k, relevant_from, baselines
        As in :func:`evaluate`.

    Examples
    --------
    >>> import coreals
    >>> result = cross_validate(coreals.datasets.simulate(100, 100, 2).train, 2, folds=3)
    >>> len(result.folds), round(result.mean["rmse"])
    (3, 1)
    """
    check.integer("k", k, 1)
    seed, shown, ratings = check.seed(random_state), wants_progress(progress), _convert(R, options)
    folds = check.integer("folds", folds, 2, len(ratings))
    fold_of, results = np.random.default_rng(seed).permutation(len(ratings)) % folds, []
    with Bar(shown, folds, "cross-validate", "fold") as bar:
        for fold in range(folds):
            train, test = ratings._subset(fold_of != fold), ratings._subset(fold_of == fold)
            model = fit(train, rank, random_state=seed, progress=False, **options)
            results.append(
                evaluate(model, test, k=k, relevant_from=relevant_from, baselines=baselines)
            )
            bar.advance()
    return CrossValidation(tuple(results))


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What :func:`tune` found. Print it for a table.

    Attributes
    ----------
    best : dict
        The best ``rank``, ``reg`` and, with implicit feedback, ``alpha``, to pass to ``fit``.
    score : float
        Their ``metric`` on the validation ratings.
    metric : str
    trials : list of dict
        Every setting tried, best first.
    model : Model
    """

    best: dict[str, Any]
    score: float
    metric: str
    trials: list[dict[str, Any]]
    model: Model

    def __repr__(self) -> str:
        return f"The best of {len(self.trials)} trials\n\n{for_people(self.trials[:10])}"


def _candidates(name: str, given: Any) -> list[Any] | None:
    if given is None:
        return None
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        check.refuse(name, given, "one value, or a list that is not empty")
    feedback: dict[str, Any] = {"feedback": "implicit"} if name == "alpha" else {}
    checked = [getattr(Config(**{name: value}, **feedback), name) for value in values]
    # Rising penalties: a warm start sheds a component quickly, but regrows a lost one slowly.
    return sorted(set(checked), key=lambda value: -1 if value == "auto" else value)


def _around(value: float, name: str) -> list[Any]:
    return sorted({float(f"{value * multiple:.3g}") for multiple in _MULTIPLES[name]})


def _equivalent_reg(model: Model, ratings: Ratings) -> float:
    """The fixed ``reg`` that gives the model's penalty on average."""
    last = model.history[model.best_sweep - 1]
    if model.config.implicit:
        return last.penalty_per_rating + last.penalty_per_row
    total = len(ratings) if ratings.weights is None else float(ratings.weights.sum())
    return last.penalty_per_rating + last.penalty_per_row * sum(ratings.shape) / (2 * total)


def tune(
    R: Any,
    rank: Any = None,
    *,
    reg: Any = None,
    alpha: Any = None,
    metric: str | None = None,
    validation: Any = None,
    k: int = 10,
    relevant_from: float | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
    **options: Any,
) -> Tuning:
    """Search a grid for the best options. Each penalty starts from the last one's model.

    Parameters
    ----------
    R, random_state, progress, **options
        As in :func:`fit`.
    rank, reg, alpha : value or list, optional
        What to try. By default, ranks 16, 32 and 64, and "auto" with several values around it.
    metric : str, optional
        Any of :func:`evaluate`'s; by default "rmse", or with implicit feedback "ndcg".
    validation : like R, optional
        The ratings to score on. By default a random fifth of R. The final model is fitted to all
        of R in either case.
    k, relevant_from
        As in :func:`evaluate`.

    Examples
    --------
    >>> import coreals
    >>> tune(coreals.datasets.simulate(100, 100, 3).train, [1, 3], reg=[0.05, 5]).best
    {'rank': 3, 'reg': 0.05}
    """
    ranks, regs, alphas = map(_candidates, ("rank", "reg", "alpha"), (rank, reg, alpha))
    seed, shown, k = check.seed(random_state), wants_progress(progress), check.integer("k", k, 1)
    ratings = _convert(R, options)
    implicit = (options.get("feedback") or ratings.feedback) == "implicit"
    allowed = RANKING if implicit else ERRORS + RANKING
    metric = check.choice("metric", metric or ("ndcg" if implicit else "rmse"), allowed)
    if relevant_from is not None and metric in ERRORS:
        check.refuse("relevant_from", relevant_from, f"None with metric={metric!r}")
    if alphas is not None and not implicit:
        check.refuse("alpha", alpha, "None with feedback='explicit'")
    train, test = split(ratings, random_state=seed) if validation is None else (ratings, validation)
    held = HeldOut(
        as_ratings(test, "validation", feedback="implicit" if implicit else None),
        (train._users, train._items),
        "validation",
    )
    options |= {"random_state": seed, "progress": False}
    ranks = ranks or list(_RANKS)

    if regs is None or (implicit and alphas is None):
        scaling = options.get("reg_scaling")
        unscaled = scaling == "none" and not implicit  # which "auto" cannot do
        pilot_scaling = (scaling or "none") if implicit else None
        pilot = fit(train, ranks[len(ranks) // 2], **options | {"reg_scaling": pilot_scaling})
        centre = _equivalent_reg(pilot, train) * (
            2 * len(train) / sum(train.shape) if unscaled else 1
        )
        regs = regs or ["auto"] * (not unscaled) + _around(centre, "reg")
        if pilot.alpha is not None:
            alphas = alphas or [
                "auto",
                *(a for a in _around(pilot.alpha, "alpha") if a != float(f"{pilot.alpha:.3g}")),
            ]

    def score(model: Model) -> float:
        state = model._state
        if metric in ERRORS:
            return held.errors(state)[metric]
        least = None if implicit else training_mean(state)
        return held.ranking(
            state,
            k,
            least if relevant_from is None else check.number("relevant_from", relevant_from),
        )[metric]

    trials: list[dict[str, Any]] = []
    paths = [
        {"rank": r} | ({"alpha": a} if implicit else {})
        for r, a in product(ranks, alphas or [None])
    ]
    with Bar(shown, len(paths) * len(regs), "tune", "fit") as bar:
        for path in paths:
            warm: dict[str, Any] = {}
            for penalty in regs:
                began, setting = time.perf_counter(), path | {"reg": penalty}
                model = fit(train, **options | warm | setting)
                warm = {} if penalty == "auto" else {"init": model}
                cost = {"sweeps": len(model.history), "seconds": time.perf_counter() - began}
                trials.append(setting | {metric: score(model)} | cost)
                bar.advance()
    trials.sort(key=lambda trial: trial[metric], reverse=metric not in ERRORS)
    best = {name: trials[0][name] for name in (*paths[0], "reg")}
    return Tuning(best, trials[0][metric], metric, trials, fit(ratings, **options | best))
