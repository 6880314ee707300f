"""An id that the model knows, but that had no training ratings, is as cold as an unknown one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals.backends.contract import example, example_counts

UNRATED_USER, UNRATED_ITEM = 1, 2


@pytest.fixture(params=["biases", "no biases", "implicit"])
def model(request):
    if request.param == "implicit":
        return coreals.fit(example_counts(), 3, feedback="implicit", dtype="f8")
    return coreals.fit(example(), 3, biases=request.param == "biases", dtype="f8")


def test_scores_are_those_of_an_unknown_id(model):
    users, items = model.user_ids, model.item_ids
    assert_allclose(
        model.predict(UNRATED_USER, items), model.predict(99, items, unknown="fallback")
    )
    assert_allclose(
        model.predict(users, UNRATED_ITEM), model.predict(users, 99, unknown="fallback")
    )
    assert np.ptp(model.predict(UNRATED_USER, items)) > 0.1


def test_every_kind_of_list_agrees(model):
    expected, _ = model.recommend(99, unknown="fallback")
    assert_array_equal(model.recommend(UNRATED_USER)[0], expected)
    assert_array_equal(model.recommend_many([UNRATED_USER])["item"], expected)
    assert_array_equal(model.recommend_for({})[0], expected)


def test_such_users_are_counted_and_do_as_well_as_popularity():
    counts = example_counts()
    model = coreals.fit(counts, 3, feedback="implicit")
    test = np.zeros_like(counts)
    test[UNRATED_USER, (counts > 0).sum(axis=0).argmax()] = 1
    result = coreals.evaluate(model, test, k=3)
    assert (result.n_unknown, result["recall"]) == (1, 1)
