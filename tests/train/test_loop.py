from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals.backends import Backend, get_backend
from coreals.backends.contract import example

R = example()
DATA = coreals.datasets.simulate(120, 100, 3, density=0.25, noise=2)


def test_tol_stops_at_the_first_small_fall():
    model = coreals.fit(R, 3, reg=0.1, tol=1e-3, max_iter=100)
    whole = coreals.fit(R, 3, reg=0.1, tol=0, max_iter=100).history
    objectives = np.array([sweep.objective for sweep in whole])
    falls = -np.diff(objectives) / objectives[:-1]
    assert model.converged
    assert len(model.history) == 2 + np.argmax(falls <= 1e-3)


def test_tol_zero_runs_every_sweep():
    model = coreals.fit(np.full((3, 3), 2), 2, tol=0, max_iter=7)
    assert [sweep.sweep for sweep in model.history] == [1, 2, 3, 4, 5, 6, 7]
    assert (model.converged, model.stop_reason) == (False, "max_iter")


def test_convergence_is_judged_at_one_penalty():
    model = coreals.fit(R, tol=0.5)
    penalties = [sweep.penalty_per_row for sweep in model.history]
    assert model.converged
    assert penalties[0] != penalties[-2] == penalties[-1]


def test_a_rising_objective_is_not_convergence():
    class Rising(Backend):
        methods = frozenset({"full"})

        def prepare(self, rows, config):
            exact, errors = (
                get_backend("cython").prepare(rows, config),
                iter(range(10**7, 10**8, 999)),
            )
            return lambda step: replace(exact(step), squared_error=next(errors))

    coreals.register_backend("rising", Rising)
    model = coreals.fit(R, 3, method="full", reg=0.1, backend="rising", tol=0.1)
    assert (len(model.history), model.converged) == (20, False)


def test_validation_returns_the_best_sweep():
    options = {"rank": 20, "reg": 0.01, "tol": 0}
    model = coreals.fit(DATA.train, validation=DATA.test, patience=2, **options)
    errors = [sweep.validation_rmse for sweep in model.history]
    assert model.stop_reason == "validation"
    assert model.best_sweep == np.argmin(errors) + 1 == len(errors) - 2
    shorter = coreals.fit(DATA.train, callback=lambda s: s.sweep == model.best_sweep, **options)
    assert_array_equal(model.user_factors, shorter.user_factors)
    held = DATA.test.tocoo()
    rmse = np.sqrt(np.mean((model.predict(held.row, held.col) - held.data) ** 2))
    assert min(errors) == pytest.approx(rmse, rel=1e-6)


def test_validation_is_matched_by_id():
    train = coreals.Ratings([[5, 1], [4, 2]], ["a", "b"], [10, 20])
    held = coreals.Ratings([[3, 2], [np.nan, 5]], ["b", "new"], [20, 10])
    with pytest.warns(UserWarning, match="1 validation ratings have a user or item"):
        model = coreals.fit(train, 1, validation=held, max_iter=1)
    scores = [*model.predict("b", [20, 10]), model.global_mean + model.item_bias[0]]
    rmse = np.sqrt(np.mean(np.subtract(scores, [3, 2, 5]) ** 2))
    assert model.history[0].validation_rmse == pytest.approx(rmse, rel=1e-6)
    with pytest.raises(ValueError, match="no rating whose user and item"):
        coreals.fit(train, 1, validation=coreals.Ratings([[1]], ["c"], [10]))


def test_the_callback_sees_each_sweep_and_can_stop():
    seen = []
    model = coreals.fit(R, 3, callback=lambda sweep: seen.append(sweep) or sweep.sweep == 3)
    assert (tuple(seen), model.stop_reason) == (model.history, "callback")
    assert len(seen) == 3


def test_progress_is_shown_when_asked_and_not_in_a_pipe(capsys):
    coreals.fit(R, 3)
    assert capsys.readouterr() == ("", "")
    model = coreals.fit(R, 3, progress=True)
    assert f"{len(model.history)}/{len(model.history)}" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["full", "core", "fast-core"])
def test_a_warm_start_continues_the_fit(method):
    options = {"rank": 4, "method": method, "reg": 0.1, "tol": 0}
    first = coreals.fit(R, max_iter=2, **options)
    kept = first.item_factors.copy()
    resumed = coreals.fit(R, max_iter=3, init=first, **options)
    assert_array_equal(resumed.item_factors, coreals.fit(R, max_iter=5, **options).item_factors)
    assert_array_equal(first.item_factors, kept)


def test_a_warm_start_resumes_the_automatic_penalty():
    first = coreals.fit(DATA.train, 3, tol=1e-6, max_iter=100)
    resumed = coreals.fit(DATA.train, 3, init=first)
    assert resumed.history[0].objective == pytest.approx(first.history[-1].objective, rel=1e-4)


def test_a_warm_start_says_if_the_feedback_changes_unasked():
    ratings = coreals.datasets.long_tail(40, 30, 500).train
    old = coreals.fit(ratings, 2, feedback="implicit")
    with pytest.warns(UserWarning, match="pass feedback='implicit' to keep it"):
        assert coreals.fit(ratings, 2, init=old).config.feedback == "explicit"
    for asked in ("explicit", "implicit"):  # any warning fails a test
        assert coreals.fit(ratings, 2, init=old, feedback=asked).config.feedback == asked


def test_a_warm_start_follows_ids_and_takes_new_ones():
    first = coreals.fit(R[:, :-3], 3, reg=0.1)
    shuffled = coreals.Ratings(R[::-1, ::-1], np.arange(30)[::-1], np.arange(28)[::-1])
    options = {"rank": 3, "reg": 0.1, "max_iter": 1}
    warm, cold = coreals.fit(shuffled, init=first, **options), coreals.fit(shuffled, **options)
    assert warm.history[0].midway_rmse < 0.5 * cold.history[0].midway_rmse
    assert_allclose(warm.predict(0, np.arange(25)), first.predict(0, np.arange(25)), atol=0.5)
    with pytest.raises(ValueError, match="rank must be 3, that of the model in init"):
        coreals.fit(R, 4, init=first)
    with pytest.raises(ValueError, match="model of other users"):
        coreals.fit(coreals.Ratings(R, [f"u{i}" for i in range(30)]), 3, init=first)
