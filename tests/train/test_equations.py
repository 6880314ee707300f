"""The steps that every backend shares, against the equations in docs/method.md."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import coreals
from coreals._base.types import Pair
from coreals._train.balance import Balance
from coreals._train.local import LocalFactors
from coreals.backends.contract import example, example_counts

R = example()
IS_RATED = np.isfinite(R)


@given(st.integers(1, 8), st.integers(0, 2**31))
def test_balancing_keeps_the_scores_and_leaves_the_least_penalty(rank, seed):
    rng = np.random.default_rng(seed)
    factors = Pair(3 * rng.normal(size=(40, rank)), rng.normal(size=(50, rank)))
    weights = Pair(rng.uniform(1, 9, 40), rng.uniform(1, 9, 50))
    scores = factors.users @ factors.items.T
    balance = Balance(Pair(*map(LocalFactors, factors, weights, (2, 2))))
    balance.apply()
    assert_allclose(factors.users @ factors.items.T, scores, atol=1e-9)

    # The least penalty of any factorization is twice the nuclear norm of the weighted scores.
    weighted = np.sqrt(weights.users)[:, None] * scores * np.sqrt(weights.items)
    values = np.linalg.svd(weighted, compute_uv=False)[:rank]
    penalty = sum(w @ np.square(x).sum(axis=1) for x, w in zip(factors, weights, strict=True))
    assert penalty == pytest.approx(2 * values.sum(), rel=1e-5)
    assert_allclose(np.sort(balance.strengths)[::-1], values, rtol=1e-2)


@pytest.mark.parametrize(
    ("options", "penalty_of"),
    [
        ({"reg": 0.3}, lambda counts, sweep: 0.3 * counts),
        ({"reg": 0.3, "reg_scaling": "none"}, lambda counts, sweep: 0.3),
        ({}, lambda counts, sweep: sweep.penalty_per_row * (1 + 0.06 / 9 * counts)),
    ],
    ids=["count", "none", "auto"],
)
def test_the_objective_has_the_stated_penalty(options, penalty_of):
    model = coreals.fit(R, 3, dtype="f8", **options)
    last = model.history[-1]
    scores = model.predict(model.user_ids[:, None], model.item_ids)
    objective = np.square(scores - R)[IS_RATED].sum()
    objective += 5 * (np.square(model.user_bias).sum() + np.square(model.item_bias).sum())
    for factors, axis in ((model.user_factors, 1), (model.item_factors, 0)):
        objective += np.sum(penalty_of(IS_RATED.sum(axis), last) * np.square(factors).sum(axis=1))
    assert last.objective == pytest.approx(objective, rel=1e-9)


def test_the_implicit_objective_covers_every_cell():
    counts = example_counts().clip(0)
    model = coreals.fit(counts, 3, feedback="implicit", alpha=2, reg=0.7, dtype="f8")
    errors = (counts > 0) - model.user_factors @ model.item_factors.T
    objective = np.sum((1 + 2 * np.log1p(counts)) * errors**2)
    objective += 0.7 * (np.square(model.user_factors).sum() + np.square(model.item_factors).sum())
    assert model.history[-1].objective == pytest.approx(objective, rel=1e-9)


@pytest.mark.parametrize("noise", [0.5, 2])
def test_the_automatic_level_lies_between_a_quarter_of_the_noise_and_all_of_it(noise):
    data = coreals.datasets.simulate(400, 400, 4, density=0.3, noise=noise)
    level = coreals.fit(data.train, 8).history[-1].penalty_per_row / 9
    assert 0.22 * noise < level < 1.05 * noise


def test_pure_noise_is_not_fitted():
    rng = np.random.default_rng(0)
    noise = np.where(rng.random((1500, 1500)) < 0.005, rng.normal(size=(1500, 1500)), np.nan)
    model = coreals.fit(noise)
    assert np.std(model.user_factors @ model.item_factors.T) < 0.02


def test_a_toy_matrix_with_two_tastes():
    gap = np.nan
    toy = [
        [5, 5, 1, 1],
        [5, gap, 1, 2],
        [4, 5, gap, 1],
        [1, 1, 5, 5],
        [2, gap, 5, 4],
        [1, 1, gap, 5],
    ]
    model = coreals.fit(toy)
    assert model.predict([1, 5], [1, 2]).min() > 4
    assert model.predict([4, 2], [1, 2]).max() < 2.5
