import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._api.estimator import NOT_PARAMETERS
from coreals._cli.main import cli
from coreals._problem.config import FEATURE_ARGUMENTS, OPTIONS, OTHER_ARGUMENTS, SPELLINGS
from coreals.backends import _oracle as oracle
from coreals.backends.contract import example

R = example()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 0}, "rank must be an integer of at least 1; got 0"),
        ({"rank": 2.5}, "rank must be an integer"),
        ({"rank": True}, "rank must be an integer"),
        ({"rate": 1.5}, "rate must be a number above 0 and at most 1; got 1.5"),
        ({"rate": 0, "method": "core"}, "rate must be"),
        ({"rate": 0.5, "method": "full"}, "rate must be None with method='full'"),
        ({"n_threads": 0}, "n_threads must be an integer from 1 to 1024; got 0"),
        ({"method": "fastcore"}, r"did you mean 'fast-core'\?\); got 'fastcore'"),
        ({"backend": "cyton"}, "did you mean 'cython'"),
        ({"reg": -1}, "reg must be 'auto' or a finite number"),
        ({"reg": np.nan}, "reg must be"),
        ({"reg": "0.1"}, "reg must be"),
        ({"reg_scaling": "none"}, "reg must be a number with reg_scaling='none'"),
        ({"biases": "no"}, "biases must be True or False"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"tol": -1}, "tol must be"),
        ({"patience": 2}, "patience must be None without validation"),
        ({"dtype": "int32"}, "dtype must be one of 'float32', 'float64'"),
        ({"dtype": None}, "dtype must be"),
        ({"init": "svd"}, "init must be"),
        ({"init": None}, "init must be"),
        ({"init": np.ones((3, 32))}, r"items by rank, \(28, 32\)"),
        ({"init": np.full((28, 32), np.nan)}, "init must be finite"),
        ({"init": np.zeros((28, 32))}, "init must not be all zero"),
        ({"random_state": -1}, "random_state must be"),
        ({"callback": 3}, "callback must be"),
        ({"progress": "yes"}, "progress must be"),
        ({"sample_size": 5}, "sample_size must be None with method='auto'"),
        ({"sample_size": 0, "method": "core"}, "sample_size must be an integer"),
        ({"sample_size": 5, "rate": 0.5, "method": "unif"}, "rate must be None with sample_size"),
        ({"selection": "row", "method": "unif"}, "selection must be 'column' with method='unif'"),
        ({"nonnegative": True, "method": "core"}, "nonnegative must be False with method='core'"),
        ({"alpha": 3}, "alpha must be 'auto' with feedback='explicit'"),
        ({"confidence": "linear"}, "confidence must be 'log' with feedback='explicit'"),
        ({"feedback": "implicit", "biases": True}, "biases must be False"),
        ({"feedback": "implicit", "method": "blev"}, "method must be 'auto', 'full' or a sketch"),
        ({"discount": 0.5}, "discount must be None with feedback='explicit'"),
        ({"feedback": "implicit", "discount": 2}, "discount must be a number from 0 to 1"),
        ({"neighbours": True}, "neighbours must be 0.0 with feedback='explicit'"),
        ({"feedback": "implicit", "neighbours": 200}, "share in a score, from 0 to 1"),
        ({"feedback": "implicit", "neighbours": 1, "keep_seen": False}, "keep_seen must be on"),
        ({"half_life": "30d"}, "half_life needs timestamps"),
        ({"half_life": "a month"}, "half_life must be a positive number, or a duration"),
        ({"half_life": 0}, "half_life must be a positive number"),
        ({"weights": -np.ones((30, 28))}, "weights must be from 0"),
        ({"weights": np.full((30, 28), np.nan)}, "weights must be from 0"),
        ({"weights": np.zeros((30, 28))}, "weights must not all be zero"),
        ({"weights": np.ones(5)}, "weights must be a matrix"),
        ({"weights": sp.eye_array(30, 28)}, "got none at row 0, column 1"),
        ({"duplicates": "max"}, "duplicates must be one of"),
        ({"validation": np.ones((2, 2))}, "validation must have the shape"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        coreals.fit(R, **options)


@pytest.mark.parametrize(
    ("ratings", "rank"), [(R, 10**7), (sp.coo_array(([2.0], ([0], [0])), (10**6, 10**6)), 10**6)]
)
def test_what_cannot_fit_in_memory_is_refused_with_an_estimate(ratings, rank):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        coreals.fit(ratings, rank)


def test_the_papers_call_is_its_algorithm_and_nothing_else():
    options = {"method": "core", "rate": 0.3, "reg": 0.2, "biases": False, "init": "uniform"}
    model = coreals.fit(R, 4, max_iter=4, tol=0, dtype="float64", random_state=7, **options)
    items = np.random.default_rng(7).random((28, 4))
    for _ in range(4):
        users, _ = oracle.half_sweep(R, items, None, "core", 0.3, 0.2)
        items, _ = oracle.half_sweep(R.T, users, None, "core", 0.3, 0.2)
    assert_allclose(model.user_factors, users, atol=1e-9)
    assert_allclose(model.item_factors, items, atol=1e-9)
    assert model.global_mean == 0


def test_an_unscaled_penalty_soft_thresholds_a_complete_matrix():
    matrix = np.random.default_rng(0).normal(size=(12, 9))
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    options = {"reg": 2.0, "reg_scaling": "none", "biases": False, "dtype": "f8", "tol": 0}
    model = coreals.fit(matrix, 9, max_iter=500, **options)
    expected = left * np.maximum(values - 2, 0) @ right
    assert_allclose(model.user_factors @ model.item_factors.T, expected, atol=1e-6)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, lambda _: None])
