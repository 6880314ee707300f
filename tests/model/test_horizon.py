"""Models with a horizon. The invariants hold them beside every other option."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._cli.main import cli

LOG = pd.DataFrame(coreals.datasets.event_log(500, 150, 10_000))
CUT = LOG.time.max() - pd.Timedelta("10D")
PAST, FUTURE = LOG[LOG.time <= CUT], LOG[LOG.time > CUT]
PLACES = LOG.assign(time=LOG.groupby("user").cumcount())


@functools.cache
def model_for(horizon):
    return coreals.fit(PAST, 8, horizon=horizon)


def all_scores(model):
    return model.predict(model.user_ids[:, None], model.item_ids)


def ndcg(model, test, **options):
    return coreals.evaluate(model, test, baselines=False, **options)["ndcg"]


@pytest.mark.parametrize("exclude_seen", [True, False])
def test_a_period_is_predicted_better_than_by_any_baseline(exclude_seen):
    result = coreals.evaluate(model_for("10d"), FUTURE, exclude_seen=exclude_seen)
    assert ("own items again" in result.baselines) != exclude_seen
    others = [each["ndcg"] for each in result.baselines.values()]
    assert result["ndcg"] > max(*others, ndcg(model_for(None), FUTURE, exclude_seen=exclude_seen))


@pytest.mark.parametrize("log", [LOG, PLACES], ids=["dates", "places"])
def test_the_next_event_is_predicted_from_the_last(log):
    train, test = coreals.split(log, "leave-last-out")
    model = coreals.fit(train, 8, horizon="next")
    assert ndcg(model, test) > 1.5 * ndcg(coreals.fit(train, 8), test)
    assert model.terms.alone["transitions"] > model.terms.alone["factors"]
    assert ("recent transitions" in model.terms.weights) == (log is LOG)


def test_shuffled_times_do_little_harm():
    shuffled = PLACES.assign(time=np.random.default_rng(0).permutation(len(LOG)))
    train, test = coreals.split(shuffled.drop_duplicates(["user", "item"]), "temporal")
    model = coreals.fit(train, 8, horizon="next")
    assert ndcg(model, test) > 0.97 * ndcg(coreals.fit(train, 8), test)


def test_a_file_of_lists_is_in_order_and_an_update_goes_on_from_it(tmp_path):
    lists = PLACES.groupby("user").item.agg(lambda items: " ".join(map(str, items)))
    (tmp_path / "lists.txt").write_text("".join(f"{u} {items}\n" for u, items in lists.items()))
    models = [coreals.fit(each, 4, horizon="next") for each in (tmp_path / "lists.txt", PLACES)]
    assert_array_equal(*map(all_scores, models))
    n = (PLACES.user == 3).sum()
    later = pd.DataFrame({"user": 3, "item": [9, 4], "time": [n, n + 1]})
    assert_array_equal(
        all_scores(models[0].update({3: [9, 4]})), all_scores(models[1].update(later))
    )


def test_a_basket_has_no_order():
    days = PAST.assign(time=PAST.time.dt.floor("10D"))
    model = coreals.fit(days, 4, horizon="next")
    basket = pd.DataFrame({"item": [3, 77, 20], "time": days.time.max()})
    assert_array_equal(model.recommend_for(basket)[1], model.recommend_for(basket[::-1])[1])
    assert model.recommend_for([3, 77, 20])[1][0] != model.recommend_for([20, 77, 3])[1][0]


def test_a_list_is_a_session_of_now_and_a_table_goes_by_its_times():
    model, times = model_for("next"), PAST.time.max() + pd.to_timedelta([2, 0, 1], "min")
    table = pd.DataFrame({"item": [20, 3, 77], "time": times})
    assert_allclose(model.recommend_for(table)[1], model.recommend_for([3, 77, 20])[1], rtol=1e-5)
    pairs = pd.DataFrame({"last": PAST.groupby("user").item.shift(), "item": PAST.item})
    sequel = pairs.item[pairs["last"] == 20].mode()[0]
    assert model.recommend_for([3, 77, 20])[0][0] == sequel


def test_a_new_item_is_listed_from_its_first_events_and_for_visitors():
    model, now = model_for("10d"), PAST.time.max()
    news = pd.DataFrame({"user": range(300), "item": 999, "time": now + pd.Timedelta("1h")})
    updated = model.update(news)
    assert 999 in updated.recommend_for()[0]
    assert (
        np.mean([999 in updated.recommend(user, unknown="fallback")[0] for user in range(300, 340)])
        > 0.5
    )


def test_updated_transitions_are_those_of_all_the_events():
    state = model_for("next").update(FUTURE[:3]).update(FUTURE[3:40])._state
    for term in state.terms[-1].terms:
        if hasattr(term, "matrix"):
            for found, expected in zip(
                term.matrix, term._rows(state.term_inputs, term.shape), strict=True
            ):
                assert_array_equal(found, expected)


def test_an_explanation_names_terms_and_events():
    model, own = model_for("next"), PAST[PAST.user == 7]
    for item in (model.recommend(7)[0][0], own.item.iloc[-1]):
        why = model.explain(7, item)
        assert set(why.events["item"]) <= set(own.item)
        by_term = pd.DataFrame(why.events).groupby("term").contribution.sum()
        assert by_term.to_dict() == pytest.approx({name: why.terms[name] for name in by_term.index})
        assert abs(why.remainder) < 0.05 * abs(why.score)
    assert "repeats" in by_term


def test_the_fit_does_not_depend_on_threads_or_learn_from_its_start():
    one = coreals.fit(PAST, 8, horizon="10d", n_threads=1)
    assert_array_equal(all_scores(one), all_scores(model_for("10d")))
    assert coreals.fit(PAST, 8, horizon="10d", init=one).terms.weights == one.terms.weights


def test_a_stray_time_does_not_erase_the_trend():
    stray = PAST[-1:].assign(time=pd.Timestamp("2090-01-01"))
    with pytest.warns(UserWarning, match="present is taken to be 2025.*up to 2090"):
        model = coreals.fit(pd.concat([PAST, stray]), 8, horizon="10d")
    with pytest.warns(UserWarning, match="present is taken to be 2025"):
        updated = model_for("10d").update(stray)
    for each in (model, updated):
        assert ndcg(each, FUTURE) > 0.9 * ndcg(model_for("10d"), FUTURE)


@pytest.mark.parametrize("times", [[1, 1, 1, 1], [1, 2, 1, 2], [10**9 + t for t in range(4)]])
def test_a_tiny_log_is_ranked_by_the_factors(times):
    log = {"user": [0, 0, 1, 1], "item": [0, 1, 1, 2], "time": times}
    with pytest.warns(UserWarning, match="too few to learn from"):
        model = coreals.fit(log, 2, horizon="next")
    assert (model.recommend(0)[0].tolist(), model.recommend_for()[0][0]) == ([2], 1)
    assert "too small" in repr(model.terms)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (PAST[["user", "item"]], {}, "needs the time of each event.*a line for each user"),
        (PLACES, {"horizon": "3d"}, "horizon must be a number in the units of the times"),
        (PAST, {"horizon": "soon"}, "'next', a positive number, or a duration"),
        (PAST, {"horizon": 0}, "'next', a positive number"),
        (PAST, {"keep_seen": False}, "keep_seen must be on with horizon"),
        (PAST.assign(rating=PAST.item % 5), {"feedback": "explicit"}, "horizon .* with feedback"),
    ],
)
def test_what_is_missing_is_named(log, options, message):
    with pytest.raises(coreals.InputError, match=message):
        coreals.fit(log, **{"horizon": "next"} | options)


def test_tune_holds_out_the_latest_period():
    tuning = coreals.tune(LOG, [8], horizon="10d")
    assert tuning.score == pytest.approx(ndcg(model_for("10d"), FUTURE), rel=0.05)
    assert tuning.model.config.horizon == tuning.best["horizon"] == "10d"


def test_the_commands_split_by_time_or_say_that_they_do_not(tmp_path):
    path = str(tmp_path / "log.csv")
    LOG.to_csv(path, index=False)
    at_random = CliRunner().invoke(cli, ["evaluate", path, "--rank", "4"])
    assert "split at random" in at_random.stderr
    by_time = CliRunner().invoke(cli, ["evaluate", path, "--horizon", "10d", "--no-exclude-seen"])
    assert (by_time.exit_code, by_time.stderr) == (0, "")
    assert "own items again" in by_time.stdout
    model_for("next").save(tmp_path / "model")
    session = [word for item in ["3", "20", "77", "20"] for word in ("--rated", item)]
    asking = ["recommend", str(tmp_path / "model"), *session, "-n", "1", "--format", "csv"]
    score = CliRunner().invoke(cli, asking).stdout.split(",")[-1]
    assert float(score) == pytest.approx(model_for("next").recommend_for([3, 20, 77, 20])[1][0])


def test_a_disliked_item_goes_last():
    model = model_for("10d")
    best = model.recommend_for([3], exclude_seen=False)[0][1]
    assert model.recommend_for({3: 1, best: -1}, 1000, exclude_seen=False)[0][-1] == best


def test_small_updates_after_a_pause_move_the_present():
    model, later = model_for("10d"), FUTURE[:24].assign(time=FUTURE.time + pd.Timedelta("200D"))
    with pytest.warns(UserWarning, match="present is taken to be"):
        model = model.update(later[:8])
    model = model.update(later[8:16]).update(later[16:])
    assert model._state.events.clock.now == later.time.max().timestamp()


def test_a_list_keeps_its_order_beside_another_users_times():
    timed = pd.DataFrame({"item": [5], "time": [PAST.time.max()]})
    log = model_for("next").update({0: timed, 999: [9, 4, 7]})._state.events
    assert log.items[-3:].tolist() == [9, 4, 7]


def test_the_last_places_of_each_user_are_still_an_order():
    model = coreals.fit(PLACES.groupby("user").tail(5), 2, horizon="next")
    assert model._state.events.clock.period is None


def test_the_estimator_does_not_take_ratings_for_times():
    with pytest.raises(coreals.InputError, match="an item and a time in each row"):
        coreals.CoreALS(horizon="next").fit(PAST[["user", "item"]].assign(rating=3))


def test_a_list_for_each_user_is_in_order(tmp_path):
    histories = {"ann": [3, 1, 2], "bo": [2, 3]}
    (tmp_path / "lists.json").write_text(json.dumps(histories))
    table = {"user": list(histories), "item": list(histories.values())}
    for source in (tmp_path / "lists.json", table):
        _, last = coreals.split(source, "leave-last-out")
        assert last.item_ids[last.matrix.indices].tolist() == [2, 3]


def test_events_without_times_neither_follow_a_stray_nor_make_it_the_present():
    model = coreals.fit(coreals.datasets.event_log(300, 100, 3000), 4, horizon="next")
    now = model._state.events.clock.now
    stray = pd.DataFrame({"item": [1], "time": [now + 10**9]})
    with pytest.warns(UserWarning, match="the present is taken to be"):
        model = model.update({0: stray} | {900 + k: [1, 2, 3] for k in range(10)})
    assert model._state.events.last_times(0)[-1] == pytest.approx(now, abs=1)
    with pytest.warns(UserWarning, match="the present is taken to be"):
        model = model.update({0: list(range(30))})
    assert model._state.events.clock.now == pytest.approx(now, abs=1)
