"""What a search returns."""

from dataclasses import dataclass
from typing import Any

from ..._base.public import public
from ..._base.tables import for_people
from ..._base.tabular import Tabular
from ..._model.model import Model


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Tabular):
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

    def _table(self) -> list[dict[str, Any]]:
        return self.trials

    def _heading(self) -> str:
        return f"The best of {len(self.trials)} trials" if self.trials else "No trial was run"

    def __repr__(self) -> str:
        return self._heading() + (f"\n\n{for_people(self.trials[:10])}" if self.trials else "")
