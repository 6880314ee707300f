"""The search of ``tune`` with a budget, on a clock that moves by the work done."""

import time

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

import coreals
from coreals._api.search import trials
from coreals._cli.main import cli

CLICKS = coreals.datasets.clicks(300, 200, 6000)


class Clock:
    """A fit takes a second for every 64 of rank times sweeps, and nothing else takes time."""

    def __init__(self):
        self.now = 0.0
        self.n_fits = 0
        self.interrupted_fit = None

    def fit(self, ratings, **options):
        self.n_fits += 1
        if self.n_fits == self.interrupted_fit:
            raise KeyboardInterrupt
        model = coreals.fit(ratings, **options)
        self.now += model.config.rank * len(model.history) / 64
        return model


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)
    monkeypatch.setattr(trials, "fit", clock.fit)
    return clock


def assert_same_model(ratings, tuning):
    again = coreals.fit(ratings, **tuning.best)
    assert again.config == tuning.model.config
    assert_array_equal(again.recommend_many(), tuning.model.recommend_many())


@pytest.mark.parametrize("seconds", [20, 60, 150])
def test_it_keeps_to_its_budget_and_its_best_makes_the_same_model(clock, seconds):
    tuning = coreals.tune(CLICKS.train, feedback="implicit", budget=seconds, random_state=3)
    assert clock.now <= seconds
    assert tuning.score == max(trial["ndcg"] for trial in tuning.trials)
    assert {"rank", "alpha", "reg", "discount", "neighbours"} <= tuning.best.keys()
    assert_same_model(CLICKS.train, tuning)


def test_its_score_is_that_of_evaluate(clock):
    options = {"feedback": "implicit", "validation": CLICKS.test, "neighbours": 0.3}
    tuning = coreals.tune(CLICKS.train, budget=40, **options)
    assert tuning.score == pytest.approx(coreals.evaluate(tuning.model, CLICKS.test)["ndcg"], 5e-3)


def test_what_is_given_is_not_searched(clock):
    options = {"feedback": "implicit", "discount": 0.1, "neighbours": False, "max_iter": 2}
    tuning = coreals.tune(CLICKS.train, [4, 8], reg=7, budget=30, **options)
    assert {(trial["rank"], trial["reg"]) for trial in tuning.trials} == {(4, 7), (8, 7)}
    config = tuning.model.config
    assert (config.discount, config.neighbours, config.max_iter) == (0.1, 0, 2)
    assert_same_model(CLICKS.train, tuning)


def test_too_small_a_budget_gives_the_default_fit(clock):
    with pytest.warns(UserWarning, match="budget=9 leaves no time for a trial"):
        tuning = coreals.tune(CLICKS.train, feedback="implicit", budget=9)
    assert (clock.n_fits, tuning.trials, tuning.best) == (1, [], {"feedback": "implicit"})
    assert_same_model(CLICKS.train, tuning)


@pytest.mark.parametrize("feedback", ["explicit", "implicit"])
def test_a_fit_that_would_overrun_the_budget_gets_fewer_sweeps(feedback):
    ratings = coreals.datasets.long_tail(300, 200, 9000).train
    with pytest.warns(UserWarning, match="stopped after sweep 3"):
        tuning = coreals.tune(ratings, feedback=feedback, budget=1e-6)
    assert len(tuning.model.history) == tuning.best["max_iter"] == 3
    assert_same_model(ratings, tuning)


def test_a_given_rank_is_tried_with_the_other_defaults(clock):
    tuning = coreals.tune(CLICKS.train, 8, feedback="implicit", budget=8, validation=CLICKS.test)
    plain = coreals.fit(CLICKS.train, 8, feedback="implicit")
    assert tuning.score >= coreals.evaluate(plain, CLICKS.test)["ndcg"]
    assert_same_model(CLICKS.train, tuning)


def test_the_defaults_and_the_dearest_settings_are_among_the_trials(clock):
    options = {"feedback": "implicit", "validation": CLICKS.test}
    tuning = coreals.tune(CLICKS.train, budget=5000, **options)
    (default,) = (trial for trial in tuning.trials if trial["reg"] == "auto")
    plain = coreals.fit(CLICKS.train, feedback="implicit")
    assert default["ndcg"] == pytest.approx(coreals.evaluate(plain, CLICKS.test)["ndcg"])
    assert max(trial["rank"] for trial in tuning.trials) == 192
    assert {16, 20} <= {trial["max_iter"] for trial in tuning.trials}
    assert len({trial.get("neighbour_discount") for trial in tuning.trials}) > 2
    assert clock.n_fits < len(tuning.trials)  # the neighbours need none


def test_an_interrupt_gives_the_best_so_far(clock):
    clock.interrupted_fit = 5
    tuning = coreals.tune(CLICKS.train, feedback="implicit", budget=1000)
    assert len(tuning.trials) == 3
    assert_same_model(CLICKS.train, tuning)


