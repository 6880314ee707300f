"""``coreals.crosscheck``: the same fit on two backends."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._api.arguments import read_once
from ..._api.fit import fit
from ..._backends.registry import get_backend
from ..._base import checks as check
from ..._base.advice import entry_point
from ..._base.public import public
from ..._base.tables import for_people
from ..._evaluation.held_out import HeldOut
from ..._model.model import Model
from ..._problem.config import FIT_KEYWORDS

_TOLERANCE = {"float32": 1e-2, "float64": 1e-6}


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """How far two backends differ. Print it for a summary.

    Attributes
    ----------
    models : tuple of Model
        One from each backend.
    differences : dict
        For the factors, the biases, the scores of the training ratings and each iteration's
        objective: the largest difference, over the largest magnitude.
    tolerance : float
        As given.
    agree : bool
        Whether every difference is within the tolerance.
    """

    models: tuple[Model, Model]
    differences: dict[str, float]
    tolerance: float

    @property
    def agree(self) -> bool:
        return max(self.differences.values()) <= self.tolerance

    def __repr__(self) -> str:
        names = " and ".join(model.config.backend for model in self.models)
        table = [{"": name, "relative difference": gap} for name, gap in self.differences.items()]
        verdict = "agree" if self.agree else "do not agree"
        return f"{names} {verdict} to {self.tolerance:g}\n\n{for_people(table)}"


def _difference(first: ArrayLike, second: ArrayLike) -> float:
    size = max(np.abs(first).max(), np.abs(second).max())
    return float(np.abs(np.subtract(first, second)).max() / (size or 1))


@entry_point(passes_on=FIT_KEYWORDS, spelling={"weight": "weights"})
def crosscheck(
    R: Any,
    rank: int = 32,
    *,
    backends: tuple[str, str] = ("cython", "jax"),
    tolerance: float | None = None,
    **options: Any,
) -> Crosscheck:
    """Fit your data on two backends, from the same start, and report how far they differ.

    Parameters
    ----------
    R, rank
        As in :func:`fit`.
    backends : pair of str
        The two to compare.
    tolerance : float, optional
        By default 1e-6 in float64 and 1e-2 in float32. Rounding can change which of two nearly
        equal elements a sketch keeps, so sketches may differ by more, above all in float32.
    **options
        Passed to :func:`fit`. Here the defaults are ``dtype="float64"``, ``max_iter=3``, ``tol=0``.

    Returns
    -------
    Crosscheck

    Raises
    ------
    InputError
        As :func:`fit` does.

    Examples
    --------
    >>> import coreals
    >>> R = coreals.datasets.simulate(16, 16, 2, density=1).train
    >>> coreals.crosscheck(R, 2, method="full").agree
    True
    """
    if isinstance(backends, str) or len(backends) != 2 or "backend" in options:
        check.refuse("backends", backends, "two names, given in place of backend")
    if tolerance is not None:
        tolerance = check.non_negative("tolerance", tolerance)
    for name in backends:
        get_backend(name)  # before the first fit, not after it
    options = {"dtype": "float64", "max_iter": 3, "tol": 0, **options}
    options["random_state"] = check.seed(options.get("random_state", 0))
    ratings, options = read_once(R, options | {"rank": rank, "backend": backends[0]})
    first, second = models = tuple(fit(ratings, **options | {"backend": name}) for name in backends)

    names = ("user_factors", "item_factors", "user_bias", "item_bias")
    differences = {name: _difference(getattr(first, name), getattr(second, name)) for name in names}
    cells = HeldOut.for_model(ratings, first._state, "R")
    differences["scores"] = _difference(*(cells.scores(model._state.scorer) for model in models))
    n_sweeps = min(len(model.history) for model in models)
    objectives = ([sweep.objective for sweep in model.history[:n_sweeps]] for model in models)
    differences["objective"] = _difference(*objectives)
    default = _TOLERANCE[first.config.dtype]
    return Crosscheck((first, second), differences, default if tolerance is None else tolerance)
