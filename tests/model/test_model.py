import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals.backends.contract import example

R = example()
MODEL = coreals.fit(R, 9, dtype="float64")
SCORES = MODEL.user_factors @ MODEL.item_factors.T + MODEL.global_mean
SCORES += MODEL.user_bias[:, None] + MODEL.item_bias
item_sets = st.none() | st.sets(st.integers(0, 27))


def test_predict_broadcasts():
    assert_allclose(MODEL.predict(np.arange(30)[:, None], range(28)), SCORES)
    assert MODEL.predict(3, 4) == pytest.approx(SCORES[3, 4])
    assert MODEL.predict([], []).shape == (0,)
    with pytest.raises(ValueError, match="pair up"):
        MODEL.predict([1, 2], [1, 2, 3])


@given(st.integers(0, 29), st.integers(0, 40), st.booleans(), item_sets, item_sets)
def test_recommend_is_the_top_of_what_qualifies(user, n, exclude_seen, include, exclude):
    allowed = set(range(28) if include is None else include) - (exclude or set())
    if exclude_seen:
        allowed -= set(np.flatnonzero(~np.isnan(R[user])))
    expected = sorted(allowed, key=lambda item: (-SCORES[user, item], item))[:n]
    items, scores = MODEL.recommend(
        user, n, exclude_seen=exclude_seen, include=include, exclude=exclude
    )
    assert items.tolist() == expected
    assert_allclose(scores, SCORES[user, expected])


@pytest.mark.parametrize("user", [-1, 30, "3", 2.5, None, True, 2**70, np.nan])
def test_an_unknown_id_is_never_another_users_row(user):
    with pytest.raises(KeyError, match=r"unknown user .* the users are the integers 0 to 29"):
        MODEL.predict(user, 0)
    with pytest.raises(KeyError, match="unknown user"):
        MODEL.recommend(user)


def test_excluding_only_unknown_items_warns():
    with pytest.warns(UserWarning, match="none of the items in exclude is known"):
        MODEL.recommend(0, exclude=["3"])


def test_own_ids():
    users, items = [f"u{i}" for i in range(28)] + [7, "7"], 2**60 - np.arange(28)
    model = coreals.fit(coreals.Ratings(R, users, items), 9, dtype="float64")
    assert_allclose(model.predict(["u3", 7, "7"], items[4]), SCORES[[3, 28, 29], 4])
    assert_array_equal(model.recommend("u20")[0], items[MODEL.recommend(20)[0]])
    with pytest.raises(KeyError, match="unknown item 4"):
        model.predict("u3", 4)


def test_pickle():
    model = coreals.fit(R, 3, random_state=np.random.default_rng(0))
    again = pickle.loads(pickle.dumps(model))
    assert (again.config, again.history) == (model.config, model.history)
    assert_array_equal(again.recommend(20), model.recommend(20))


def test_a_look_at_the_factors_leaves_later_requests_no_pass_over_them(monkeypatch):
    monkeypatch.setattr("coreals._model.memo._NUMBERS", 40)
    model = coreals.fit(coreals.datasets.clicks(100, 900, 4000).train, 2, feedback="implicit")
    factors = model.item_factors
    gram = model._state.item_gram
    factors[1] += 1e-3  # a pass over all the rows would notice that
    assert model._state.item_gram is gram
    factors *= 2
    assert_allclose(model._state.item_gram, 4 * gram, rtol=0.01, atol=0.01)
