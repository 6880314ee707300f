"""The pruned search gives the lists of a full scan, ties included."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._kernels.machine import INSTRUCTION_SETS
from coreals._kernels.top_items import top_items
from coreals._model.panels import SCANS_TO_MAKE_PANELS, make_panels
from coreals._model.summands import InnerProduct, SparseScores


def full_scan(scores, is_offered, n):
    """The n best of each row by a stable sort, and then -1s."""
    order = np.argsort(-np.where(is_offered, scores, -np.inf), axis=1, kind="stable")[:, :n]
    return np.where(np.take_along_axis(is_offered, order, axis=1), order, -1)


def exact_numbers(rng, shape, bits, spread):
    """Small integers times a power of two for each row, whose products and sums are exact."""
    return rng.integers(-(2**bits), 2**bits + 1, shape) * 2.0 ** -rng.integers(
        0, spread, (shape[0], 1)
    )


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    n_users=st.sampled_from([1, 2, 5, 7, 50]),
    n_items=st.sampled_from([1, 15, 17, 129, 700]),
    widths=st.lists(st.sampled_from([1, 2, 3, 8, 21]), min_size=1, max_size=3),
    bits=st.sampled_from([0, 2, 9]),
    spread=st.sampled_from([1, 7]),
    n=st.sampled_from([1, 10, 200]),
    dtype=st.sampled_from(["f4", "f8"]),
    unit=st.sampled_from([1.0, 2.0**-40, 2.0**40]),
    density=st.sampled_from([0, 0.02, 0.6]),
    instruction_set=st.sampled_from(INSTRUCTION_SETS),
)
def test_the_kernel_agrees_with_a_full_scan(
    seed, n_users, n_items, widths, bits, spread, n, dtype, unit, density, instruction_set
):
    rng, shape = np.random.default_rng(seed), (n_users, n_items)
    products, scores = [], np.zeros(shape)
    for width in widths:
        items = unit * exact_numbers(rng, (n_items, width), bits, spread)
        users = exact_numbers(rng, (n_users, width), bits, spread)
        weights, scales = rng.integers(-1, 3, n_users) / 2, rng.integers(-1, 4, n_items) / 2
        products.append(InnerProduct(items.astype(dtype), users.astype(dtype), weights, scales))
        scores += weights[:, None] * (users @ items.T) * scales
    extra = sp.csr_array(
        unit * exact_numbers(rng, shape, 2 * bits, 2) * (rng.random(shape) < density)
    )
    sparse = SparseScores.of(extra.indptr.astype("i8"), extra.indices.astype("i4"), extra.data)
    offsets = unit * rng.integers(-3, 3, n_users)
    scores += extra.toarray() + offsets[:, None] + unit
    seen, eligible = sp.csr_array(rng.random(shape) < 0.1), rng.random(n_items) < 0.9
    left_out = (
        seen.indptr[:-1].astype("i8"),
        seen.indptr[1:].astype("i8"),
        seen.indices.astype("i4"),
    )
    n, every_item = min(n, n_items), np.arange(n_items)
    expected = full_scan(scores, eligible & ~seen.toarray(), n)

    given = products, sparse, offsets, unit, left_out, eligible.view("u1")
    for among in (make_panels(products, every_item, 1), every_item[:0]), (None, every_item):
        best, its_scores = top_items(*given, *among, n, instruction_set)
        assert_array_equal(best, expected)
        assert_array_equal(its_scores[best >= 0], np.take_along_axis(scores, best, 1)[best >= 0])


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
@pytest.mark.parametrize("width", [1, 2, 3, 64, 65])
def test_the_screen_misses_no_item_whatever_its_bits(width, instruction_set):
    rng, n = np.random.default_rng(width), 1500
    items = rng.normal(size=(n, width))
    is_eligible, none = np.ones(n, "u1"), np.zeros(n, "i8")
    products = [InnerProduct(items, items / np.linalg.norm(items, axis=1, keepdims=True))]
    panels = make_panels(products, np.arange(n), 1)
    words = panels.codes.ravel()
    assert np.isfinite(words.view("f4")).all()
    assert np.isfinite((words << 16).view("f4")).all()
    left_out = none, none, np.empty(0, "i4")
    given = products, None, np.zeros(n), 0.0, left_out, is_eligible, panels, none[:0]
    best, _ = top_items(*given, 3, instruction_set)
    assert_array_equal(best, full_scan(products[0].users @ items.T, np.ones((n, n), bool), 3))


def with_twins(matrix):
    """Each item twice, and then some that nobody has."""
    return sp.hstack([matrix, matrix, sp.csr_array((matrix.shape[0], 40))]).tocsr()


CLICKS = with_twins(coreals.datasets.clicks(120, 200, 2500).train)
STARS = with_twins(coreals.datasets.long_tail(120, 200, 2500).train)
TAGS = sp.csr_array(np.random.default_rng(0).random((440, 30)) < 0.1, dtype=float)
MODELS = {
    "biases": lambda: coreals.fit(STARS, 8),
    "stand-in": lambda: coreals.fit(STARS, 5, biases=False, dtype="float64"),
    "no factors left": lambda: coreals.fit(STARS, 3, reg=1e4),
    "clicks": lambda: coreals.fit(CLICKS, 16, feedback="implicit"),
    "neighbours": lambda: coreals.fit(CLICKS, 9, feedback="implicit", neighbours=0.3),
    "new items": lambda: coreals.fit(
        CLICKS, 8, feedback="implicit", neighbours=0.2, item_features=TAGS
    ),
    "horizon": lambda: coreals.fit(coreals.datasets.event_log(150, 300, 4000), 8, horizon="7d"),
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_lists_what_predict_ranks_first(kind):
    model = MODELS[kind]()
    users, items = model.user_ids, model.item_ids
    scores = model.predict(users[:, None], items)
    is_seen = np.zeros(scores.shape, bool)
    seen = model._state.interactions
    is_seen[np.arange(len(users)).repeat(np.diff(seen.indptr)), seen.indices] = True
    rng = np.random.default_rng(0)
    for exclude_seen, share in (True, 1), (False, 1), (True, 0.5), (False, 0.04):
        is_eligible = rng.random(len(items)) < share
        filters = {"exclude_seen": exclude_seen, "exclude": items[~is_eligible]}
        expected = full_scan(scores, is_eligible & ~(is_seen & exclude_seen), 10)
        lists = model.recommend_many(**filters)
        assert_array_equal(lists["item"], items[expected[expected >= 0]])
        its_scores = np.take_along_axis(scores, expected, 1)[expected >= 0]
        assert_allclose(lists["score"], its_scores, rtol=1e-12, atol=1e-14)
        for user in users[::7]:
            assert_array_equal(
                model.recommend(user, **filters)[0], lists["item"][lists["user"] == user]
            )


@pytest.mark.parametrize("kind", ["biases", "no factors left", "neighbours"])
def test_later_requests_give_what_the_first_ones_did(kind):
    model = MODELS[kind]()
    for call in model.recommend, model.similar_items, model.similar_users:
        first = [call(one, 5) for one in range(3)]
        for _ in range(SCANS_TO_MAKE_PANELS):
            call(0)
        for one, (ids, scores) in enumerate(first):
            assert_array_equal(call(one, 5)[0], ids)
            assert_array_equal(call(one, 5)[1], scores)


@pytest.mark.parametrize("keeps_a_view", [False, True])
def test_lists_follow_an_edit_of_the_factors_or_the_biases(keeps_a_view):
    model = MODELS["biases"]()
    factors = model.item_factors[430:] if keeps_a_view else None
    gc.collect()
    model.recommend_many()
    (factors if keeps_a_view else model.item_factors[430:])[3] = 1e3 * model.user_factors[0]
    assert model.recommend(0)[0][0] == model.recommend_many()["item"][0] == 433
    del factors
    model.recommend_many()
    model.item_bias[437] = 1e9
    assert model.recommend(0)[0][0] == 437


@pytest.mark.parametrize("kind", ["biases", "neighbours"])
def test_items_that_are_not_finite_or_huge_spoil_no_other(kind):
    model = MODELS[kind]()
    model.item_bias[[3, 4, 5, 6]] = -np.inf, -1e30, 1e25, np.nan
    users = np.flatnonzero(model.user_factors.any(axis=1))
    scores = model.predict(users[:, None], model.item_ids)
    expected = full_scan(scores, np.isfinite(scores), 10)
    assert_array_equal(model.recommend_many(users, exclude_seen=False)["item"], expected.ravel())
    assert model._state.memo.layout(1, "lists", 0, None).outliers.tolist() == [3, 4, 5, 6]


def test_panels_that_an_edit_overtakes_are_not_kept_and_are_made_once(monkeypatch):
    model, calls = MODELS["biases"](), []

    def slowly(*arguments):
        """Another thread edits a bias and makes requests, while this one builds."""
        calls.append(panels := make_panels(*arguments))
        if len(calls) == 1:
            for _ in range(2 * SCANS_TO_MAKE_PANELS):
                model.recommend(1)
            assert len(calls) == 1
            model.item_bias[437] = 100
            model.recommend(1)
        return panels

    monkeypatch.setattr("coreals._model.lists.make_panels", slowly)
    for _ in range(SCANS_TO_MAKE_PANELS):
        model.recommend(1)
    assert model.recommend(0)[0][0] == 437
