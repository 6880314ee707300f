"""What a fit records."""

from dataclasses import dataclass, fields
from typing import Any

from .._base.public import public
from .._base.tabular import Tabular
from .._problem.prior import PenaltyShape


@public()
@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The record of one iteration of a fit, in the units of the ratings.

    Attributes
    ----------
    sweep : int
        Its number, from 1.
    objective : float
        The squared error plus the regularization, after the iteration. With "bayes" it is the
        squared error alone, and like the RMSE it is that of the iteration's draw.
    rmse, midway_rmse : float
        On the training ratings, after the iteration and after its users' half.
        It is weighted by ``weights``; with implicit feedback, by confidence over all cells.
    validation_rmse, validation_ndcg : float or None
        On the held-out ratings: RMSE with explicit feedback, and NDCG@10 with implicit.
    penalty_per_rating, penalty_per_row : float
        A user or item of size n had the regularization ``per_rating * n + per_row``. Its size is
        its number of ratings, their total weight, or with "frequency" its total confidence.
        With "bayes", which has a prior instead, both are 0.
    seconds : float
        The time that it took.
    routes : dict
        The share of the ratings that took each route, by the route's name.
    fallbacks : int
        The rows whose system was singular, and that were solved another way.
    """

    sweep: int
    objective: float
    rmse: float
    midway_rmse: float
    validation_rmse: float | None = None
    validation_ndcg: float | None = None
    penalty_per_rating: float
    penalty_per_row: float
    seconds: float
    routes: dict[str, float]
    fallbacks: int


@public()
class History(Tabular, tuple[Sweep, ...]):
    """The iterations of a fit, as ``model.history`` gives them: a tuple that has ``to_frame``."""

    __slots__ = ()

    def _table(self) -> list[dict[str, Any]]:
        rows = [{f.name: getattr(sweep, f.name) for f in fields(sweep)} for sweep in self]
        return [{n: v for n, v in row.items() if v is not None and n != "routes"} for row in rows]

    def _heading(self) -> str:
        return f"{len(self)} iterations in {sum(s.seconds for s in self):.3g} s"


def penalty_shape(sweep: Sweep) -> PenaltyShape:
    return PenaltyShape(sweep.penalty_per_rating, sweep.penalty_per_row)
