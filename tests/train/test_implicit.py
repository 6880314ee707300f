from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
from benchmarks import workloads
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals.backends.contract import example_counts

COUNTS = example_counts()


def fit(counts, rank=4, **options):
    return coreals.fit(counts, rank, feedback="implicit", **options)


def test_a_stored_zero_is_absent_and_repeats_are_summed():
    rows, columns = np.indices(COUNTS.shape).reshape(2, -1)
    halves = sp.coo_array((np.tile(COUNTS.ravel() / 2, 2), (np.tile(rows, 2), np.tile(columns, 2))))
    model, expected = fit(halves), fit(sp.csr_array(COUNTS))
    assert_array_equal(model.user_factors, expected.user_factors)
    assert set(model.recommend(20, 99)[0]) == set(np.flatnonzero(COUNTS[20] == 0))


def test_a_dislike_pushes_a_score_to_zero():
    counts = np.ones((12, 6))
    counts[0, 0], counts[1, 0] = 0, -50
    unknown, disliked = fit(counts, 1, reg=0.1, alpha=5).predict([0, 1], 0)
    assert disliked < 0.7 * unknown


@pytest.mark.parametrize("counts", [np.eye(10), [[7]], np.ones((5, 5)), -np.eye(3), 1e9 * COUNTS])
@pytest.mark.parametrize("method", ["auto", "full", "core", "fast-core"])
@pytest.mark.parametrize("options", [{}, {"reg": 0}, {"alpha": 0}, {"confidence": "linear"}])
def test_never_a_nan_model(counts, method, options):
    # The paper's estimators have no safeguard, so without a penalty they may overflow, and say so.
    with suppress(*[FloatingPointError] * ("core" in method and "reg" in options)):
        model = fit(counts, 15, method=method, max_iter=50, tol=0, n_threads=1, **options)
        assert np.isfinite(model.predict(model.user_ids[:, None], model.item_ids)).all()


@pytest.mark.parametrize("scaling", [None, "none", "count", "frequency"])
def test_the_defaults_find_two_groups_in_tiny_data(scaling):
    counts = np.kron(np.eye(2), 1 - np.eye(4))
    model = fit(counts, 32, reg_scaling=scaling)
    assert [model.recommend(user, 1)[0][0] for user in range(8)] == list(range(8))


def test_the_default_alpha_does_not_depend_on_the_unit_of_linear_counts():
    seconds, hours = (fit(unit * COUNTS, confidence="linear") for unit in (3600, 1))
    assert_allclose(seconds.user_factors, hours.user_factors, atol=1e-4)


def test_early_stopping_follows_ndcg():
    data = coreals.datasets.clicks(300, 400, 5000)
    model = fit(data.train, 24, reg=0.1, validation=data.test, patience=2)
    scores = [sweep.validation_ndcg for sweep in model.history]
    assert (model.stop_reason, model.best_sweep) == ("validation", np.argmax(scores) + 1)
    assert coreals.evaluate(model, data.test)["ndcg"] == pytest.approx(max(scores))
    assert len(coreals.plot_learning_curve(model).axes) == 2


def test_simulated_clicks_have_more_to_learn_than_popularity():
    data = coreals.datasets.clicks(3000, 1500, 150_000)
    result = coreals.evaluate(fit(data.train, 32), data.test)
    assert result["ndcg"] > 1.2 * result.baselines["popularity"]["ndcg"]


@pytest.mark.long
def test_lastfm_with_no_options(real):
    train, test = coreals.split(real(workloads.read_lastfm))
    score = coreals.evaluate(fit(train, 32), test, baselines=False)["ndcg"]
    assert score >= 0.25
    tuned = coreals.tune(train, 32, feedback="implicit").model
    assert score >= 0.97 * coreals.evaluate(tuned, test, baselines=False)["ndcg"]


@pytest.mark.parametrize("backend", ["cython", pytest.param("jax", marks=pytest.mark.jax)])
def test_the_discounted_and_weighted_objective_has_no_gradient_at_the_solution(backend):
    weights = np.random.default_rng(0).uniform(0, 3, COUNTS.shape)
    options = {"alpha": 2, "reg": 4, "discount": 0.4, "dtype": "f8", "max_iter": 300, "tol": 0}
    model = fit(COUNTS, 3, weights=weights, backend=backend, **options)
    is_entry = COUNTS != 0
    discounts = np.outer(is_entry.sum(axis=1), is_entry.sum(axis=0)).clip(1) ** -0.4
    strengths = np.log1p(np.abs(COUNTS) * weights)
    confidence = 1 + 2 * strengths * discounts / discounts[is_entry].mean()
    users, items = model.user_factors, model.item_factors
    errors = users @ items.T - (COUNTS > 0)
    assert np.abs(confidence * errors @ items + 4 * users).max() < 1e-6 < np.abs(users).max()
    assert np.abs((confidence * errors).T @ users + 4 * items).max() < 1e-6


def test_a_number_for_alpha_means_no_discount():
    assert fit(COUNTS, alpha=3).config.discount == 0 < fit(COUNTS).config.discount


@pytest.mark.parametrize("method", ["auto", "full"])
def test_folding_in_a_training_user_honours_the_discount(method):
    model = fit(COUNTS, discount=0.7, method=method, dtype="f8", tol=1e-9, max_iter=500)
    history = {item: count for item, count in enumerate(COUNTS[0]) if count}
    assert_allclose(model.fold_in(history).factors, model.user_factors[0], atol=1e-4)


def test_an_update_adds_weighted_counts():
    model = fit(COUNTS, weights=np.full(COUNTS.shape, 0.5), dtype="f8")
    item = int(COUNTS[0].argmax())
    seen = model.update({0: {item: 4}})._state.interactions
    at = seen.indices[seen.span(0)].tolist().index(item)
    assert seen.values[at] * seen.weights[at] == 0.5 * COUNTS[0, item] + 4
