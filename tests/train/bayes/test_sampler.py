"""The sampler against its model in docs/method.md. The backend contract checks a row's draws."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._backends.base import Rows
from coreals._backends.cython import CythonBackend
from coreals._base.types import Pair
from coreals._kernels.buffers import aligned
from coreals._problem.rows import Sizes
from coreals._train.bayes import hierarchy, noise, sampler
from coreals._train.regression import Regression

RANK = 2
WEIGHTS = np.array([[1, 2, 0, 1], [0, 1, 0, 0], [0.5, 0, 1, 1], [1, 1, 1, 3], [0, 0, 2, 1]])
ITEM_FEATURES = np.array([[1.0], [-1.0], [0.5], [0.0]])
UNITS = np.array([0.5, 0.5, 0.3])
RATE, NOISE_RATE = 0.4, 4.0


def features_of(pattern, others):
    counts = pattern.sum(axis=1)
    logs = np.log(counts) - np.log(counts).mean()
    blocks = [np.c_[np.ones(len(counts)), logs], pattern / np.sqrt(counts)[:, None], others]
    return np.hstack(blocks), np.repeat([1, 2, 3], [block.shape[1] for block in blocks])


DESIGNS = features_of(WEIGHTS > 0, np.zeros((5, 0))), features_of(WEIGHTS.T > 0, ITEM_FEATURES)


def from_the_prior(rng):
    """Each side's variances, map and rows; and the noise's level, degrees and users' numbers."""
    degrees = rng.choice(noise.DEGREES)
    of_users = rng.gamma(degrees / 2, 2 / degrees, 5)
    sides = []
    for (features, groups), precisions in zip(DESIGNS, (of_users, np.ones(4)), strict=True):
        variances = RATE * UNITS / rng.exponential(size=(4, 3))
        variances[1] = UNITS
        map_ = rng.normal(0, np.sqrt(variances[groups]))
        rows = rng.normal(features @ map_, np.sqrt(variances[0] / precisions[:, None]))
        sides.append((variances, map_, rows))
    return sides, rng.exponential() / NOISE_RATE, degrees, of_users


def ratings_given(sides, level, of_users, rng):
    users, items = (rows for _, _, rows in sides)
    scores = users[:, :RANK] @ items[:, :RANK].T + users[:, RANK:] + items[:, RANK]
    return rng.normal(scores, (level * of_users[:, None] * WEIGHTS.clip(0.1)) ** -0.5)


def statistics(sides, level, degrees, of_users, ratings):
    """Logarithms and squashed squares, since the priors have heavy tails."""
    found = [np.log(level), np.log(degrees), np.log(of_users).mean(), np.log(of_users).var()]
    for (variances, map_, rows), (features, _) in zip(sides, DESIGNS, strict=True):
        standard = (rows - features @ map_) ** 2 / variances[0]
        found += [*np.log(variances[[0, 2]]).ravel(), *np.tanh(standard).mean(axis=0)]
        found += [*np.tanh(map_**2).mean(axis=1), *np.tanh(rows**2).mean(axis=0)]
    users, items = (rows for _, _, rows in sides)
    errors = ratings - users[:, :RANK] @ items[:, :RANK].T - users[:, RANK:] - items[:, RANK]
    standard = (level * of_users[:, None] * WEIGHTS * errors**2)[WEIGHTS > 0]
    return [*found, np.log(sides[1][0][3]).mean(), np.tanh(standard).mean()]


def small_sampler():
    """With the arrays that hold its ratings by user and by item."""
    config = coreals.Config(rank=RANK, method="bayes", dtype="float64", weights=True)
    by_side = []
    for weights, features in ((WEIGHTS, None), (WEIGHTS.T, sp.csr_array(ITEM_FEATURES))):
        matrix = sp.csr_array(weights)
        counts = np.diff(matrix.indptr)
        values = np.zeros(matrix.nnz)
        indptr = matrix.indptr.astype(np.int64)
        rows = Rows(indptr, matrix.indices, values, weights.sum(axis=0), matrix.data)
        regression = hierarchy.regression_on(matrix.T.tocsr(), counts, features, "float64", 1)
        by_side.append(
            (
                CythonBackend().prepare(rows, config),
                Sizes(counts, weights.sum(axis=1)),
                aligned((len(counts), RANK + 1), "f8"),
                hierarchy.Hierarchy(regression, counts, UNITS, "float64"),
                values,
            )
        )
    half_sweeps, sizes, rows, hierarchies, values = map(Pair, *by_side)
    of_ratings = noise.Noise(sizes.users.counts, RANK + 1, 1.0, NOISE_RATE)
    return sampler.Sampler(half_sweeps, config, sizes, rows, hierarchies, of_ratings), values


