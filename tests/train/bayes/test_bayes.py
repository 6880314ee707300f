"""``method="bayes"`` as users meet it."""

import pickle

import numpy as np
import pytest
from benchmarks import workloads
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._cli.main import cli
from coreals._problem.units import typical_weight
from coreals.backends.contract import example

R = example()
DATA = coreals.datasets.long_tail(400, 200, 12_000)
GROUPS = {"item": np.arange(30), "group": list("abc") * 10}


def fit(ratings, rank=4, **options):
    return coreals.fit(ratings, rank, method="bayes", **{"max_iter": 12} | options)


def rmse(model, test):
    return coreals.evaluate(model, test, baselines=False)["rmse"]


@pytest.fixture(scope="module")
def model():
    return fit(DATA.train, 8, max_iter=60, dtype="float64")


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("movielens", 0.845),
        pytest.param("anime", 1.125, marks=pytest.mark.long),
        pytest.param("flixster-published", 0.880, marks=pytest.mark.long),
    ],
)
def test_real_ratings_with_no_other_option(real, name, most):
    data = real(workloads.load, name)
    assert data.clipped_rmse(coreals.fit(data.train, method="bayes")) <= most


@pytest.mark.parametrize(
    ("rank", "density", "noise"), [(5, 0.2, 1), (3, 0.4, 0.01), (2, 0.03, 0.3)]
)
def test_simulations_are_predicted_as_well_as_by_auto(rank, density, noise):
    data = coreals.datasets.simulate(300, 200, rank, density=density, noise=noise)
    ours = rmse(fit(data.train, 12, max_iter=60), data.test)
    assert ours < 1.003 * rmse(coreals.fit(data.train, 12), data.test)


def test_features_predict_withheld_items():
    data = coreals.datasets.simulate(200, 200, 3, density=0.2)
    train, test = coreals.split(data.train, "items")
    with_them = rmse(fit(train, max_iter=40, item_features=data.item_factors), test)
    assert with_them < 1.1 < 1.6 < rmse(fit(train), test)


def test_weights_are_precisions():
    data = coreals.datasets.simulate(200, 150, 3, density=0.3, noise=0.2)
    noisy = data.train.copy()
    is_spoilt = np.arange(noisy.nnz) % 2 == 0
    noisy.data += is_spoilt * np.random.default_rng(1).normal(0, 2, noisy.nnz)
    weights = np.where(is_spoilt, 0.01, 1)
    plain, weighted, larger = (
        rmse(fit(noisy, max_iter=40, weights=each), data.test)
        for each in (None, weights, 1000 * weights)
    )
    assert weighted < 0.7 * plain
    assert larger == pytest.approx(weighted, rel=0.02)


@pytest.mark.parametrize("biases", [True, False])
@pytest.mark.parametrize(
    "ratings",
    [
        [[4.0]],
        [[4.0, 2, 5]],
        [[4.0], [2], [5]],
        np.full((6, 5), 3.0),
        np.zeros((6, 5)),
        [[np.nan, np.nan], [np.nan, 2.0]],
        R * 1e25,
        R * 1e-25,
    ],
    ids=["one", "one user", "one item", "equal", "zeros", "empty rows", "huge", "tiny"],
)
@pytest.mark.filterwarnings("ignore:every value is")
def test_degenerate_ratings_give_a_finite_model(ratings, biases):
    model = fit(ratings, 32, biases=biases, max_iter=30)
    n_users, n_items = np.shape(ratings)
    scores = model.predict(np.arange(n_users)[:, None], np.arange(n_items))
    assert np.abs(scores).max() <= 3 * np.nanmax(np.abs(ratings)) + 0.5
    updated = model.update({0: {0: np.nanmax(ratings)}})
    assert np.isfinite(updated.user_factors).all()


def test_scaling_the_ratings_scales_all_that_the_model_gives():
    small, large = fit(R), fit(16 * R)
    assert_allclose(large.predict(0, range(28)), 16 * small.predict(0, range(28)), rtol=1e-6)
    assert_allclose(large.fold_in({0: 32}).factors, 4 * small.fold_in({0: 2}).factors, rtol=1e-6)


def test_the_defaults_are_its_own():
    config = fit(R, max_iter=None, callback=lambda sweep: True).config
    assert (config.max_iter, config.patience, coreals.fit(R).config.max_iter) == (200, 20, 20)


