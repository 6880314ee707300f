import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._kernels import neighbours as kernels
from coreals._model.portable import PortableLists
from coreals._problem import neighbours
from coreals._problem.rows import Interactions
from coreals.backends.contract import example_counts

COUNTS = example_counts()
SHARE = 0.4


def as_seen(counts):
    matrix = sp.csr_array(counts)
    return Interactions(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
    )


def item_item(counts):
    """The whole matrix, from its definition."""
    liked = 1.0 * (counts > 0)
    users, items = liked.sum(axis=1).clip(1), liked.sum(axis=0).clip(1)
    matrix = np.einsum("ui,u,uj,i,j->ij", liked, 1 / users, liked, items**-0.8, items**-0.4)
    np.fill_diagonal(matrix, 0)
    return matrix


def dense(table):
    matrix = np.zeros((len(table.items), len(table.items)))
    np.add.at(matrix, (np.arange(len(matrix))[:, None], table.items), table.weights)
    return matrix


@pytest.fixture(scope="module")
def model():
    options = {"feedback": "implicit", "dtype": "f8", "max_iter": 200, "tol": 1e-10}
    return coreals.fit(COUNTS, 3, neighbours=SHARE, **options)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 12), st.integers(0, 2**31))
def test_the_table_holds_the_largest_entries_of_each_row(n_users, n_items, s, seed):
    counts = np.random.default_rng(seed).choice([0.0, 0, 0, 1, 5, -1], (n_users, n_items))
    counts[0, 0] = 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(neighbours, "N_NEIGHBOURS", s)
        one, three = (neighbours.find_neighbours(as_seen(counts), n_items, n) for n in (1, 3))
    assert_array_equal(one, three)
    whole, kept = item_item(counts), dense(one)
    assert_allclose(kept[kept > 0], whole[kept > 0], rtol=1e-5)
    assert_allclose(np.sort(one.weights), np.sort(whole)[:, -s:], rtol=1e-5)


@pytest.mark.jax
def test_the_kernel_agrees_with_jax(monkeypatch):
    from coreals._backends.jax.neighbours import find_neighbours

    monkeypatch.setattr(neighbours, "N_NEIGHBOURS", 5)
    strengths = (COUNTS > 0) * np.random.default_rng(0).uniform(0.5, 2, COUNTS.shape)
    seen = as_seen(strengths)
    ours = neighbours.find_neighbours(seen._replace(weights=seen.values), COUNTS.shape[1], 2)
    theirs = neighbours.NeighbourTable(*map(np.asarray, find_neighbours(strengths.astype("f4"), 5)))
    assert_allclose(dense(ours), dense(theirs), rtol=1e-5)


def test_a_user_with_very_many_items_counts_through_a_few():
    _, (indptr, items, _) = neighbours.halves(as_seen(np.ones((2, 1700))), 1700, 1)
    assert indptr.tolist() == [0, 500, 1000]
    assert np.diff(items[:500]).max() <= 4


def test_scores_blend_the_factors_with_the_neighbours(model):
    plain = coreals.fit(COUNTS, 3, feedback="implicit", dtype="f8", max_iter=200, tol=1e-10)
    assert_array_equal(model.item_factors, plain.item_factors)
    of_factors = plain.predict(plain.user_ids[:, None], plain.item_ids)
    of_neighbours = (COUNTS > 0) @ item_item(COUNTS)
    counted = np.where(COUNTS == 0, 1, 0.1)
    lengths = [np.linalg.norm(part * counted, axis=1) for part in (of_factors, of_neighbours)]
    scales = np.divide(*lengths, out=np.ones(len(COUNTS)), where=lengths[1] > 0)
    expected = (1 - SHARE) * of_factors + SHARE * scales[:, None] * of_neighbours
    is_cold = ~COUNTS.any(axis=1)
    expected[is_cold] = of_factors[is_cold]
    assert_allclose(model.predict(model.user_ids[:, None], model.item_ids), expected, atol=1e-6)
    lists = model.recommend_many(n=len(model.item_ids), exclude_seen=False)
    assert_allclose(lists["score"], expected[lists["user"], lists["item"]], atol=1e-6)


