"""The table of methods. Code that depends on the method reads its entry, never its name."""

from dataclasses import dataclass
from enum import Enum

PAPER_RATE = 0.15


class Solver(Enum):
    """How one row is updated."""

    DESCENT = "a few conjugate-gradient steps from its last value"
    EXACT = "the solution of its normal equations"
    SKETCH = "the solution of its equations, sketched by core elements"
    SAMPLE = "the exact solution on a sample of its ratings"


@dataclass(frozen=True, kw_only=True)
class Method:
    """What the rest of the package needs to know of a method.

    Attributes
    ----------
    feedback
        The kinds of feedback that it fits.
    default_rate
        The share that it keeps when neither ``rate`` nor ``sample_size`` is given.
    sketches_once
        Whether core elements are chosen once from all fixed factors, and not for each row.
    overshoots
        Whether its steps are lengthened as the sweeps go on.
    balances
        Whether the two sides are rescaled after a sweep so that the penalty is least.
    settles_after
        The reasons to stop after which the users are solved once more. A fixed number of the
        paper's sweeps must stay exactly that.
    needs_warm_start
        Whether it would waste sweeps on a random start, since it does not balance.
    trainer
        What runs its sweeps: "als" minimizes an objective, and "gibbs" averages draws.
    runs_on_workers
        Whether all that it does between half-sweeps can be done without the ratings in one place.
    has_relative_weights
        Whether only the ratios of the weights matter, as they do where the noise is learnt.
    has_dual_route
        Whether a very short row may be solved exactly in place of its steps.
    fewer_steps_from
        The ratings for each factor from which a row takes one step fewer, if any.
    extra_factor_copies, extra_rating_copies
        The memory that its trainer needs beyond that of "auto".
    max_iter, patience
        The defaults of those options.
    """

    solver: Solver
    feedback: tuple[str, ...] = ("explicit", "implicit")
    default_rate: float | None = None
    sketches_once: bool = False
    overshoots: bool = False
    balances: bool = False
    settles_after: tuple[str, ...] = ()
    needs_warm_start: bool = True
    trainer: str = "als"
    runs_on_workers: bool = True
    has_relative_weights: bool = False
    has_dual_route: bool = True
    fewer_steps_from: int | None = None
    extra_factor_copies: int = 0
    extra_rating_copies: int = 0
    max_iter: int = 20
    patience: int = 3


_SAMPLE = Method(solver=Solver.SAMPLE, feedback=("explicit",), default_rate=PAPER_RATE)

METHODS = {
    "auto": Method(
        solver=Solver.DESCENT,
        overshoots=True,
        balances=True,
        settles_after=("converged", "max_iter"),
        needs_warm_start=False,
    ),
    "bayes": Method(
        solver=Solver.DESCENT,
        feedback=("explicit",),
        needs_warm_start=False,
        trainer="gibbs",
        runs_on_workers=False,  # its prior is a regression on all the ratings
        has_relative_weights=True,
        has_dual_route=False,
        fewer_steps_from=8,
        extra_factor_copies=9,  # the draw, its prior's map and means, the sum, and scratch
        extra_rating_copies=3,  # who rated what, on both sides and once in the making
        max_iter=200,
        patience=20,
    ),
    "core": Method(solver=Solver.SKETCH, default_rate=PAPER_RATE),
    "fast-core": Method(solver=Solver.SKETCH, default_rate=PAPER_RATE, sketches_once=True),
    "full": Method(solver=Solver.EXACT, settles_after=("converged",)),
    "unif": _SAMPLE,
    "blev": _SAMPLE,
}
