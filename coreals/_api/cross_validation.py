"""``coreals.cross_validate``."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import entry_point
from .._base.progress import Bar, wants_progress
from .._base.public import public
from .._base.tables import for_people
from .._base.tabular import Tabular
from .._base.types import Seed
from .._data.ratings import Ratings
from .._evaluation.evaluate import Evaluation, advice, evaluate, metric_label
from .._evaluation.periods import successive_splits
from .._problem.config import FIT_KEYWORDS, checked
from .arguments import read_once
from .fit import fit

_SPLITS = ("random", "temporal")


@public()
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Tabular):
    """What :func:`cross_validate` found. Print it for a table.

    Attributes
    ----------
    folds : tuple of Evaluation
        One for each fold.
    mean, std : dict
        Each metric's mean and standard deviation over the folds.
    """

    folds: tuple[Evaluation, ...]

    def _each(self, statistic: Callable[[list[float]], Any]) -> dict[str, float]:
        names = [name for name in self.folds[0] if all(name in fold for fold in self.folds)]
        return {name: float(statistic([fold[name] for fold in self.folds])) for name in names}

    @property
    def mean(self) -> dict[str, float]:
        return self._each(np.mean)

    @property
    def std(self) -> dict[str, float]:
        return self._each(lambda values: np.std(values, ddof=1))

    def _baselines(self, metric: str) -> dict[str, float]:
        return {
            baseline: float(np.mean([fold.baselines[baseline][metric] for fold in self.folds]))
            for baseline in self.folds[0].baselines
            if all(metric in fold.baselines.get(baseline, ()) for fold in self.folds)
        }

    def rows(self) -> list[dict[str, Any]]:
        """Give the table as records, which ``pandas.DataFrame`` takes.

        Returns
        -------
        list of dict
            One for each metric, with the baselines' means.

        Examples
        --------
        >>> import coreals
        >>> result = coreals.cross_validate(coreals.datasets.simulate(50, 50, 2).train, 2, folds=2)
        >>> list(result.rows()[0])
        ['metric', 'mean', 'std', 'bias']
        """
        std = self.std
        return [
            {"metric": metric_label(name, self.folds[0].k), "mean": mean, "std": std[name]}
            | self._baselines(name)
            for name, mean in self.mean.items()
        ]

    _table = rows

    def _heading(self) -> str:
        return f"{len(self.folds)} folds"

    def _note(self) -> str:
        if "ndcg" not in self.mean:
            return ""
        return advice(self.mean, self._baselines("ndcg"), self.folds[0])

    def __repr__(self) -> str:
        return f"{self._heading()}\n\n{for_people(self.rows())}{self._note()}"


def _random_folds(ratings: Ratings, folds: int, seed: int) -> Iterator[tuple[Ratings, Ratings]]:
    fold_of = np.random.default_rng(seed).permutation(len(ratings)) % folds
    for fold in range(folds):
        yield ratings._subset(fold_of != fold), ratings._subset(fold_of == fold)


@entry_point(passes_on=FIT_KEYWORDS, spelling={"weight": "weights"})
def cross_validate(
    R: Any,
    rank: int = 32,
    *,
    folds: int = 5,
    split: str | None = None,
    k: int = 10,
    relevant_from: float | None = None,
    baselines: bool = True,
    exclude_seen: bool = True,
    random_state: Seed = 0,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Fit and evaluate on each of several random folds of the ratings, or successive periods.

    Parameters
    ----------
    R, rank, random_state, progress, **options
        As in :func:`fit`.
    folds : int
        The number of folds.
    split : {"random", "temporal"}, optional
        With "random", each rating is held out in one fold. With "temporal", the default where there
        is a ``horizon``, the folds are the latest periods, and each fit has all that came before.
    k, relevant_from, baselines, exclude_seen
        As in :func:`evaluate`.

    Returns
    -------
    CrossValidation

    Raises
    ------
    InputError
        As :func:`fit` and :func:`evaluate` do.

    Examples
    --------
    >>> import coreals
    >>> result = coreals.cross_validate(coreals.datasets.simulate(100, 100, 2).train, 2, folds=3)
    >>> len(result.folds), round(result.mean["rmse"])
    (3, 1)
    """
    check.integer("k", k, 1)
    seed = check.seed(random_state)
    shown = wants_progress(progress)
    ratings, options = read_once(R, options | {"rank": rank, "random_state": seed})
    folds = check.integer("folds", folds, 2, len(ratings))
    horizon = checked("horizon", options.get("horizon"))
    split = check.choice("split", split or ("temporal" if horizon else "random"), _SPLITS)
    if split == "temporal":
        parts = successive_splits(ratings, folds, horizon)
    else:
        parts = _random_folds(ratings, folds, seed)
    scoring: dict[str, Any] = {"k": k, "relevant_from": relevant_from, "baselines": baselines}
    results = []
    with Bar(shown, folds, "cross-validate", "fold") as bar:
        for train, test in parts:
            model = fit(train, progress=False, **options)
            results.append(evaluate(model, test, exclude_seen=exclude_seen, **scoring))
            bar.advance()
    return CrossValidation(tuple(results))