@pytest.mark.parametrize("filters", [{}, {"exclude": [0, 3, 9]}])
def test_every_way_to_make_a_list_agrees(model, filters):
    lists = model.recommend_many(n=4, **filters)
    for user in np.flatnonzero((COUNTS > 0).any(axis=1)):
        items, scores = model.recommend(user, 4, **filters)
        assert_allclose(lists["score"][lists["user"] == user], scores, atol=1e-7)
        assert_allclose(model.predict(user, items), scores)
        history = {item: count for item, count in enumerate(COUNTS[user]) if count}
        assert_allclose(model.recommend_for(history, 4, **filters)[1], scores, atol=1e-3)


def test_lists_made_elsewhere_have_the_neighbours(model):
    state = model._state
    lists = PortableLists(state, 3, model.item_ids, state.interactions)
    columns = pickle.loads(pickle.dumps(lists.maker))(*lists.users(5, 12))
    assert_allclose(columns["score"], model.recommend_many(np.arange(5, 12), 3)["score"])


def test_an_explanation_adds_up(model):
    why = model.explain(0, model.recommend(0, 1)[0][0])
    assert abs(why.remainder) < 1e-4 < why.contributions.sum()


def test_similar_items_blend_cosines_with_closeness(model):
    items, scores = model.similar_items(0, 5)
    unit = model.item_factors[np.r_[0, items]]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    weights = item_item(COUNTS)[0]
    expected = (1 - SHARE) * unit[1:] @ unit[0] + SHARE * weights[items] / weights.max()
    assert_allclose(scores, expected, atol=1e-6)


def test_an_update_gives_new_items_their_neighbours():
    model = coreals.fit(COUNTS, 3, feedback="implicit", neighbours=1.0)
    for user in (40, 41):
        model = model.update({user: {50: 1, 51: 1}})
    assert model.recommend_for([50], 1)[0].tolist() == [51]


def test_validation_judges_the_blend():
    data = coreals.datasets.clicks(200, 200, 3000)
    model = coreals.fit(data.train, 4, feedback="implicit", neighbours=0.6, validation=data.test)
    best = max(sweep.validation_ndcg for sweep in model.history)
    assert coreals.evaluate(model, data.test)["ndcg"] == pytest.approx(best)


@pytest.mark.parametrize("counts", [np.eye(4), [[7.0]], -np.eye(3), np.ones((3, 3))])
def test_data_without_neighbours_gives_finite_scores(counts):
    model = coreals.fit(counts, 2, feedback="implicit", neighbours=True)
    assert np.isfinite(model.predict(model.user_ids[:, None], model.item_ids)).all()


def test_the_kernels_refuse_items_beyond_the_table():
    weights = np.ones((2, 1), np.float32)
    for item, neighbour in ((2, 0), (0, 2), (-1, 0)):
        history = np.array([0, 1]), np.array([item], np.int32), np.ones(1, np.float32)
        items = np.full((2, 1), neighbour, np.int32)
        with pytest.raises(ValueError, match=r"must name items|must be from 0"):
            kernels.sparse_scores(history, items, weights, True)
        with pytest.raises(ValueError, match=r"must name items|must be from 0"):
            kernels.pair_scores(history, items, weights, np.array([0, 1]), np.array([0]), 1)


def test_the_discount_is_the_exponent_of_a_neighbours_popularity():
    options = {"rank": 2, "feedback": "implicit", "neighbours": 1}
    usual, none = (coreals.fit(COUNTS, neighbour_discount=each, **options) for each in (0.4, 0))
    popularity = (COUNTS > 0).sum(axis=0).clip(1)
    ours, plain = (each.predict(3, each.item_ids) for each in (usual, none))
    ratios = (ours * popularity**0.4)[plain > 0] / plain[plain > 0]
    assert_allclose(ratios, ratios[0], rtol=1e-5)
    with pytest.raises(
        ValueError, match=r"neighbour_discount must be 0\.4 unless neighbours is given"
    ):
        coreals.fit(COUNTS, feedback="implicit", neighbour_discount=0.2)