def test_the_recorded_seed_repeats_the_fit(make):
    model = coreals.fit(R, 3, random_state=make(1))
    again = coreals.fit(R, 3, random_state=model.config.random_state)
    assert_array_equal(model.user_factors, again.user_factors)
    assert not np.array_equal(model.user_factors, coreals.fit(R, 3).user_factors)


def test_weights_follow_their_ratings_in_every_form():
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.1, 3, R.shape)
    cells = tuple(rng.permutation(np.argwhere(~np.isnan(R))).T)
    expected = coreals.fit(R, 3, weights=weights).user_factors
    shuffled = sp.coo_array((R[cells], cells), R.shape)
    assert_array_equal(coreals.fit(shuffled, 3, weights=weights[cells]).user_factors, expected)
    assert_array_equal(
        coreals.fit(shuffled, 3, weights=sp.csc_array(weights)).user_factors, expected
    )


def test_a_weight_of_zero_removes_a_rating():
    weights = np.random.default_rng(0).random(R.shape) < 0.8
    options = {"rank": 3, "reg": 0.1, "method": "full", "dtype": "f8", "max_iter": 3}
    weighted, without = (
        coreals.fit(R, weights=weights, **options),
        coreals.fit(np.where(weights, R, np.nan), **options),
    )
    assert_allclose(weighted.item_factors, without.item_factors, atol=1e-8)


def defaults_of(function):
    parameters = inspect.signature(function).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name != "R"}


def test_fit_the_estimator_and_the_command_have_the_options_of_the_table():
    defaults = {name: option.default for name, option in OPTIONS.items()}
    assert defaults_of(coreals.fit) == defaults | dict.fromkeys((*SPELLINGS, *OTHER_ARGUMENTS))
    of_estimator = {name: value for name, value in defaults.items() if name not in NOT_PARAMETERS}
    assert defaults_of(coreals.CoreALS) == of_estimator | dict.fromkeys(
        ("duplicates", *SPELLINGS, *FEATURE_ARGUMENTS)
    )
    assert OPTIONS.keys() <= {flag.name for flag in cli.commands["fit"].params}


def test_neighbors_is_a_second_spelling():
    options = {"rank": 2, "feedback": "implicit", "neighbors": 0.3}
    assert coreals.fit(R, **options).config.neighbours == 0.3
    tuning = coreals.tune(R, reg=1, alpha=1, **options)
    assert coreals.fit(R, **tuning.best).config == tuning.model.config
    assert coreals.CoreALS(**options).fit([(0, 0), (0, 1)]).model_.config.neighbours == 0.3
    (flag,) = (each for each in cli.commands["fit"].params if "--neighbors" in each.opts)
    assert flag.name == "neighbours"
    with pytest.raises(ValueError, match="neighbors must be None with neighbours"):
        coreals.fit(R, neighbours=0.5, **options)


def test_the_options_of_a_model_repeat_the_types_of_its_features_and_its_validation():
    features = {"item": range(28), "year": [1990, 2000, 2010, 2020] * 7}
    train, test = coreals.split(R)
    data = {"item_features": features, "validation": test}
    model = coreals.fit(train, 2, feature_types={"year": "category"}, patience=1, **data)
    again = coreals.fit(train, **data, **model.options)
    assert_array_equal(again.item_factors, model.item_factors)


def test_values_that_never_vary_are_pointed_out():
    with pytest.warns(UserWarning, match="every value is 10, .* feedback='implicit'"):
        coreals.fit(0 * R + 10, 2)
