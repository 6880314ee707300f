"""The changes of basis that spare the half-sweeps their rotations, and the start of high ranks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import coreals
from coreals._base.types import Pair
from coreals._train import axes, warm_up
from coreals._train.balance import Balance, balance_columns
from coreals._train.local import LocalFactors
from coreals.backends.contract import example, example_counts

sides = st.builds(
    lambda rank, seed: Pair(*np.random.default_rng(seed).normal(size=(2, 40, rank))),
    st.integers(1, 12),
    st.integers(0, 2**31),
)
ONES = Pair(np.ones(40), np.ones(40))


def held(factors, weights=ONES):
    return Pair(*map(LocalFactors, factors, weights, (2, 2)))


@given(sides)
def test_rotating_keeps_scores_and_lengths_and_leaves_orthogonal_columns(factors):
    users, items = factors
    scores, values = users @ items.T, np.linalg.svd(items, compute_uv=False)
    lengths = np.linalg.norm(users, axis=1)
    axes.rotate_to_axes(*held(factors).swapped(), "float64")
    assert_allclose(users @ items.T, scores, atol=1e-10)
    assert_allclose(np.linalg.norm(users, axis=1), lengths)
    assert_allclose(items.T @ items, np.diag(values**2), atol=1e-10)


@given(sides)
def test_balancing_leaves_both_sides_on_their_axes(factors):
    balance = Balance(held(factors))
    balance.apply()
    for side in factors:
        assert_allclose(side.T @ side, np.diag(balance.strengths), atol=0.02)


@given(sides)
def test_balancing_by_column_evens_out_each_column(factors):
    scores, weights = factors.users @ factors.items.T, Pair(np.arange(40.0), np.ones(40))
    balance_columns(held(factors, weights))
    assert_allclose(factors.users @ factors.items.T, scores, atol=1e-10)
    assert_allclose(weights.users @ factors.users**2, weights.items @ factors.items**2)


@pytest.mark.parametrize("data", [example, example_counts])
def test_a_warm_start_stays_in_the_old_basis(data):
    feedback = "explicit" if data is example else "implicit"
    options = {"rank": 3, "feedback": feedback, "reg": 0.3, "max_iter": 200, "tol": 1e-7}
    old = coreals.fit(data(), **options)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    old.user_factors[:], old.item_factors[:] = old.user_factors @ turn, old.item_factors @ turn
    new = coreals.fit(data(), init=old, **options | {"max_iter": 2})
    assert_allclose(new.item_factors, old.item_factors, atol=0.02)


def test_the_walk_is_the_power_method_on_the_normalized_matrix(monkeypatch):
    starts = []
    walk = warm_up._power_iterations

    def watched(problem, config, sides):
        starts.append(sides.items.factors.copy())
        walk(problem, config, sides)
        starts.append(sides.items.factors.copy())

    monkeypatch.setattr(warm_up, "_HIGH_RANK", 2)
    monkeypatch.setattr(warm_up, "_power_iterations", watched)
    ones = 1.0 * (np.random.default_rng(0).random((30, 20)) < 0.45)
    coreals.fit(ones, 3, feedback="implicit", discount=0, max_iter=1, dtype="f8")
    drawn, walked = starts
    step = (ones / ones.sum(axis=0)).T @ (ones / ones.sum(axis=1, keepdims=True))
    expected = np.sqrt(ones.sum(axis=0))[:, None] * (step @ step @ drawn)
    assert_allclose(walked @ np.linalg.pinv(walked), expected @ np.linalg.pinv(expected), atol=1e-6)


@pytest.mark.jax
def test_the_backends_agree_after_the_walk(monkeypatch):
    monkeypatch.setattr(warm_up, "_HIGH_RANK", 2)
    report = coreals.crosscheck(example_counts(), 5, feedback="implicit", tolerance=1e-8)
    assert report.agree, report
