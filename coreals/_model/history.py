"""What a fit records."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """One sweep of a fit, in the units of the ratings.

    Attributes
    ----------
    sweep : int
        Its number, from 1.
    objective : float
        The squared error plus the penalties, after the sweep.
    rmse, midway_rmse : float
        On the training ratings, after the sweep and after its users' half.
    validation_rmse : float or None
    penalty_per_rating, penalty_per_row : float
        In this sweep, a row with n ratings had the penalty ``per_rating * n + per_row``.
    seconds : float
    routes : dict
        The share of the ratings that took each route; see docs/method.md.
    fallbacks : int
        The rows whose system was singular, and that were solved another way.
    """

    sweep: int
    objective: float
    rmse: float
    midway_rmse: float
    validation_rmse: float | None
    penalty_per_rating: float
    penalty_per_row: float
    seconds: float
    routes: dict[str, float]
    fallbacks: int
