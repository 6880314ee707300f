"""The interface between the sweep loop and a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Doubles, Integers, Reals
from .._config import Config
from .._kernels.sparse import sum_rows


@dataclass(frozen=True, eq=False)
class Rows:
    """The ratings by user, or by item, in CSR form with sorted indices. They are read-only.

    With implicit feedback, a value is a preference (1 or 0) and a weight is a confidence less 1.
    """

    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    column_totals: NDArray[Any]  # ``totals`` of the other side
    weights: Reals | None = None

    @cached_property
    def counts(self) -> Integers:
        """The number of ratings in each row."""
        return np.diff(self.indptr)

    @cached_property
    def totals(self) -> NDArray[Any]:
        """The weight of the ratings in each row."""
        return row_totals(self.indptr, self.weights)


def row_totals(indptr: Integers, weights: Reals | None, n_threads: int = 1) -> NDArray[Any]:
    return np.diff(indptr) if weights is None else sum_rows(indptr, weights, n_threads)


@dataclass(frozen=True, eq=False)
class Side:
    """The users' or the items' parameters: C-contiguous, in the working precision."""

    factors: Reals
    bias: Reals | None  # None in a model without biases


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One half-sweep. Row i of ``solved`` is to be overwritten with the (u, b) that minimizes ::

        sum over its ratings of weight * (value - u . fixed.factors[j] - b - fixed.bias[j]) ** 2
            + penalty[i] * |u| ** 2 + bias_penalty * b ** 2

    or with the method's estimate of it. A row without ratings gets zeros. With implicit feedback,
    the sum gains ``(value - u . fixed.factors[j]) ** 2`` for every j, where an absent value is 0.
    """

    fixed: Side
    solved: Side
    penalty: Doubles
    bias_penalty: float
    relaxation: float = 1.0  # for method="auto": how far to overshoot each step, below 2
    extra_steps: int = 0  # for method="auto": steps beyond the usual, to settle the rows
    seed: int = 0  # 32 bits, for the methods that draw ratings


@dataclass(frozen=True)
class Outcome:
    """What a half-sweep reports."""

    squared_error: float  # the objective without its penalties, after the update
    routes: Mapping[str, int] = field(default_factory=dict)  # ratings that took each route
    fallbacks: int = 0  # rows whose first choice of solver failed


HalfSweep: TypeAlias = Callable[[Step], Outcome]


class Backend(ABC):
    """Knows how to do a half-sweep, and nothing of ids, files, stopping or progress."""

    #: The values of ``method`` that it implements. ``fit`` refuses the others.
    methods: frozenset[str] = frozenset()
    #: Which of "sample_size", "selection", "feedback", "weights", "nonnegative" and
    #: "n_partitions" it implements. ``fit`` refuses any but the default of the others.
    options: frozenset[str] = frozenset()
    #: False if its threads cannot be set. ``fit`` then refuses ``n_threads``.
    obeys_n_threads: bool = True

    @abstractmethod
    def prepare(self, rows: Rows, config: Config) -> HalfSweep:
        """Return the function that updates these rows. It is called for users, then for items."""

    def running(self) -> AbstractContextManager[object]:
        """A context that lasts as long as the fit, in which to hold a device or a cluster."""
        return nullcontext()

    def extra_memory(self, n_ratings: int, config: Config) -> int:
        """Bytes needed beyond the ratings and factors, so that a hopeless fit is refused early."""
        return 0


def sketch_size(rate: float, n: ArrayLike) -> Integers:
    """Return ``max(1, floor(rate * n))``, reading the rate as the decimal that was typed.

    Examples
    --------
    >>> sketch_size(0.29, [100, 3]).tolist()  # 0.29 * 100 is 28.999999999999996
    [29, 1]
    """
    product = rate * np.asarray(n) * (1 + 4 * np.finfo(np.float64).eps)
    return np.asarray(np.maximum(1, np.floor(product)), dtype=np.int64)


def kept(config: Config, n: ArrayLike, columns: int = 1) -> Integers:
    """How many of n by ``columns`` elements to keep, by ``rate`` or by ``sample_size``."""
    if config.sample_size is not None:
        return np.asarray(np.minimum(n, np.int64(config.sample_size)) * columns, dtype=np.int64)
    return sketch_size(config.rate or 1, np.multiply(n, columns, dtype=np.int64))