def test_the_joint_distribution_is_left_unchanged(monkeypatch):
    """Geweke's test: sweeps, with new ratings after each, must end as they began, in the prior.

    There are many short chains rather than one long one, so that the results are independent.
    """
    monkeypatch.setattr(hierarchy, "_PRIOR_RATE", RATE)
    monkeypatch.setattr(noise, "DEGREES", np.array([2.0, 4, 16]))  # so that users differ much
    monkeypatch.setattr(sampler, "_EXTRA_STEPS", 2)  # more than the unknowns, so solves are exact
    rng = np.random.default_rng(0)
    chain, values = small_sampler()
    changes = []
    for _ in range(700):
        sides, level, degrees, of_users = from_the_prior(rng)
        ratings = ratings_given(sides, level, of_users, rng)
        before = statistics(sides, level, degrees, of_users, ratings)
        chain.noise.level, chain.noise.degrees, chain.noise.user_precision = (
            level,
            degrees,
            of_users,
        )
        for side, (features, _), prior, rows in zip(
            sides, DESIGNS, chain.hierarchies, chain.rows, strict=True
        ):
            prior.variances[:], prior.map[:], rows[:] = side
            prior.means[:] = features @ prior.map
        sides = [
            (h.variances, h.map, z) for h, z in zip(chain.hierarchies, chain.rows, strict=True)
        ]
        for sweep in range(3):
            if sweep:
                ratings = ratings_given(sides, chain.noise.level, chain.noise.user_precision, rng)
            values.users[:], values.items[:] = ratings[WEIGHTS > 0], ratings.T[WEIGHTS.T > 0]
            chain.sweep(rng, 2 + sweep)
        after = statistics(sides, chain.noise.level, chain.noise.degrees, of_users, ratings)
        changes.append(np.subtract(after, before))
    deviations = np.std(changes, axis=0)
    assert deviations.min() > 0.02  # so everything did move
    assert np.abs(np.mean(changes, axis=0) / deviations).max() * len(changes) ** 0.5 < 3.5


@settings(max_examples=25)
@given(n_columns=st.integers(1, 70), n_threads=st.integers(1, 5), seed=st.integers(0, 1000))
def test_the_map_reaches_the_ridge_solution(n_columns, n_threads, seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(20, 6)) * (rng.random((20, 6)) < 0.4)
    weights, targets = rng.integers(0, 4, 20).astype(float), rng.normal(size=(20, n_columns))
    groups, ridges = np.arange(6, dtype=np.int32) % 2, rng.uniform(1, 3, (2, n_columns))
    map_, fitted = np.zeros((6, n_columns)), np.zeros_like(targets)
    Regression(features.T, weights, "f8", n_threads, groups).improve(
        targets, fitted, map_, ridges, 200
    )
    slopes = features.T * weights @ (features @ map_ - targets) + ridges[groups] * map_
    assert_allclose(slopes, 0, atol=1e-8)
    assert_allclose(fitted[weights > 0], (features @ map_)[weights > 0], atol=1e-10)


def test_draws_of_the_map_have_the_mean_and_the_covariance_of_the_posterior():
    """Every column is the same regression, so the columns are independent chains."""
    rng, n = np.random.default_rng(0), 20_000
    features, weights, target = rng.normal(size=(6, 3)), rng.uniform(1, 2, 6), rng.normal(size=6)
    regression = Regression(features.T, weights, "f8", 2)
    map_, fitted, targets = np.zeros((3, n)), np.zeros((6, n)), np.tile(target[:, None], n)
    for seed in range(30):
        regression.draw(targets, fitted, map_, np.tile([[0.5], [0.2]], n), 1.5, seed)
    precision = features.T * weights @ features / 0.5 + np.eye(3) / 0.2
    mean = np.linalg.solve(precision, features.T @ (weights * target) / 0.5)
    standard = (map_.T - mean) @ np.linalg.cholesky(precision)
    assert_allclose(standard.mean(axis=0), 0, atol=4 / n**0.5)
    assert_allclose(np.cov(standard.T), np.eye(3), atol=4 * (2 / n) ** 0.5)


@pytest.mark.parametrize("rank", [5, 40])
def test_any_number_of_threads_gives_the_same_bits(rank):
    data = coreals.datasets.long_tail(1500, 700, 20_000)
    words = sp.random_array((700, 300), density=0.05, random_state=0)
    first, *others = (
        coreals.fit(data.train, rank, method="bayes", max_iter=4, item_features=words, n_threads=n)
        for n in (1, 2, 5)
    )
    for other in others:
        assert_array_equal(other.item_factors, first.item_factors)
        assert_array_equal(other.user_bias, first.user_bias)


@pytest.mark.jax
@pytest.mark.parametrize("biases", [False, True])
def test_the_backends_make_the_same_draws(biases):
    rng = np.random.default_rng(0)
    ratings = np.where(rng.random((30, 12)) < 0.8, rng.normal(size=(30, 12)), np.nan)
    options = {"weights": rng.uniform(0.5, 2, (30, 12)) if biases else None, "biases": biases}
    report = coreals.crosscheck(ratings, 3, method="bayes", tolerance=1e-8, **options)
    assert report.agree, report
