"""What a search returns."""

from dataclasses import dataclass
from typing import Any

from ..._base.public import public
from ..._base.tables import for_people
from ..._model.model import Model


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What :func:`tune` found. Print it for a table.

    Attributes
    ----------
    best : dict
        The best settings and the options that were given: ``fit(R, **best)`` makes ``model``.
    score : float
        Their ``metric`` on the validation ratings; NaN if there was no time for a trial.
    metric : str
        What was optimized.
    trials : list of dict
        Every setting tried, best first.
    model : Model
        The best setting, fitted to all the ratings.
    """

    best: dict[str, Any]
    score: float
    metric: str
    trials: list[dict[str, Any]]
    model: Model

    def __repr__(self) -> str:
        if not self.trials:
            return "No trial was run"
        return f"The best of {len(self.trials)} trials\n\n{for_people(self.trials[:10])}"
