"""What a search is given, whether it goes over a grid or lasts for a budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._data.ratings import Ratings
from ..._evaluation.held_out import HeldOut


@dataclass(frozen=True)
class Study:
    ratings: Ratings  # for the final fit
    train: Ratings  # for the trials, which are scored on ``held``
    held: HeldOut
    metric: str
    k: int
    relevant_from: float | None
    options: dict[str, Any]  # for every fit
    listed: Mapping[str, list[Any]]  # the values to which the user limits some others
    searches_time: bool