def test_it_stops_once_chance_adds_little_to_the_error():
    loose, strict = (fit(DATA.train, max_iter=60, tol=tol) for tol in (0.05, 1e-5))
    assert (len(loose.history), loose.stop_reason) == (50, "converged")
    assert (len(strict.history), strict.stop_reason) == (60, "max_iter")


def test_validation_scores_the_model_that_is_returned():
    model = fit(DATA.train, validation=DATA.test)
    best = model.history[model.best_sweep - 1]
    assert best.validation_rmse == pytest.approx(rmse(model, DATA.test), rel=1e-6)


@pytest.mark.parametrize("stopped_at", [3, 25])
def test_a_resumed_fit_has_the_same_bits(tmp_path, stopped_at):
    options = {"validation": example(seed=1), "patience": 99, "item_features": GROUPS, "tol": 9}
    saving = {"checkpoint": tmp_path / "c", "checkpoint_every": stopped_at}
    fit(R, max_iter=stopped_at, **saving, **options)
    resumed, whole = fit(R, max_iter=60, **saving, **options), fit(R, max_iter=60, **options)
    assert len(resumed.history) == len(whole.history) == 50
    assert_array_equal(resumed.item_factors, whole.item_factors)
    assert_array_equal(resumed.fold_in({0: 3}).factors, whole.fold_in({0: 3}).factors)


def test_so_has_one_whose_rows_are_long(tmp_path):
    ratings = np.random.default_rng(0).normal(size=(70, 70))
    fit(ratings, max_iter=3, checkpoint=tmp_path / "c")
    resumed, whole = fit(ratings, max_iter=4, checkpoint=tmp_path / "c"), fit(ratings, max_iter=4)
    assert_array_equal(resumed.fold_in({0: 3}).factors, whole.fold_in({0: 3}).factors)


def test_folding_in_solves_the_regression_under_the_learnt_prior(model):
    items, values = np.array([3, 8, 50, 120]), np.array([5.0, 2, 4, 1])
    prior = model._state.priors.users
    counts = np.diff(DATA.train.indptr)
    logs = np.log(counts[counts > 0])
    features = np.zeros(2 + 200)
    features[:2] = 1, np.clip(np.log(4), logs.min(), logs.max()) - logs.mean()
    features[2 + items] = 1 / 2
    x, d = (
        np.c_[model.item_factors[items], np.ones(4)],
        np.r_[prior.factor_penalties, prior.bias_penalty],
    )
    y = values - model.global_mean - model.item_bias[items]
    mean = features @ np.c_[prior.map.factors, prior.map.bias]
    expected = np.linalg.solve(x.T @ x + np.diag(d), x.T @ y + d * mean)
    history = dict(zip(items.tolist(), values, strict=True))
    assert_allclose(np.append(*model.fold_in(history)), expected, rtol=1e-8)
    updated = model.update({400: history})
    assert_allclose(updated.user_factors[400], expected[:-1], rtol=1e-8)


def test_an_explanation_leaves_little_unexplained(model):
    parts = [model.explain(user, 7) for user in range(40)]
    for part in parts:
        assert part.score == pytest.approx(
            part.baseline + part.contributions.sum() + part.remainder
        )
    explained = np.std([part.contributions.sum() for part in parts])
    assert np.std([part.remainder for part in parts]) < 0.25 * explained


def test_an_update_that_brings_nothing_new_changes_nothing(model):
    assert_allclose(model.update(DATA.train).item_factors, model.item_factors, atol=1e-9)


def test_an_update_gains_most_of_what_a_refit_would(model):
    old, new = coreals.split(DATA.train, test_size=0.3)
    before = fit(old, 8, max_iter=60)
    errors = [rmse(each, DATA.test) for each in (before, before.update(new), model)]
    assert errors[1] < errors[0] - 0.5 * (errors[0] - errors[2]) < errors[0]


def test_later_items_and_features_can_be_used():
    model = fit(R, item_features=GROUPS).update({0: {30: 5}, 30: {30: 1, 3: 2}})
    model = model.update(item_features={"item": [3, 31], "group": ["b", "b"]})
    assert np.isfinite(model.recommend_for({30: 4, 31: 2})[1]).all()
    assert model.item_factors[[28, 30, 31]].any(axis=1).all()


def test_a_saved_model_is_whole(model, tmp_path):
    model.save(tmp_path / "m")
    expected = model.update({0: {5: 1}}).recommend_for({3: 5})
    for copy in (coreals.load(tmp_path / "m", mmap=True), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.update({0: {5: 1}}).recommend_for({3: 5}), expected)


