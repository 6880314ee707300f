"""``coreals.cross_validate``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import entry_point
from .._base.progress import Bar, wants_progress
from .._base.public import public
from .._base.tables import for_people
from .._base.types import Seed
from .._evaluation.evaluate import Evaluation, evaluate, metric_label
from .._problem.config import FIT_KEYWORDS
from .arguments import read_once
from .fit import fit


@public()
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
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
            for baseline, scores in self.folds[0].baselines.items()
            if metric in scores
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

    def __repr__(self) -> str:
        return f"{len(self.folds)} folds\n\n{for_people(self.rows())}"


@entry_point(passes_on=FIT_KEYWORDS, spelling={"weight": "weights"})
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
        The number of folds. Each rating is held out in one of them.
    k, relevant_from, baselines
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
    fold_of = np.random.default_rng(seed).permutation(len(ratings)) % folds
    results = []
    with Bar(shown, folds, "cross-validate", "fold") as bar:
        for fold in range(folds):
            model = fit(ratings._subset(fold_of != fold), progress=False, **options)
            test = ratings._subset(fold_of == fold)
            results.append(
                evaluate(model, test, k=k, relevant_from=relevant_from, baselines=baselines)
            )
            bar.advance()
    return CrossValidation(tuple(results))
