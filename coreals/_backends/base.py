"""The interface between the sweep loop and a backend."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.cached import cached_property
from .._base.public import public
from .._base.types import Doubles, Integers, Reals
from .._problem.config import Config
from .._problem.rows import row_totals


@public("coreals.backends")
@dataclass(frozen=True, eq=False)
class Rows:
    """The ratings by user, or by item, in CSR form with sorted indices. They are read-only.

    With implicit feedback, a value is a preference (1 or 0) and a weight is a confidence less 1.

    Attributes
    ----------
    indptr, indices, values : ndarray
        Row i has the entries from ``indptr[i]`` to ``indptr[i + 1]``.
    column_totals : ndarray
        The ``totals`` of the other side.
    weights : ndarray or None
        One for each value.
    """

    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    column_totals: NDArray[Any]
    weights: Reals | None = None

    @cached_property
    def counts(self) -> Integers:
        """The number of ratings in each row."""
        return np.diff(self.indptr)

    @cached_property
    def totals(self) -> NDArray[Any]:
        """The weight of the ratings in each row."""
        return row_totals(self.indptr, self.weights)


@public("coreals.backends")
@dataclass(frozen=True, eq=False)
class Side:
    """The users' or the items' parameters: C-contiguous, in the working precision.

    Attributes
    ----------
    factors : ndarray
        A row of ``rank`` numbers for each user or item.
    bias : ndarray or None
        None in a model without biases.
    """

    factors: Reals
    bias: Reals | None


@public("coreals.backends")
@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One half-sweep. Row i of ``solved`` is to be overwritten with the (u, b) that minimizes ::

        sum over its ratings of weight * (value - u . fixed.factors[j] - b - fixed.bias[j]) ** 2
            + penalty[i] * |u| ** 2 + bias_penalty * b ** 2

    or with the method's estimate of it. A row without ratings gets zeros. With implicit feedback,
    the sum gains ``(value - u . fixed.factors[j]) ** 2`` for every j, where an absent value is 0.

    Attributes
    ----------
    fixed, solved : Side
    penalty : ndarray
        One for each row of ``solved``.
    bias_penalty : float
    relaxation : float
        For the method "auto": how many times as long as the best each step is to be; below 2.
    extra_steps : int
        For the method "auto": steps beyond the usual two, or -1 for one fewer.
    seed : int
        32 bits, for the methods that draw ratings or rows.
    on_axes : bool
        For the method "auto": whether the columns of ``fixed.factors`` may be taken as orthogonal,
        which saves rotating them. A backend may ignore it.
    small_gain : float
        For the method "auto": a long row stops after a step that is expected to gain less than
        this share of its objective. A backend may ignore it.
    means : Side or None
        With features or the method "bayes", the penalties are on the distance of (u, b) from row i
        of these.
    precisions : pair of ndarray, or None
        For the method "bayes". The first, unless it is None, has a number for each row of
        ``fixed``, which multiplies the weights of its ratings. The second has a number t for each
        row of ``solved``. The row is then not to minimize the sum, but to be drawn with a density
        in proportion to ``exp(-t * sum / 2)``, by the steps of "auto".
    """

    fixed: Side
    solved: Side
    penalty: Doubles
    bias_penalty: float
    relaxation: float = 1.0
    extra_steps: int = 0
    seed: int = 0
    on_axes: bool = False
    small_gain: float = 0.0
    means: Side | None = None
    precisions: tuple[Reals | None, Reals] | None = None


@public("coreals.backends")
@dataclass(frozen=True)
class Outcome:
    """What a half-sweep reports.

    Attributes
    ----------
    squared_error : float
        The objective without its penalties, after the update.
    routes : mapping of str to int
        How many ratings took each route, under names of the backend's choosing.
    fallbacks : int
        The rows whose first choice of solver failed.
    row_errors : ndarray or None
        For the method "bayes": each row's part of ``squared_error``, which leaves the precisions
        out.
    """

    squared_error: float
    routes: Mapping[str, int] = field(default_factory=dict)
    fallbacks: int = 0
    row_errors: Doubles | None = None


def total_of(outcomes: Sequence[Outcome], least: float = -math.inf) -> Outcome:
    """Return the sum of the outcomes, with an error of at least ``least`` despite rounding."""
    error = sum(outcome.squared_error for outcome in outcomes)
    routes = sum((Counter(outcome.routes) for outcome in outcomes), Counter[str]())
    fallbacks = sum(outcome.fallbacks for outcome in outcomes)
    return Outcome(least if error < least else error, routes, fallbacks)


HalfSweep: TypeAlias = Callable[[Step], Outcome]


@public("coreals.backends")
class Backend(ABC):
    """Knows how to do a half-sweep, and nothing of ids, files, stopping or progress.

    Attributes
    ----------
    methods : frozenset of str
        The methods that it implements. ``fit`` refuses the others.
    options : frozenset of str
        Which of "sample_size", "selection", "feedback", "weights", "nonnegative", "features" and
        "n_partitions" it implements. ``fit`` refuses any but the default of the others.
    obeys_n_threads : bool
        False if its threads cannot be set. ``fit`` then refuses ``n_threads``.

    Examples
    --------
    >>> import coreals
    >>> "full" in coreals.backends.get_backend("cython").methods
    True
    """

    methods: frozenset[str] = frozenset()
    options: frozenset[str] = frozenset()
    obeys_n_threads: bool = True

    @abstractmethod
    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        """Get ready to update one side. A fit calls this for the users, and then for the items.

        Parameters
        ----------
        rows : Rows
        config : Config

        Returns
        -------
        callable
            Given a :class:`Step`, it overwrites ``step.solved`` and returns an :class:`Outcome`.
        """

    def running(self) -> AbstractContextManager[object]:
        """Hold a device or a cluster for as long as a fit lasts.

        Returns
        -------
        context manager
            By default, one that does nothing.
        """
        return nullcontext()

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        """Estimate the memory that a fit needs beyond its ratings and factors.

        Parameters
        ----------
        n_ratings : int
        config : Config

        Returns
        -------
        int
            Bytes; by default 0. A fit that cannot succeed is refused before it starts.
        """
        return 0
