"""Simulated ratings, each with held-out ratings from the same model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks as check
from .._base.advice import entry_point
from .._base.blas import serial_blas
from .._base.memory import require_memory
from .._base.public import public
from .._base.types import Doubles, Integers, Seed
from .._kernels.factors import pair_products

DISTRIBUTIONS = ("normal", "lognormal", "t")
_BLOCK = 1 << 21  # cells or ratings generated at a time


@public("coreals.datasets")
@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated ratings, and the factors behind them.

    Attributes
    ----------
    train, test : scipy.sparse.csr_array
        Users by items, in float32. No cell is in both.
    user_factors, item_factors : ndarray
    """

    train: "sp.csr_array[np.float32]"
    test: "sp.csr_array[np.float32]"
    user_factors: Doubles
    item_factors: Doubles


class _Builder:
    """Collects a CSR matrix from blocks of rows, given as sorted positions of cells."""

    def __init__(self, n_items: int) -> None:
        self.n_items = n_items
        self._values: list[Any] = []
        self._indices: list[Any] = []
        self._counts: list[Any] = [[0]]

    def add(self, n_rows: int, cells: Integers, values: Doubles) -> None:
        rows, columns = np.divmod(cells, self.n_items)
        self._values.append(values.astype(np.float32))
        self._indices.append(columns.astype(np.int32))
        self._counts.append(np.bincount(rows, minlength=n_rows))

    def finish(self) -> "sp.csr_array[np.float32]":
        joined = []
        for parts in (self._values, self._indices, self._counts):
            joined.append(np.concatenate(parts))
            parts.clear()  # so that only one of the three is ever held twice
        values, indices, counts = joined
        indptr = np.cumsum(counts, dtype=np.int32 if len(values) < 2**31 else np.int64)
        return sp.csr_array((values, indices, indptr), shape=(len(counts) - 1, self.n_items))


def _draw_factors(rng: np.random.Generator, n: int, rank: int, distribution: str) -> Doubles:
    factors = rng.standard_normal((n, rank))
    for j in range(1, rank):  # an autoregression has covariance 0.6 ** |i - j|
        factors[:, j] = 0.6 * factors[:, j - 1] + 0.8 * factors[:, j]
    if distribution == "lognormal":
        return np.exp(factors)
    if distribution == "t":
        factors /= np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    return factors


