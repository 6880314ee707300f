from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from benchmarks import workloads
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import cosine_similarity

import coreals
from coreals._model import lists as list_module
from coreals.backends.contract import example, example_counts

R = example()
MODEL = coreals.fit(R, 6, dtype="float64")
KINDS = {
    "auto": {},
    "full": {"method": "full"},
    "no biases": {"biases": False},
    "nonnegative": {"nonnegative": True},
    "implicit": {"feedback": "implicit"},
    "frequency": {"feedback": "implicit", "reg_scaling": "frequency", "confidence": "linear"},
}


def history_of(matrix, user):
    row = matrix[[user]].tocoo()
    return dict(zip(row.col.tolist(), row.data.tolist(), strict=True))


@given(
    st.lists(st.integers(0, 29), max_size=40),
    st.integers(0, 40),
    st.booleans(),
    st.none() | st.sets(st.integers(0, 27)),
    st.none() | st.sets(st.integers(0, 27)),
)
def test_recommend_many_is_recommend_for_each(users, n, exclude_seen, include, exclude):
    options = {"exclude_seen": exclude_seen, "include": include, "exclude": exclude}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(list_module, "_BLOCK_USERS", 3)
        table = MODEL.recommend_many(users, n, **options)
    lists = [(user, zip(*MODEL.recommend(user, n, **options), strict=True)) for user in users]
    assert table.tolist() == [
        (u, r, *pair) for u, pairs in lists for r, pair in enumerate(pairs, 1)
    ]


def test_recommend_many_over_many_items():
    train = coreals.datasets.long_tail(200, 3000, 20_000).train
    model = coreals.fit(train, 5, dtype="f8")
    scores = np.where(
        train.toarray() > 0, -9, model.predict(np.arange(200)[:, None], np.arange(3000))
    )
    expected = np.argsort(-scores, axis=1, kind="stable")[:, :25]
    assert_array_equal(model.recommend_many(n=25)["item"].reshape(200, 25), expected)


def test_the_cold_start_policy():
    mean = MODEL.global_mean
    expected = [mean + MODEL.item_bias[3], mean + MODEL.user_bias[4], mean, MODEL.predict(4, 3)]
    pairs = [-1, 4, 99, 4], [3, 99, 99, 3]
    assert_allclose(MODEL.predict(*pairs, unknown="fallback"), expected)
    assert np.isnan(MODEL.predict(*pairs, unknown="nan")).tolist() == [True, True, True, False]
    best = np.argsort(-MODEL.item_bias)[:10]
    assert_array_equal(MODEL.recommend("new", unknown="fallback")[0], best)
    assert_array_equal(MODEL.recommend_many([5, 99], unknown="fallback")["item"][-10:], best)
    assert_array_equal(MODEL.recommend_for({})[0], best)
    counts = example_counts()
    _, shares = coreals.fit(counts, 3, feedback="implicit").recommend(99, 5, unknown="fallback")
    assert_allclose(shares, np.sort((counts > 0).mean(axis=0))[::-1][:5])


@pytest.mark.parametrize("users", ["3", [50, 51]])
def test_ids_that_are_all_unknown_give_a_warning(users):
    with pytest.warns(UserWarning, match="every user is unknown"):
        MODEL.predict(users, 0, unknown="fallback")


@pytest.mark.parametrize("kind", KINDS)
def test_folding_in_a_training_user_gives_their_scores(real, kind):
    train = real(workloads.load, "movielens").train
    model = coreals.fit(train, **KINDS[kind])
    spread = 1 if model.config.implicit else train.data.std()
    for user in range(0, 671, 25):
        items, scores = model.recommend_for(history_of(train, user), 10_000)
        assert set(items) == set(model.recommend(user, 10_000)[0])
        assert np.abs(scores - model.predict(user, items)).max() < 0.01 * spread
        why = model.explain(user, items[0])
        assert why.baseline + why.contributions.sum() == pytest.approx(scores[0], abs=1e-5)
        assert abs(why.remainder) < 0.01 * spread
        assert why.score == model.predict(user, items[0])


@pytest.mark.parametrize("method", ["full", "core", "fast-core"])
def test_fold_in_is_the_models_own_half_sweep(method):
    options = {"rank": 4, "method": method, "reg": 0.2, "dtype": "f8", "tol": 0}
    model = coreals.fit(R, max_iter=2, **options)
    following = coreals.fit(R, max_iter=1, init=model, **options)
    factors, bias = model.fold_in(history_of(coreals.Ratings(R).matrix, 5))
    assert_allclose([*factors, bias], [*following.user_factors[5], following.user_bias[5]])


def test_a_share_is_what_that_rating_adds():
    history, why = history_of(coreals.Ratings(R).matrix, 5), MODEL.explain(5, 7)

    def score(ratings):
        return MODEL.recommend_for(ratings, include=[7], exclude_seen=False)[1][0]

    for item, share in zip(why.items, why.contributions, strict=True):
        neutral = MODEL.global_mean + MODEL.item_bias[item]
        assert score(history) - score(history | {item: neutral}) == pytest.approx(share, abs=1e-10)


def test_a_bad_history_is_named():
    with pytest.raises(KeyError, match="unknown item 99"):
        MODEL.fold_in({0: 1, 99: 2})
    assert_array_equal(MODEL.fold_in({0: 1, 99: 2}, unknown="skip")[0], MODEL.fold_in({0: 1})[0])
    for history in ([0, 1], {0: np.nan}, {0: "5"}, {0: None}):
        with pytest.raises(ValueError, match="history must be"):
            MODEL.fold_in(history)


def test_neighbours_are_by_cosine():
    for similar, factors, empty in (
        (MODEL.similar_items, MODEL.item_factors, 2),
        (MODEL.similar_users, MODEL.user_factors, 1),
    ):
        cosines = cosine_similarity(factors)[4]
        expected = [other for other in np.argsort(-cosines) if other not in (4, empty)]
        found, scores = similar(4, 99)
        assert found.tolist() == expected
        assert_allclose(scores, cosines[expected])
        assert len(similar(empty)[0]) == 0
    assert (np.isfinite(R).sum(axis=1)[MODEL.similar_users(4, min_ratings=20)[0]] >= 20).all()


def test_top_tens_are_not_led_by_rarely_rated_items(real):
    train = real(workloads.read_movielens).tocsr()
    table = coreals.fit(train).recommend_many()
    assert np.mean(np.bincount(train.indices)[table["item"]] <= 2) < 0.005


def test_many_threads_read_one_model():
    def ask(model, user):
        return (
            model.recommend(user)[1].tolist(),
            model.recommend_many([user, 99], unknown="fallback").tolist(),
            model.recommend_for({user % 28: 1})[1].tolist(),
            model.explain(user, 0).contributions.tolist(),
            model.similar_users(user)[0].tolist(),
        )

    alone, shared = (coreals.fit(example_counts(), 4, feedback="implicit") for _ in range(2))
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda user: ask(shared, user), list(range(30)) * 3))
    assert found == [ask(alone, user) for user in range(30)] * 3
