import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from benchmarks import workloads
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals.backends.contract import example, example_counts

R = example()
histories = st.dictionaries(
    st.integers(0, 31), st.integers(-3, 5).filter(bool), min_size=1, max_size=6
)


@settings(max_examples=40)
@given(st.dictionaries(st.integers(0, 33), histories, min_size=1, max_size=6), st.booleans())
def test_the_ratings_are_merged(new, implicit):
    old = example_counts() if implicit else R
    model = coreals.fit(old, 3, feedback="implicit" if implicit else "explicit", dtype="f8")
    before, expected = model.user_factors.copy(), np.full((34, 32), 0.0 if implicit else np.nan)
    expected[:30, :28] = old
    for user, history in new.items():
        for item, value in history.items():
            expected[user, item] = value + (expected[user, item] if implicit else 0)

    updated = model.update(new)
    seen, found = updated._state.interactions, np.full_like(expected, 0 if implicit else np.nan)
    cells = np.repeat(updated.user_ids, np.diff(seen.indptr)), updated.item_ids[seen.indices]
    found[cells] = seen.values + model.global_mean
    assert_allclose(found, expected, atol=1e-12)
    assert all(
        (np.diff(seen.indices[seen.span(i)]) > 0).all() for i in range(len(updated.user_ids))
    )
    assert_array_equal(model.user_factors, before)
    assert np.isfinite(updated.recommend_many()["score"]).all()


@pytest.mark.parametrize("method", ["auto", "full", "core", "fast-core", "unif"])
@pytest.mark.parametrize("scale", [1, 1e20])
def test_exactly_one_new_item_can_be_recommended(method, scale):
    named = coreals.Ratings(scale * R, [f"u{i}" for i in range(30)], range(100, 128))
    model = coreals.fit(named, 3, method=method)
    model.recommend("nobody", unknown="fallback")  # fills the caches
    fans = pd.DataFrame({"user": [f"u{i}" for i in range(20)], "item": 500, "rating": 30.0 * scale})
    updated = model.update(fans)
    assert updated.item_ids.tolist() == [*range(100, 128), 500]
    assert updated.recommend("nobody", 1, unknown="fallback")[0] == [500]
    assert 500 in updated.recommend_many(["u25"], 30)["item"]
    assert 500 not in updated.recommend("u0", 30)[0]
    assert 500 in updated.similar_items(100, 30)[0]
    assert 500 not in model.item_ids


def test_a_larger_matrix_adds_positions_and_triples_are_not_mistaken_for_one():
    model = coreals.fit(R, 3)
    updated = model.update(sp.coo_array(([4.0], ([31], [0])), (32, 28)))
    assert (len(updated.user_ids), len(updated.item_ids)) == (32, 28)
    with pytest.raises(ValueError, match="must be users by items"):
        model.update([[0, 5, 4.0]])


def test_small_updates_add_up_until_an_item_is_solved_again():
    model = coreals.fit(coreals.datasets.simulate(200, 20, 2, density=1).train, 2)
    moved = []
    for user in range(200, 206):
        updated = model.update({user: {0: 9.0}})
        moved.append(updated.item_bias[0] != model.item_bias[0])
        model = updated
    assert moved == [False] * 4 + [True, False]


@pytest.mark.parametrize("name", ["movielens", "jester"])
def test_an_update_is_as_accurate_as_a_refit(real, name):
    data = real(workloads.load, name)
    old, new = coreals.split(data.train, test_size=0.01)
    assert data.rmse(coreals.fit(old).update(new)) <= 1.01 * data.rmse(coreals.fit(data.train))


@pytest.mark.parametrize("feedback", ["explicit", "implicit"])
def test_new_users_are_learnt_as_a_refit_learns_them(real, feedback):
    data = real(workloads.load, "movielens")
    train, late = data.train.tocoo(), data.train.tocoo().row >= 640
    old, new = (
        sp.coo_array((train.data[m], (train.row[m], train.col[m])), train.shape)
        for m in (~late, late)
    )
    held = data.test.row >= 640
    test = sp.coo_array(
        (data.test.data[held], (data.test.row[held], data.test.col[held])), train.shape
    )
    updated = coreals.evaluate(coreals.fit(old, feedback=feedback).update(new), test)
    refitted = coreals.evaluate(coreals.fit(train, feedback=feedback), test)
    if feedback == "explicit":
        assert updated["rmse"] <= 1.01 * refitted["rmse"]
    else:
        assert updated["ndcg"] >= 0.9 * refitted["ndcg"]


@pytest.mark.parametrize("options", [{"feedback": "implicit", "neighbours": 0.2}, {}], ids=str)
def test_small_updates_read_few_rows_and_give_what_all_rows_would(options, monkeypatch):
    train = coreals.datasets.long_tail(900, 700, 9000).train
    model = coreals.fit(train, 6, dtype="float64", **options)

    def updated():
        result = model
        for new in {3: {5: 4}}, {900: {5: 2, 700: 5}}, {3: {700: 1}, 8: {9: 3}}:
            result = result.update(new)
        return result

    quick = updated()
    monkeypatch.setattr("coreals._model.solving._FEW", 0)
    thorough = updated()
    assert_allclose(quick.user_factors, thorough.user_factors, atol=1e-8)
    assert_allclose(quick.item_factors, thorough.item_factors, atol=1e-8)
    counts = quick._state.data.counts
    assert_array_equal(counts.items, np.bincount(quick._state.interactions.indices))