@entry_point(module="coreals.datasets")
def simulate(
    n_users: int = 1000,
    n_items: int = 1000,
    rank: int = 20,
    *,
    density: float = 0.4,
    noise: float = 1.0,
    distribution: str = "normal",
    test_density: float | None = None,
    random_state: Seed = 0,
) -> Simulation:
    """Simulate a noisy low-rank matrix with entries missing at random, as the paper does.

    Parameters
    ----------
    n_users, n_items, rank : int
    density : float
        The chance that a cell is a training rating; the paper's alpha.
    noise : float
        The standard deviation of the normal noise on every cell.
    distribution : {"normal", "lognormal", "t"}
        Of the factors' rows, from a normal with covariance ``0.6 ** abs(i - j)``. The t
        distribution has 4 degrees of freedom.
    test_density : float, optional
        The chance that a cell is held out. By default all the other cells are.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If a size is out of range.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.simulate(50, 40, rank=3, density=0.5)
    >>> data.train.shape, data.train.nnz + data.test.nnz
    ((50, 40), 2000)
    """
    n_users = check.integer("n_users", n_users, 1)
    n_items = check.integer("n_items", n_items, 1)
    rank = check.integer("rank", rank, 1)
    density = check.fraction("density", density)
    noise = check.non_negative("noise", noise)
    check.choice("distribution", distribution, DISTRIBUTIONS)
    drawn = 1.0
    if test_density is not None:
        drawn = density + check.non_negative("test_density", test_density)
        if drawn > 1 + 1e-12:
            check.refuse("test_density", test_density, f"at most 1 - density, {1 - density:g}")
    needed = 12 * drawn * n_users * n_items + 8 * rank * (n_users + n_items)
    require_memory(int(needed), "this simulation", "lower its size or test_density")

    rng = np.random.default_rng(check.seed(random_state))
    users = _draw_factors(rng, n_users, rank, distribution)
    items = _draw_factors(rng, n_items, rank, distribution)
    train, test = _Builder(n_items), _Builder(n_items)
    height = max(1, _BLOCK // n_items)
    with serial_blas():
        for first in range(0, n_users, height):
            block = users[first : first + height]
            values = (block @ items.T).ravel()
            values += noise * rng.standard_normal(values.size)
            uniforms = rng.random(values.size)
            for part, low, high in ((train, 0, density), (test, density, drawn)):
                cells = np.flatnonzero((low <= uniforms) & (uniforms < high))
                part.add(len(block), cells, values[cells])
    return Simulation(train.finish(), test.finish(), users, items)


def _apportion(total: int, weights: Doubles, most: int) -> Integers:
    """Return integers from 1 to ``most``, in proportion to the weights, that sum to ``total``."""
    low, high = 0.0, most / weights.min()
    for _ in range(100):
        middle = (low + high) / 2
        if np.clip(middle * weights, 1, most).sum() < total:
            low = middle
        else:
            high = middle
    exact_counts = np.clip(high * weights, 1, most)
    counts = exact_counts.astype(np.int64)
    counts[np.argsort(counts - exact_counts, kind="stable")[: total - counts.sum()]] += 1
    return counts


def _choose_items(
    rng: np.random.Generator, counts: Integers, chances: Doubles, tastes: Integers
) -> Integers:
    """Return the sorted cells that a block's rows draw, each as ``row * n_items + item``.

    A row draws its count of items without replacement, each time from one of its ``tastes``. Those
    are rows of ``chances``, which has shape (tastes, items).
    """
    n_items = chances.shape[1]
    heavy = counts > n_items // 20  # redrawing repeats would take these rows too long
    parts = [np.empty(0, np.int64)]
    for row in np.flatnonzero(heavy):
        arrival_times = rng.standard_exponential(n_items) / chances[tastes[row]].sum(axis=0)
        parts.append(row * n_items + np.argpartition(arrival_times, counts[row] - 1)[: counts[row]])
    cells = np.empty(0, np.int64)
    missing = np.where(heavy, 0, counts)
    cumulative_chances = np.cumsum(chances / chances.sum(axis=1, keepdims=True))
    while missing.any():
        rows = np.repeat(np.arange(len(counts)), missing)
        draws = tastes[rows, rng.integers(tastes.shape[1], size=len(rows))] + rng.random(len(rows))
        drawn = np.sort(rows * n_items + np.searchsorted(cumulative_chances, draws) % n_items)
        cells = np.sort(np.r_[cells, drawn], kind="stable")
        cells = cells[np.r_[True, cells[1:] != cells[:-1]]]
        found = np.diff(np.searchsorted(cells, np.arange(len(counts) + 1) * n_items))
        missing = np.where(heavy, 0, counts - found)
    return np.sort(np.concatenate([cells, *parts]))


def _checked_sizes(
    n_users: int, n_items: int, name: str, n_train: int, n_test: int | None
) -> tuple[int, int]:
    """Return the number of cells to draw in all and of those held out, after checking the sizes."""
    cells = check.integer("n_users", n_users, 1) * check.integer("n_items", n_items, 1)
    n_train = check.integer(name, n_train, n_users, cells)
    n_test = min(n_train // 10, cells - n_train) if n_test is None else n_test
    n_test = check.integer("n_test", n_test, 0, cells - n_train)
    needed = 12 * (n_train + n_test) + 500 * n_users + 4000 * n_items
    require_memory(needed, "this simulation", "make it smaller")
    return n_train + n_test, n_test


def _long_tailed(
    rng: np.random.Generator,
    total: int,
    n_test: int,
    chances: Doubles,
    tastes: Integers,
    value: Callable[[Integers, Integers], Doubles],
) -> tuple[Any, Any]:
    """Return training and test matrices of shape (users, items), with log-normal user activity."""
    n_users, n_items = len(tastes), chances.shape[1]
    counts = _apportion(total, rng.lognormal(0, 1.1, n_users), n_items)
    train, test = _Builder(n_items), _Builder(n_items)
    starts = np.r_[0, np.cumsum(counts)]
    cuts = np.unique(np.r_[np.searchsorted(starts, range(0, total, _BLOCK)), n_users])
    for first, end in pairwise(cuts.tolist()):
        cells = _choose_items(rng, counts[first:end], chances, tastes[first:end])
        values = value(*np.divmod(cells + first * n_items, n_items))
        quota = int(starts[end]) * n_test // total - int(starts[first]) * n_test // total
        is_test = np.zeros(len(cells), bool)
        is_test[rng.choice(len(cells), quota, replace=False)] = True
        train.add(end - first, cells[~is_test], values[~is_test])
        test.add(end - first, cells[is_test], values[is_test])
    return train.finish(), test.finish()


@entry_point(module="coreals.datasets")
def long_tail(
    n_users: int = 40_000,
    n_items: int = 15_000,
    n_ratings: int = 6_000_000,
    *,
    n_test: int | None = None,
    rank: int = 30,
    noise: float = 0.7,
    random_state: Seed = 0,
) -> Simulation:
    """Simulate star ratings in which a few users and items hold most of the ratings.

    Activity is log-normal with sigma 1.1, and popularity with sigma 1.7. A rating is a mean, two
    biases, a low-rank signal whose j-th component has a variance in proportion to 1 / j, and noise,
    rounded to whole stars from 1 to 5.

    Parameters
    ----------
    n_users, n_items : int
    n_ratings : int
        The number of training ratings.
    n_test : int, optional
        The number of held-out ratings; by default a tenth as many.
    rank : int
        Of the signal.
    noise : float
        Its standard deviation, before rounding.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If a size is out of range.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.long_tail(300, 200, 5000)
    >>> data.train.nnz, data.test.nnz, float(data.train.max())
    (5000, 500, 5.0)
    """
    total, n_test = _checked_sizes(n_users, n_items, "n_ratings", n_ratings, n_test)
    rank = check.integer("rank", rank, 1)
    noise = check.non_negative("noise", noise)
    require_memory(16 * rank * (n_users + n_items), "this simulation", "lower its rank")
    rng = np.random.default_rng(check.seed(random_state))
    variances = 1 / np.arange(1, rank + 1)
    scales = (0.4 * variances / variances.sum()) ** 0.25
    users, items = (scales * rng.standard_normal((n, rank)) for n in (n_users, n_items))
    user_bias = rng.normal(0, 0.4, n_users)
    item_bias = rng.normal(0, 0.45, n_items)

    def stars(rows: Integers, columns: Integers) -> Doubles:
        scores = pair_products(users, items, rows, columns, 1)
        scores += 3.6 + user_bias[rows] + item_bias[columns] + rng.normal(0, noise, len(rows))
        return np.clip(np.rint(scores), 1, 5)

    popularity = rng.lognormal(0, 1.7, (1, n_items))
    tastes = np.zeros((n_users, 1), np.int64)
    return Simulation(*_long_tailed(rng, total, n_test, popularity, tastes, stars), users, items)


@entry_point(module="coreals.datasets")
def clicks(
    n_users: int = 40_000,
    n_items: int = 15_000,
    n_clicks: int = 6_000_000,
    *,
    n_test: int | None = None,
    random_state: Seed = 0,
) -> Simulation:
    """Simulate implicit feedback, as ones, with the long tails of :func:`long_tail` and tastes.

    Items have 24 normal traits. Each of 128 tastes is a direction among them, and favours an item
    by ``exp(2 * trait)`` in that direction, on top of its popularity. A user has four tastes, and
    draws each item from one of them. The factors returned are the users' mean directions and the
    items' traits.

    Parameters
    ----------
    n_users, n_items : int
    n_clicks : int
        The number of training entries.
    n_test : int, optional
        The number of held-out entries; by default a tenth as many.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If a size is out of range.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.clicks(300, 200, 5000)
    >>> data.train.nnz, float(data.train.max())
    (5000, 1.0)
    """
    total, n_test = _checked_sizes(n_users, n_items, "n_clicks", n_clicks, n_test)
    rng = np.random.default_rng(check.seed(random_state))
    traits = rng.standard_normal((n_items, 24))
    directions = rng.standard_normal((128, 24))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    with serial_blas():
        chances = rng.lognormal(0, 1.7, n_items) * np.exp(2 * directions @ traits.T)
    chances /= chances.sum(axis=1, keepdims=True)
    tastes = rng.integers(len(directions), size=(n_users, 4))
    parts = _long_tailed(rng, total, n_test, chances, tastes, lambda rows, _: np.ones(len(rows)))
    return Simulation(*parts, directions[tastes].mean(axis=1), traits)
