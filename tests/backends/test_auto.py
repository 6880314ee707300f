import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import long_shapes, problems, small_shapes

import coreals
from coreals._backends.cython import chunks
from coreals._problem.methods import Solver
from coreals.backends import _oracle as oracle


def mixed_rows():
    """Long heavy-tailed users, and items both very short and not."""
    data = coreals.datasets.simulate(24, 1500, 4, density=0.9, distribution="t")
    ratings = data.train.toarray().astype(float)
    ratings[ratings == 0] = np.nan
    ratings[2:, :100] = np.nan
    return ratings


@settings(max_examples=40)
@given(problem=problems(st.integers(1, 40), small_shapes | long_shapes))
def test_no_sweep_raises_the_objective(variant, problem):
    options = {"reg": problem.reg / 10, "biases": problem.biases, "init": problem.start, "tol": 0}
    for sweeps in (1, 7):
        model = coreals.fit(
            problem.ratings, problem.rank, max_iter=sweeps, dtype="f8", backend=variant, **options
        )
        objectives = [sweep.objective for sweep in model.history]
        expected = oracle.objective(problem.ratings, model, options["reg"])
        assert objectives[-1] == pytest.approx(expected, rel=1e-8, abs=1e-12)
    assert (np.diff(objectives) <= 1e-10 * objectives[0]).all()


@pytest.mark.parametrize(
    ("biases", "rate"),
    [
        (True, 0.01),
        pytest.param(False, 0.01, marks=pytest.mark.long),
        pytest.param(True, None, marks=pytest.mark.long),
    ],
)
def test_every_route_reaches_the_optimum_of_full(variant, biases, rate):
    ratings, options = mixed_rows(), {"reg": 0.5, "biases": biases, "dtype": "f8", "tol": 0}
    model = coreals.fit(ratings, 11, max_iter=600, backend=variant, rate=rate, **options)
    assert set(model.history[-1].routes) == {"dual", "cg"} | ({"core-cg"} if rate else set())
    assert np.abs(oracle.gradient(ratings, model, 0.5)).max() < 1e-4
    exact = coreals.fit(ratings, 11, method="full", init=model, max_iter=1, **options)
    assert_allclose(exact.user_factors, model.user_factors, atol=1e-6)


def test_more_core_elements_make_better_steps():
    data = coreals.datasets.simulate(1200, 1200, 16, density=0.9, distribution="t", test_density=0)
    start = np.random.default_rng(0).uniform(-1, 1, (1200, 16))
    options = {"rank": 16, "reg": 0.01, "max_iter": 1, "init": start}
    fits = (coreals.fit(data.train, rate=rate, **options) for rate in (1e-4, 0.05, 1))
    errors = [model.history[0].midway_rmse for model in fits]
    exact = coreals.fit(data.train, method="full", **options).history[0].midway_rmse
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] == pytest.approx(exact, rel=1e-5)


@pytest.mark.jax
@pytest.mark.parametrize(("reg", "biases"), [("auto", True), (0.05, False)])
def test_the_backends_agree(reg, biases):
    options = {"reg": reg, "biases": biases, "dtype": "f8", "max_iter": 4, "tol": 0}
    options["rate"] = None if biases else 0.01
    ours, theirs = (coreals.fit(mixed_rows(), 11, backend=b, **options) for b in ("cython", "jax"))
    assert_allclose(ours.user_factors, theirs.user_factors, rtol=1e-8, atol=1e-8)
    assert_allclose(ours.item_bias, theirs.item_bias, rtol=1e-8, atol=1e-8)
    for a, b in zip(ours.history, theirs.history, strict=True):
        assert (a.routes, a.fallbacks) == (b.routes, b.fallbacks)
        assert a.objective == pytest.approx(b.objective, rel=1e-10)


@pytest.mark.parametrize("options", [{}, {"method": "full"}, {"feedback": "implicit"}], ids=str)
def test_huge_rows_are_shared_between_threads_without_changing_the_result(monkeypatch, options):
    rng = np.random.default_rng(0)
    ratings = np.where(rng.random((9000, 5)) < [1, 0.9, 0.5, 0.01, 0.001], 1.0, np.nan)
    ratings *= rng.integers(1, 6, ratings.shape)
    options = options | {"rank": 5, "dtype": "float64", "max_iter": 2}
    plain = coreals.fit(ratings, **options)
    monkeypatch.setattr(chunks, "_HUGE_ROW", 4000)
    assert chunks.chunks(np.isfinite(ratings).sum(axis=0), 5, Solver.DESCENT).n_huge == 3
    one, three = (coreals.fit(ratings, n_threads=n, **options) for n in (1, 3))
    assert (one.item_factors == three.item_factors).all()
    assert np.abs(one.item_factors - plain.item_factors).max() < 1e-9


@pytest.mark.parametrize("feedback", ["explicit", "implicit"])
def test_a_high_rank_has_the_same_bits_on_any_threads_and_the_optimum_of_full(feedback):
    ratings = coreals.datasets.long_tail(400, 300, 12_000).train
    options = {"rank": 201, "feedback": feedback, "reg": 0.2 if feedback == "explicit" else 30}
    one, three = (coreals.fit(ratings, n_threads=n, tol=1e-5, **options) for n in (1, 3))
    assert (one.item_factors == three.item_factors).all()
    exact = coreals.fit(ratings, method="full", init=one, max_iter=1, **options)
    assert exact.history[0].objective == pytest.approx(one.history[-1].objective, rel=1e-4)