def test_an_interrupted_final_fit_gives_the_best_trials_model(clock):
    options = {"feedback": "implicit", "budget": 30, "validation": CLICKS.test}
    whole = coreals.tune(CLICKS.train, **options)
    clock.interrupted_fit = 2 * clock.n_fits
    with pytest.warns(UserWarning, match="final fit was interrupted"):
        tuning = coreals.tune(CLICKS.train, **options)
    assert_array_equal(tuning.model.recommend_many(), whole.model.recommend_many())


def test_lists_from_ratings_come_from_an_implicit_model(clock):
    train, test = coreals.split(coreals.datasets.long_tail(300, 200, 9000).train)
    assert "coreals.tune(..., metric='ndcg'" in str(coreals.evaluate(coreals.fit(train), test))
    tuning = coreals.tune(train, metric="ndcg", budget=80)
    assert {trial["feedback"] for trial in tuning.trials} == {"explicit", "implicit"}
    assert tuning.best["feedback"] == "implicit"
    assert_same_model(train, tuning)


def test_errors_of_ratings_are_searched_too(clock):
    ratings = coreals.datasets.simulate(100, 100, 3).train
    tuning = coreals.tune(ratings, budget=60)
    assert tuning.score == min(trial["rmse"] for trial in tuning.trials) < 1.3
    assert_same_model(ratings, tuning)


@pytest.fixture(scope="module")
def drifting():
    """Events of users who all change their taste halfway through a year."""
    rng = np.random.default_rng(0)
    users, days = rng.integers(0, 200, 4000), rng.uniform(0, 365, 4000)
    groups = rng.integers(0, 8, (200, 2))[users, (days > 200).astype(int)]
    items = 30 * groups + rng.integers(0, 30, 4000)
    return pd.DataFrame({"user": users, "item": items, "timestamp": 1.7e9 + 86_400 * days})


@pytest.mark.parametrize("options", [{"budget": 30}, {"reg": "auto", "alpha": "auto"}], ids=str)
def test_the_latest_events_choose_a_half_life(clock, drifting, options):
    tuning = coreals.tune(drifting, 8, split="temporal", **options)
    assert tuning.best["half_life"].endswith("d")
    without = max(trial["ndcg"] for trial in tuning.trials if trial.get("half_life") is None)
    assert tuning.score > 1.1 * without
    assert_same_model(drifting, tuning)


def test_the_command_prints_flags_that_make_its_model(clock, drifting, tmp_path):
    events, tuned, again = (str(tmp_path / name) for name in ("events.csv", "tuned", "again"))
    drifting.to_csv(events, index=False)
    run = CliRunner().invoke
    result = run(cli, ["tune", events, "--budget", "60", "--split", "temporal", "-o", tuned])
    flags = result.output.partition("Best: ")[2].split()
    assert run(cli, ["fit", events, "-o", again, *flags]).exit_code == 0
    assert_array_equal(coreals.load(tuned).recommend_many(), coreals.load(again).recommend_many())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget must be a positive number of seconds"),
        ({"budget": "1 min"}, "budget must be a finite number"),
        ({"budget": 5, "callback": print}, "callback must be None with budget"),
        ({"split": "latest"}, "split must be one of"),
        ({"split": "temporal"}, "a temporal split needs timestamps"),
        ({"split": "random", "validation": CLICKS.test}, "split must be None with validation"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        coreals.tune(CLICKS.train, feedback="implicit", **options)


@pytest.mark.parametrize(
    ("options", "seconds", "methods"),
    [
        ({}, 250, {"auto", "bayes"}),
        ({}, 40, {None}),
        ({"method": "auto"}, 80, {None}),
        ({"nonnegative": True}, 80, {None}),
    ],
)
def test_ratings_try_bayes_where_there_is_time_and_the_options_allow(
    clock, options, seconds, methods
):
    ratings = coreals.datasets.simulate(100, 80, 3, density=0.15).train
    tuning = coreals.tune(ratings, budget=seconds, **options)
    assert clock.now <= seconds
    assert {trial.get("method") for trial in tuning.trials} == methods
    assert tuning.model.config.method == ("bayes" if "bayes" in methods else "auto")
    assert_same_model(ratings, tuning)


def test_feedback_that_is_given_is_kept(clock):
    ratings = coreals.datasets.long_tail(300, 200, 9000).train
    tuning = coreals.tune(ratings, metric="ndcg", feedback="explicit", budget=60)
    assert tuning.model.config.feedback == "explicit"


def test_items_that_are_held_out_stay_out_when_users_are_sampled(clock, monkeypatch):
    monkeypatch.setattr("coreals._api.tune.n_users_to_rank", lambda _: 20)
    with pytest.warns(UserWarning, match="every trial has the same ndcg"):
        tuning = coreals.tune(CLICKS.train, 4, feedback="implicit", split="items", budget=10)
    assert tuning.score < 0.01
