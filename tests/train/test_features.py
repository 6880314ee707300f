"""Fits with features, against the objective in docs/method.md."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from benchmarks import workloads
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._problem.rows import Interactions
from coreals._train import descent, feature_trial, local, regression
from coreals._train import features as training
from coreals._train.bayes import cold_map
from coreals.backends.contract import example, example_counts

R, COUNTS = example(), example_counts()
RNG = np.random.default_rng(0)
BOTH = {
    "user_features": RNG.normal(size=(30, 4)),
    "item_features": 1.0 * (RNG.random((28, 6)) < 0.4),
}
RIDGES = training.Pull(factor_ridge=2.0, bias_ridge=0.7)


@pytest.fixture
def known_ridges(monkeypatch):
    for module in (descent, local):
        monkeypatch.setattr(module, "choose_ridges", lambda *_: RIDGES)


def objective(ratings, reg, matrices, parameters):
    """From its definition. Each side has its rows and its map, with the bias in the last column."""
    users, user_map, items, item_map = parameters
    scores = users[:, :-1] @ items[:, :-1].T
    if ratings is COUNTS:
        is_entry = COUNTS != 0
        in_fit = np.outer(is_entry.any(axis=1), is_entry.any(axis=0))
        total = np.sum(in_fit * (1 + 2 * np.log1p(np.abs(COUNTS))) * (scores - (COUNTS > 0)) ** 2)
        sizes = is_entry.any(axis=1), is_entry.any(axis=0)
    else:
        total = np.nansum((scores + users[:, -1:] + items[:, -1] + np.nanmean(R) - R) ** 2)
        sizes = np.isfinite(R).sum(axis=1), np.isfinite(R).sum(axis=0)
    for rows, map_, matrix, size in zip(
        (users, items), (user_map, item_map), matrices, sizes, strict=True
    ):
        own = rows - matrix @ map_
        pulled = size @ np.sum(own[:, :-1] ** 2, axis=1) + 2.0 * np.sum(map_[:, :-1] ** 2)
        strength = 0.5 if ratings is COUNTS else 1  # these are too few for a trial
        total += reg * (
            strength * pulled + (1 - strength) * size @ np.sum(rows[:, :-1] ** 2, axis=1)
        )
        total += 5 * ((size > 0) @ own[:, -1] ** 2 + 0.7 * np.sum(map_[:, -1] ** 2))
    return total


@pytest.mark.parametrize(("method", "few"), [("auto", 0), ("full", 512)])
@pytest.mark.parametrize("ratings", [R, COUNTS], ids=["explicit", "implicit"])
def test_the_gradient_of_the_whole_objective_vanishes(
    known_ridges, monkeypatch, ratings, method, few
):
    monkeypatch.setattr(regression, "_FEW_FEATURES", few)  # so both of its solvers are tried
    options = {"feedback": "implicit", "alpha": 2, "reg": 5} if ratings is COUNTS else {"reg": 0.3}
    model = coreals.fit(
        ratings, 3, method=method, dtype="f8", max_iter=500, tol=0, **BOTH, **options
    )
    state = model._state
    users, items = state.features
    parameters = [
        np.c_[part[0], part[1]] for part in (state.users, users.map, state.items, items.map)
    ]
    matrices = users.matrix.toarray(), items.matrix.toarray()

    def value():
        return objective(ratings, options["reg"], matrices, parameters)

    objectives = np.array([sweep.objective for sweep in model.history])
    assert objectives[-1] == pytest.approx(value(), rel=1e-9)
    assert (np.diff(objectives) <= 1e-12 * objectives[1:]).all()
    assert np.abs(items.map.factors).max() > 0.01
    for array in parameters:
        for cell in np.ndindex(array.shape):
            array[cell] += 1e-5
            above = value()
            array[cell] -= 2e-5
            assert abs(above - value()) / 2e-5 < 1e-4
            array[cell] += 1e-5


@pytest.mark.jax
@pytest.mark.parametrize("method", ["auto", "full", "core", "fast-core"])
def test_the_backends_agree(method):
    report = coreals.crosscheck(R, 5, method=method, tolerance=1e-8, **BOTH)
    assert report.agree, report


@pytest.mark.jax
def test_the_backends_agree_on_implicit_feedback():
    report = coreals.crosscheck(COUNTS, 5, feedback="implicit", tolerance=1e-8, **BOTH)
    assert report.agree, report


def test_any_number_of_threads_gives_the_same_bits():
    data = coreals.datasets.long_tail(1500, 700, 20_000)
    words = sp.random_array((700, 300), density=0.05, random_state=0)
    one, three = (coreals.fit(data.train, 5, item_features=words, n_threads=n) for n in (1, 3))
    assert_array_equal(one.item_factors, three.item_factors)


def test_a_resumed_fit_has_the_same_bits(tmp_path):
    options = {"rank": 3, "tol": 0, "validation": example(seed=1), "patience": 9, **BOTH}
    coreals.fit(R, max_iter=2, checkpoint=tmp_path / "c", **options)
    resumed = coreals.fit(R, max_iter=5, checkpoint=tmp_path / "c", **options)
    assert_array_equal(resumed.item_factors, coreals.fit(R, max_iter=5, **options).item_factors)
    options["item_features"] = RNG.normal(size=(28, 6))
    with pytest.raises(ValueError, match="other item features"):
        coreals.fit(R, max_iter=5, checkpoint=tmp_path / "c", **options)


def test_features_predict_withheld_items_and_noise_costs_little():
    data = coreals.datasets.simulate(300, 300, 3, density=0.2)
    train_part, test = coreals.split(data.train, "items")
    without, with_them = (
        coreals.evaluate(coreals.fit(train_part, 6, item_features=features), test)
        for features in (None, data.item_factors)
    )
    assert with_them.groups["new items"]["rmse"] < 1.1 < 1.7 < without["rmse"]
    plain, noisy = (
        coreals.evaluate(coreals.fit(data.train, 6, item_features=features), data.test)["rmse"]
        for features in (None, RNG.normal(size=(300, 20)))
    )
    assert noisy < 1.01 * plain


def test_genres_lower_the_error_on_withheld_films(real):
    real(workloads.read_movielens)
    folder = workloads.DATA / "ml-latest-small"
    train_part, test = coreals.split(folder / "ratings.csv", "items")
    model = coreals.fit(train_part, item_features=folder / "movies.csv")
    assert model.feature_types["item"] == {"title": "text", "genres": "tags"}
    errors = [
        coreals.evaluate(m, test, baselines=False)["rmse"] for m in (model, coreals.fit(train_part))
    ]
    assert errors[0] < 0.995 * errors[1]


def test_a_backend_without_features_is_refused():
    class Plain(coreals.backends.Backend):
        methods = frozenset({"auto"})

        def prepare(self, rows, config):
            raise AssertionError

    coreals.register_backend("featureless", Plain, overwrite=True)
    with pytest.raises(ValueError, match="does not implement features"):
        coreals.fit(R, backend="featureless", **BOTH)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "unif"}, "a sketch with features"),
        ({"reg": 0}, "reg must be above 0 with features"),
        ({"nonnegative": True}, "nonnegative must be False with features"),
    ],
)
def test_what_would_undo_features_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        coreals.fit(R, **BOTH, **options)


def test_the_calls_that_fit_many_times_take_features():
    models = [coreals.tune(R, 2, reg=[0.1, 0.3], **BOTH).model]
    cells = np.argwhere(np.isfinite(R))
    table = {"item": np.arange(28), "group": np.arange(28) % 3}
    models.append(coreals.CoreALS(2, item_features=table).fit(cells, R[np.isfinite(R)]).model_)
    assert all(model.feature_types["item"] for model in models)
    with_them, without = (coreals.cross_validate(R, 2, folds=2, **more) for more in (BOTH, {}))
    assert with_them.mean["rmse"] != without.mean["rmse"]
    tuning = coreals.tune(
        COUNTS, 2, feedback="implicit", reg=5, alpha=2, max_iter=2, budget=600, **BOTH
    )
    assert_array_equal(coreals.fit(COUNTS, **tuning.best).item_factors, tuning.model.item_factors)


def test_validation_scores_the_ids_that_only_the_features_have():
    data = coreals.datasets.simulate(200, 200, 3, density=0.2)
    cells = data.train.tocoo()
    table = pd.DataFrame({"user": cells.row, "item": cells.col, "rating": cells.data})
    features = pd.DataFrame(data.item_factors, columns=list("abc")).rename_axis("item")
    is_new = table["item"] >= 150
    model = coreals.fit(table[~is_new], 4, item_features=features, validation=table[is_new])
    errors = model.predict(table["user"][is_new], table["item"][is_new]) - table["rating"][is_new]
    best = model.history[model.best_sweep - 1]
    assert best.validation_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-5)
    assert best.validation_rmse < 0.7 * table["rating"].std()


def test_tags_that_always_come_together_get_equal_shares():
    tags = {"item": np.arange(28), "tags": ["a|b", "c|d"] * 14}
    shares = coreals.fit(R, 3, item_features=tags).explain(0, 0).item_features
    assert shares["tags=a"] == pytest.approx(shares["tags=b"], rel=1e-4)


def shop(seed):
    """Each of 400 users buys 25 of 300 items, and likes one of 12 genres ten times as much."""
    rng = np.random.default_rng(seed)
    genres = rng.integers(12, size=600)
    appeal = np.where(genres[:300] == np.arange(400)[:, None] % 12, 10, 1) / np.arange(1, 301)
    bought = np.argsort(-(np.log(appeal) + rng.gumbel(size=appeal.shape)))[:, :25]
    purchases = {"user": np.arange(400).repeat(25), "item": bought.ravel()}
    return purchases, {"item": np.arange(600), "genre": genres.astype(str).astype(object) + "g"}


@pytest.mark.parametrize("seed", range(4))
def test_true_features_do_no_harm_where_a_strong_pull_would(seed):
    purchases, items = shop(seed)
    train_part, test = coreals.split(purchases)
    plain, with_them = (
        coreals.evaluate(coreals.fit(train_part, 16, item_features=each), test)["ndcg"]
        for each in (None, items)
    )
    assert with_them > 0.97 * plain


def test_words_that_tell_much_are_pulled_toward_strongly(real):
    clicks, words = real(workloads.read_citeulike), workloads.read_citeulike_words()
    model = coreals.fit(clicks, 128, feedback="implicit", item_features=words, max_iter=1)
    assert model._state.features.items.strength == feature_trial.STRONG.strength


@pytest.mark.parametrize("seed", range(3))
def test_features_are_found_on_ratings_too_sparse_to_fit_without_them(seed):
    rng = np.random.default_rng(seed)
    users, items = rng.normal(size=(300, 3)), rng.normal(size=(200, 3))
    truth = users @ items.T
    noisy = truth + 0.4 * rng.normal(size=truth.shape)
    ratings = np.where(rng.random(truth.shape) < 0.03, noisy, np.nan)
    model = coreals.fit(ratings, 4, user_features=users, item_features=items)
    assert np.std(model.predict(np.arange(300)[:, None], np.arange(200)) - truth) < 0.5


def test_the_cold_map_solves_its_normal_equations(monkeypatch):
    monkeypatch.setattr(cold_map, "_TOLERANCE", 1e-12)
    rng, cells = np.random.default_rng(0), sp.csr_array(np.nan_to_num(R))
    features, others = rng.normal(size=(30, 3)), rng.normal(size=(28, 2))
    weights = rng.uniform(0.5, 2, cells.nnz)
    ratings = Interactions(cells.indptr.astype(np.int64), cells.indices, cells.data, weights)
    regression = cold_map.RatingRegression(ratings, sp.csr_array(features), others, 1)
    rows, columns = cells.nonzero()
    design = (features[rows, :, None] * others[columns, None, :]).reshape(cells.nnz, -1)
    system = design.T * weights @ design + 2 * np.eye(6)
    expected = np.linalg.solve(system, design.T * weights @ cells.data)
    assert_allclose(regression.solve(2.0, np.zeros((3, 2))).ravel(), expected, rtol=1e-6)


def test_the_pull_is_weak_where_many_rows_lack_features(monkeypatch):
    monkeypatch.setattr(feature_trial, "_MARGIN", -1)  # any trial would choose the strong one
    data = coreals.datasets.clicks(600, 300, 12_000)
    for n_blank, setting in (0, feature_trial.STRONG), (60, feature_trial.WEAK):
        features = sp.csr_array(data.item_factors * (np.arange(300) >= n_blank)[:, None])
        model = coreals.fit(data.train, 8, feedback="implicit", item_features=features, max_iter=1)
        assert model._state.features.items.strength == setting.strength
