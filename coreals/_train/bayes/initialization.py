"""The state in which the sampler begins."""

import numpy as np
import scipy.sparse as sp

from ..._backends.base import Side
from ..._base.types import Doubles, Integers, Pair, Reals
from ..._problem.rows import Interactions, row_totals
from ..start import start
from ..trainer import FitInputs
from ..warm_up import quick_sweeps
from .hierarchy import Hierarchy, regression_on
from .noise import Noise
from .sampler import Sampler

_SAMPLE = 4096
_WARM_SWEEPS = 12  # from fewer, the chain may never find a pattern that sparse ratings barely show
# The variances are set from the rows, and those of an earlier chain would raise them at each
# restart. A few penalized sweeps bring the rows back to the size that the variances are set for.
_SWEEPS_FROM_A_MODEL = 6
_NOISE_RATE = 1e-3  # of the prior on the noise's precision, over the variance of the ratings
# From this weight on, a rating is one whole observation of the noise. Lighter ones count in
# proportion, or a mass of faded ratings would make the noise seem tiny.
_FULL_EVIDENCE = 0.1
_WEAK_VARIANCE = 0.1  # times the noise over the root of the rank: a component just above nothing


def joined(side: Side) -> Reals:
    """Return the factors and then the bias, if there is one, as the columns of one array."""
    return side.factors if side.bias is None else np.column_stack([side.factors, side.bias])


def scores(users: Reals, items: Reals, rank: int) -> Doubles:
    """Return the score of each joined row of ``users`` with the same one of ``items``."""
    products = np.einsum("ij,ij->i", users[:, :rank], items[:, :rank], dtype=np.float64)
    return products + users[:, rank:].sum(axis=1) + items[:, rank:].sum(axis=1)


def sample_of(ratings: Interactions, seed: int) -> tuple[Integers, Integers]:
    """Return the places of some ratings, and their users."""
    places = np.random.default_rng(seed).integers(len(ratings.values), size=_SAMPLE)
    return places, np.searchsorted(ratings.indptr, places, "right") - 1


def _hierarchies(inputs: FitInputs, ratings: Interactions) -> Pair[Hierarchy]:
    config, problem = inputs.config, inputs.problem
    shape = problem.ids.users.size, problem.ids.items.size
    marks = np.ones(len(ratings.indices), np.int8)
    indptr = ratings.indptr.astype(np.int32 if len(marks) < 2**31 else np.int64)
    by_user = sp.csr_array((marks, ratings.indices, indptr), shape)
    spread = problem.units.spread
    units = np.r_[np.full(config.rank, spread), np.full(int(bool(config.biases)), spread**2)]
    users, items = (
        Hierarchy(
            regression_on(pattern, sizes.counts, given, config.dtype, config.n_threads),
            sizes.counts,
            units,
            config.dtype,
        )
        for pattern, sizes, given in zip(
            (by_user.T.tocsr(), by_user), problem.sizes, inputs.feature_matrices(), strict=True
        )
    )
    return Pair(users, items)


def _start_variances(sampler: Sampler, ratings: Interactions, spread: float) -> None:
    """Set the noise from the errors of the rows, and give every component room to grow."""
    rank = sampler.config.rank
    places, users = sample_of(ratings, sampler.config.random_state)
    predicted = scores(sampler.rows.users[users], sampler.rows.items[ratings.indices[places]], rank)
    weights = None if ratings.weights is None else ratings.weights[places]
    error = float(np.average(np.square(ratings.values[places] - predicted), weights=weights))
    variance = float(np.clip(error, _NOISE_RATE * spread**2, spread**2))
    sampler.noise.level /= variance
    for hierarchy, rows, sizes in zip(
        sampler.hierarchies, sampler.rows, sampler.sizes, strict=True
    ):
        squares = np.square(rows).sum(axis=0, dtype=np.float64) / np.count_nonzero(sizes.counts)
        hierarchy.start_with(squares / 2 + _WEAK_VARIANCE * np.sqrt(variance / rank))


def new_sampler(inputs: FitInputs, ratings: Interactions, warms_up: bool) -> Sampler:
    config, problem = inputs.config, inputs.problem
    sides = start(inputs.init, problem, config)
    if warms_up:
        n_sweeps = _SWEEPS_FROM_A_MODEL if config.init == "model" else _WARM_SWEEPS
        quick_sweeps(problem, config, inputs.backend, sides, n_sweeps)
    evidence = None if ratings.weights is None else np.minimum(ratings.weights / _FULL_EVIDENCE, 1)
    spread = problem.units.spread
    sampler = Sampler(
        problem.prepare(config),
        config,
        problem.sizes,
        Pair(joined(sides.users), joined(sides.items)),
        _hierarchies(inputs, ratings),
        Noise(
            row_totals(ratings.indptr, evidence),
            config.rank + bool(config.biases),
            1.0,
            _NOISE_RATE * spread**2,
        ),
    )
    _start_variances(sampler, ratings, spread)
    return sampler
