"""What a fit starts from, and what the sweep loop needs of any way of fitting."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from .._backends.base import Backend, Side
from .._backends.problem import Problem
from .._base.container import Arrays, Header
from .._base.types import Pair
from .._data.features.encoding import Features
from .._model.state import State
from .._model.sweep import Sweep
from .._problem.config import Config
from .._problem.event_log import EventLog

_NEITHER = Pair(False, False)


@dataclass(frozen=True, eq=False)
class FitInputs:
    """The features have a row for each of the problem's ids, and may go on to others."""

    problem: Problem
    config: Config
    backend: Backend
    init: Any
    features: Pair[Features | None]
    events: EventLog | None = None
    #: Whether validation scores users, or items, that have features and no ratings.
    validates_cold_rows: Pair[bool] = _NEITHER

    def feature_matrices(self) -> Pair[Any]:
        """Return each side's features of the problem's ids alone, or None if it has none."""
        users, items = (
            None if features is None else features.matrix[: ids.size]
            for features, ids in zip(self.features, self.problem.ids, strict=True)
        )
        return Pair(users, items)


class TrainerState(NamedTuple):
    """What a checkpoint keeps of a trainer: numbers for its header, and arrays."""

    numbers: Header
    arrays: Arrays

    def restore(self, arrays: Arrays) -> None:
        """Overwrite these arrays with the saved ones of the same names."""
        for name, array in arrays.items():
            is_of_other_features = "map" in name and array.shape != self.arrays[name].shape
            if not (is_of_other_features and self.numbers.get("features_may_differ")):
                array[...] = self.arrays[name]


class Trainer(Protocol):
    """Improves the parameters a sweep at a time. They are in the fit's units."""

    config: Config

    @property
    def sides(self) -> Pair[Side]:
        """The parameters that a model would have now."""

    @property
    def is_steady(self) -> bool:
        """Whether the next sweep can be compared with the last."""

    def sweep(self, previous: Sweep | None) -> Sweep:
        """Run the sweep after ``previous``, or the first, and return its record."""

    def has_converged(self, before: Sweep, after: Sweep) -> bool: ...

    def finalize(self, record: Sweep, reason: str) -> Sweep:
        """Do what belongs to the last sweep alone, and return its record."""

    def saved_state(self) -> TrainerState: ...


class Training(NamedTuple):
    trainer: Trainer
    #: It makes a state that can score, quickly enough for validation after every sweep.
    as_model: Callable[[Pair[Side]], State]
    #: It makes that of the finished model, and may overwrite the sides and the ratings.
    final_model: Callable[[Pair[Side]], State]
