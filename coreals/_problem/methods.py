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
    options
        Which of the options that depend on the method it takes.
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
    draws
        Whether each row is drawn from its posterior, under a prior that is learnt, and the model is
        the mean of the draws. Otherwise the sweeps minimize an objective.
    max_iter, patience
        The defaults of those options.
    """

    solver: Solver
    options: tuple[str, ...]
    feedback: tuple[str, ...] = ("explicit", "implicit")
    default_rate: float | None = None
    sketches_once: bool = False
    overshoots: bool = False
    balances: bool = False
    settles_after: tuple[str, ...] = ()
    needs_warm_start: bool = True
    draws: bool = False
    max_iter: int = 20
    patience: int = 3


def _sketch(once: bool) -> Method:
    options = ("rate", "sample_size", "selection")
    return Method(
        solver=Solver.SKETCH, options=options, default_rate=PAPER_RATE, sketches_once=once
    )


_SAMPLE = Method(
    solver=Solver.SAMPLE,
    options=("rate", "sample_size", "nonnegative"),
    feedback=("explicit",),
    default_rate=PAPER_RATE,
)

METHODS = {
    "auto": Method(
        solver=Solver.DESCENT,
        options=("rate", "nonnegative"),
        overshoots=True,
        balances=True,
        settles_after=("converged", "max_iter"),
        needs_warm_start=False,
    ),
    "bayes": Method(
        solver=Solver.DESCENT,
        options=(),
        feedback=("explicit",),
        needs_warm_start=False,
        draws=True,
        max_iter=200,
        patience=20,
    ),
    "core": _sketch(once=False),
    "fast-core": _sketch(once=True),
    "full": Method(solver=Solver.EXACT, options=("nonnegative",), settles_after=("converged",)),
    "unif": _SAMPLE,
    "blev": _SAMPLE,
}
METHOD_OPTIONS = ("rate", "sample_size", "selection", "nonnegative")