def test_each_kind_of_model_starts_the_other(model):
    from_bayes = coreals.fit(DATA.train, 8, init=model)
    assert rmse(from_bayes, DATA.test) < 1.02 * rmse(coreals.fit(DATA.train, 8), DATA.test)
    again = fit(DATA.train, 8, max_iter=60, init=from_bayes)
    assert rmse(again, DATA.test) < 1.01 * rmse(model, DATA.test)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reg": 0.1}, "reg must be 'auto' with method='bayes', which learns its prior"),
        ({"reg_scaling": "frequency"}, "reg_scaling must be None with method='bayes'"),
        ({"rate": 0.5}, "rate must be None with method='bayes'"),
        ({"nonnegative": True}, "nonnegative must be False with method='bayes'"),
        ({"feedback": "implicit"}, "method must be 'auto', 'full' or a sketch"),
        ({"backend": "dask"}, "with backend='dask'; got 'bayes'"),
    ],
)
def test_what_it_cannot_do_is_refused_before_the_file_is_read(options, message):
    with pytest.raises(ValueError, match=message):
        fit("no such file.csv", **options)


def test_the_theory_is_refused(model):
    with pytest.raises(ValueError, match="needs a penalty"):
        coreals.diagnose(DATA.train, model)


def test_the_other_calls_take_it():
    options = {"method": "bayes", "max_iter": 20}
    table = np.outer(np.arange(1.0, 21), np.arange(1.0, 21))
    table[9, 9] = np.nan
    assert coreals.complete(table, **options)[9, 9] == pytest.approx(100, rel=0.02)
    assert coreals.tune(R, [1, 3], **options).best == {
        "rank": 3,
        "reg": "auto",
        "method": "bayes",
        "max_iter": 20,
    }
    with pytest.raises(ValueError, match="learns its prior"):
        coreals.tune(R, reg=["auto", 0.1], **options)
    cells = np.argwhere(np.isfinite(R))
    assert coreals.CoreALS(3, **options).fit(cells, R[np.isfinite(R)]).n_iter_ == 20


def test_the_commands_take_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{user},{item},{R[user, item]:.2f}" for user, item in np.argwhere(np.isfinite(R))]
    (tmp_path / "r.csv").write_text("\n".join(["user,item,rating", *rows]))
    for command, expected in {
        "fit r.csv --method bayes --rank 3 --max-iter 9 -o m": "9 sweeps",
        "recommend m --rated 0=5 -n 1": "score",
        "evaluate r.csv --method bayes --rank 3 --max-iter 9": "rmse",
    }.items():
        result = CliRunner().invoke(cli, command.split())
        assert result.exit_code == 0, result.output
        assert expected in result.output.lower()


def test_only_the_ratios_of_the_weights_matter():
    weights = np.random.default_rng(0).uniform(0.2, 3, DATA.train.nnz)
    light, heavy = (fit(DATA.train, max_iter=5, weights=unit * weights) for unit in (2**-9, 2**9))
    assert_allclose(light.fold_in({0: 5, 3: 1}).factors, heavy.fold_in({0: 5, 3: 1}).factors)
    new = {"user": [0], "item": [1], "rating": [5]}
    updated = light.update(new, weights=[2**-9]), heavy.update(new, weights=[2**9])
    assert_allclose(updated[0].user_factors, updated[1].user_factors)


def test_ratings_of_almost_no_weight_do_not_make_the_noise_look_small():
    counts = np.random.default_rng(0).random(DATA.train.nnz) < 0.4
    errors = [
        coreals.evaluate(fit(DATA.train, max_iter=25, weights=counts + faint), DATA.test)["rmse"]
        for faint in (0, 1e-9)
    ]
    assert errors[1] < errors[0] + 0.01


def test_a_few_heavy_ratings_do_not_make_the_others_look_weightless():
    weights = np.ones(DATA.train.nnz)
    weights[::200] = 1000
    assert typical_weight(weights) == pytest.approx(1)


def test_validation_scores_new_items_as_the_model_does():
    train, test = coreals.split(DATA.train, "items")
    features = np.random.default_rng(0).normal(size=(DATA.train.shape[1], 3))
    model = fit(train, validation=test, item_features=features, max_iter=6)
    recorded = model.history[model.best_sweep - 1].validation_rmse
    assert recorded == pytest.approx(coreals.evaluate(model, test)["rmse"], rel=1e-3)
