"""What a search is given, whether it goes over a grid or lasts for a budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._data.ratings import Ratings
from ..._problem.losses import ERROR_METRICS


@dataclass(frozen=True)
class Study:
    ratings: Ratings  # for the final fit
    train: Ratings  # for the trials
    validation: Ratings  # on which they are scored
    metric: str
    k: int
    least_relevant: float | None  # None for any positive count
    options: dict[str, Any]  # for every fit
    listed: Mapping[str, list[Any]]  # the values to which the user limits some others
    searches_time: bool
    searches_feedback: bool  # whether the data suggested it, and the user did not give it

    @property
    def has_horizon(self) -> bool:
        """Whether each fit learns the weights of its terms, so that the search leaves them be."""
        return self.options.get("horizon") is not None

    def loss(self, score: float) -> float:
        """Return a number that is lower for a better score."""
        return score if self.metric in ERROR_METRICS else -score
