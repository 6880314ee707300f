"""The stand-in, against the implicit library itself."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from implicit.als import AlternatingLeastSquares as their_factory
from implicit.cpu.als import AlternatingLeastSquares as Theirs
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals.compat.implicit import AlternatingLeastSquares as Ours

pytestmark = pytest.mark.filterwarnings(
    "ignore:::implicit", "ignore::DeprecationWarning", "ignore:OpenBLAS"
)

PLAYS = sp.csr_matrix(coreals.datasets.clicks(120, 90, 2000).train)
# With dislikes, stored zeros, and confidences below 1.
PLAYS.data = np.random.default_rng(0).choice([-2, 0, 0.2, 1, 1, 3, 9], PLAYS.nnz).astype("f4")
OPTIONS = {"factors": 6, "regularization": 0.5, "alpha": 2.0, "iterations": 4, "random_state": 3}


def fit_both(**options):
    models = Ours(**OPTIONS | options), Theirs(**OPTIONS | options)
    for model in models:
        model.fit(PLAYS, show_progress=False)
    return models


@pytest.fixture(scope="module")
def both():
    return fit_both(use_cg=False, dtype=np.float64)


def test_the_signatures_are_theirs():
    def parameters(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    assert parameters(Ours) == parameters(their_factory)
    for name, theirs in inspect.getmembers(Theirs, callable):
        if not name.startswith("_") and name != "to_gpu":
            assert parameters(getattr(Ours, name)) == parameters(theirs), name


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_factors_match_their_cholesky_solver(dtype):
    ours, theirs = fit_both(use_cg=False, dtype=dtype)
    assert ours.user_factors.dtype == dtype
    assert_allclose(ours.user_factors, theirs.user_factors, atol=1e-4)
    assert_allclose(ours.item_factors, theirs.item_factors, atol=1e-4)


def test_the_default_solver_reaches_their_loss():
    losses = []  # without dislikes, on which their reported loss is not their objective
    for kind in (Ours, Theirs):
        calls = []
        model = kind(**OPTIONS | {"iterations": 30}, calculate_training_loss=True)
        model.fit(
            PLAYS.multiply(PLAYS > 0).tocsr(),
            show_progress=False,
            callback=lambda *call, calls=calls: calls.append(call),
        )
        assert [call[0] for call in calls] == list(range(30))
        losses.append(calls[-1][2])
    assert losses[0] == pytest.approx(losses[1], rel=0.02)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.recommend(3, PLAYS[3]),
        lambda m: m.recommend([3, 5], PLAYS[[3, 5]], N=4, filter_items=[1, 2]),
        lambda m: m.recommend(3, PLAYS[3], N=3, items=list(range(40, 10, -1))),
        lambda m: m.recommend(0, PLAYS[7], recalculate_user=True, filter_already_liked_items=False),
        lambda m: m.similar_items(4),
        lambda m: m.similar_items([4, 5], N=3, filter_items=[4]),
        lambda m: m.similar_users(4, N=2, users=[1, 2, 3]),
        lambda m: m.rank_items(3, PLAYS[3], [1, 2, 3]),
        lambda m: [m.recommend_all(PLAYS, N=2)[PLAYS.getnnz(1) < 60][:9]],
        lambda m: [m.recalculate_item([0, 1], PLAYS.T.tocsr()[:2]), m.item_norms, m.YtY],
        lambda m: m.explain(7, abs(PLAYS), 4, N=2)[:2],
    ],
)
def test_a_call_gives_what_theirs_gives(both, call):
    for ours, theirs in zip(*map(call, both), strict=True):
        assert np.shape(ours) == np.shape(theirs)
        assert_allclose(ours, theirs, atol=1e-4)


def test_partial_fits_grow_the_model():
    ours, theirs = fit_both(use_cg=False)
    for model in (ours, theirs):
        model.partial_fit_users([2, 125], PLAYS[:2])
    assert_allclose(ours.user_factors, theirs.user_factors, atol=1e-4)


@pytest.mark.parametrize(("writer", "reader"), [(0, Ours), (0, Theirs), (1, Ours)])
def test_either_library_reads_the_others_file(both, writer, reader, tmp_path):
    both[writer].save(str(tmp_path / "model"))
    loaded = reader.load(str(tmp_path / "model"))
    assert_array_equal(loaded.item_factors, both[writer].item_factors)
    assert (loaded.alpha, loaded.use_cg, loaded.dtype) == (2, False, np.float64)


def test_mistakes_are_named(both):
    with pytest.raises(ValueError, match="use_gpu"):
        Ours(use_gpu=True)
    with pytest.raises(ValueError, match="call fit first"):
        Ours().recommend(0, PLAYS[0])
    with pytest.raises(IndexError, match="userid"):
        both[0].recommend(-1, PLAYS[0])
    with pytest.raises(ValueError, match="a row for each id"):
        both[0].recommend(0, PLAYS)


def test_assigned_factors_set_the_width_and_must_agree():
    model = Ours(factors=64, regularization=0.1)
    items = model.item_factors = np.random.default_rng(0).normal(size=(90, 5)).astype("f4")
    row = (PLAYS[3] > 0).astype("f4")
    exact = np.linalg.solve(items.T @ items + 0.1 * np.eye(5), items[row.indices].sum(axis=0))
    assert_allclose(model.recalculate_user(0, row), exact, atol=1e-5)
    model.user_factors = np.ones((120, 7), "f4")
    with pytest.raises(ValueError, match="factors"):
        model.fit(PLAYS, show_progress=False)


@pytest.mark.parametrize("factors", [32, 64])
def test_more_factors_than_items_without_a_penalty_reproduce_the_preferences(factors):
    liked = (PLAYS[:40, :30] > 0).astype("f4")
    model = Ours(factors, regularization=0, random_state=0)
    model.fit(liked, show_progress=False)
    assert_allclose(model.user_factors @ model.item_factors.T, liked.toarray(), atol=0.05)


def test_the_attribute_fit_callback_is_called():
    model, calls = Ours(4, iterations=3, use_native=False), []
    model.fit_callback = lambda iteration, seconds, loss: calls.append(iteration)
    model.fit(PLAYS, show_progress=False)
    assert calls == [0, 1, 2]
