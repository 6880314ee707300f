import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import coreals
from coreals._data.repeats import COUNTS, Columns, merge

DAY, NOW = 86_400, 1_700_000_000
RNG = np.random.default_rng(0)
EVENTS = pd.DataFrame(
    {
        "user": RNG.integers(0, 20, 300),
        "item": RNG.integers(0, 15, 300),
        "rating": RNG.integers(1, 6, 300),
        "timestamp": NOW - np.r_[0, RNG.integers(0, 90 * DAY, 299)],
    }
)
RATINGS = EVENTS.drop_duplicates(["user", "item"])
EXACT = {"rank": 3, "dtype": "f8", "max_iter": 3}


def scores(model):
    return model.predict(model.user_ids[:, None], model.item_ids)


def faded(table):
    return 0.5 ** ((NOW - table["timestamp"].to_numpy()) / (30 * DAY))


@pytest.mark.parametrize(
    ("half_life", "ticks"),
    [
        ("30d", 1),
        ("720 h", 1000),
        (timedelta(days=30), 10**9),
        (np.timedelta64(30, "D"), 1),
        (30 * DAY, 1),
    ],
)
def test_ratings_fade_as_weights_would(half_life, ticks):
    table = RATINGS.assign(timestamp=RATINGS["timestamp"] * ticks)
    expected = coreals.fit(RATINGS, weights=faded(RATINGS), **EXACT)
    assert_allclose(scores(coreals.fit(table, half_life=half_life, **EXACT)), scores(expected))


def test_each_repeat_of_an_event_fades_from_its_own_time():
    model = coreals.fit(EVENTS, feedback="implicit", half_life="30d", **EXACT)
    counts = EVENTS.assign(rating=EVENTS["rating"] * faded(EVENTS))
    assert_allclose(scores(model), scores(coreals.fit(counts, feedback="implicit", **EXACT)))


def test_a_duration_is_refused_where_the_times_are_not_dates():
    with pytest.raises(ValueError, match="units of the times, which are not dates"):
        coreals.fit(RATINGS.assign(timestamp=np.arange(len(RATINGS))), half_life="30d")


def test_an_update_fades_the_old_ratings_further(tmp_path):
    coreals.fit(RATINGS, half_life="30d", **EXACT).save(tmp_path / "model")
    model = coreals.load(tmp_path / "model")
    later = pd.DataFrame({"user": [99], "item": [0], "rating": [5], "timestamp": [NOW + 60 * DAY]})
    before, after = (
        model._state.interactions.weights,
        model.update(later)._state.interactions.weights,
    )
    assert_allclose(after, np.r_[before / 4, 1])
    assert_allclose(model.update({99: {0: 5}})._state.interactions.weights, np.r_[before, 1])


DATES = pd.to_datetime(RATINGS["timestamp"], unit="s").dt.floor("D")
DAYS = (DATES - pd.Timestamp("1899-12-30")).dt.days


@pytest.mark.parametrize(
    ("times", "half_life"),
    [
        (DAYS, 30),
        (DAYS, "30d"),
        (DAYS, 30 * DAY),
        (DAYS - DAYS.min(), 30),
        (DATES.dt.strftime("%Y%m%d").astype(int), 30),
        (DATES.dt.strftime("%Y%m%d%H").astype(int), "30d"),
        (DATES.dt.strftime("%Y%m%d%H%M").astype(int), "30d"),
        (DATES.dt.strftime("%Y-%m-%d %H:%M:%S UTC"), "30d"),
    ],
)
def test_every_form_of_a_date_decays_alike_in_a_fit_and_an_update(times, half_life):
    def fitted_and_updated(table, half_life):
        table = table.sort_index()
        model = coreals.fit(table[5:], half_life=half_life, **EXACT)
        return scores(pickle.loads(pickle.dumps(model)).update(table[:5]))

    expected = fitted_and_updated(RATINGS.assign(timestamp=DATES), "30d")
    assert_allclose(fitted_and_updated(RATINGS.assign(timestamp=times), half_life), expected)


def test_places_in_an_order_stay_so_when_an_update_looks_like_spreadsheet_dates():
    places = RATINGS.assign(timestamp=np.linspace(0, 29_000, len(RATINGS)).round())
    model = coreals.fit(places, half_life=5000, **EXACT)
    updated = model.update(places[:1].assign(user=99, timestamp=34_000))
    assert_allclose(updated._state.interactions.weights[:-1], model._state.interactions.weights / 2)


@pytest.mark.parametrize(
    ("in_fit", "in_update"), [(DATES, 7), (np.arange(len(DATES)), DATES.max())]
)
def test_dates_and_plain_numbers_are_not_mixed(in_fit, in_update):
    model = coreals.fit(RATINGS.assign(timestamp=in_fit), half_life=10**7, **EXACT)
    with pytest.raises(ValueError, match=r"the new times are .*, but those of the model are"):
        model.update(RATINGS[:1].assign(timestamp=in_update))


@pytest.mark.parametrize(
    ("strays", "half_life", "cause"),
    [
        ([NOW + 400 * DAY], "30d", "the newest 1, up to 2024-12-18.*others, which end at 2023-11"),
        ([NOW + 400 * DAY, NOW + 900 * DAY], "30d", "only 1 of .* up to 2026-05"),
        ([0, 0], "30d", "for Unix seconds, but 2 of them, such as 0, are of another size"),
        ([], 30, "only 1 of the .* it is 30 seconds"),
    ],
)
def test_decay_that_leaves_almost_nothing_names_the_cause(strays, half_life, cause):
    times = np.r_[RATINGS["timestamp"][: len(RATINGS) - len(strays)], strays]
    with pytest.warns(UserWarning, match=cause):
        coreals.fit(RATINGS.assign(timestamp=times), half_life=half_life, **EXACT)


def test_so_does_an_update_that_leaps_ahead():
    model = coreals.fit(RATINGS, half_life="30d", **EXACT)
    with pytest.warns(UserWarning, match="the new times go up to 2024-12-18"):
        model.update(RATINGS[:1].assign(timestamp=NOW + 400 * DAY))


def test_counts_that_cancel_only_before_they_decay_are_kept():
    both = pd.DataFrame(
        {"user": 99, "item": 0, "rating": [2, -2], "timestamp": [NOW - 30 * DAY, NOW]}
    )
    model = coreals.fit(pd.concat([EVENTS, both]), feedback="implicit", half_life="30d", **EXACT)
    assert model._state.interactions.values[-1] == pytest.approx(-1)


def test_an_update_by_user_takes_the_times_of_its_tables():
    model = coreals.fit(EVENTS, feedback="implicit", half_life="30d", **EXACT)
    history = EVENTS[EVENTS["user"] == 3].assign(user=99)
    assert_allclose(scores(model.update({99: history})), scores(model.update(history)))


def test_a_cold_user_is_offered_what_is_popular_after_decay_even_without_the_ratings():
    old_hit = pd.DataFrame(
        {"user": range(20), "item": 99, "rating": 1, "timestamp": NOW - 300 * DAY}
    )
    log = pd.concat([EVENTS, old_hit])
    for keep_seen in (True, False):
        model = coreals.fit(log, feedback="implicit", half_life="30d", keep_seen=keep_seen, **EXACT)
        assert pickle.loads(pickle.dumps(model)).recommend_for(n=16)[0][-1] == 99


@given(st.integers(0, 2**31), st.integers(1, 9))
def test_counts_merge_in_steps_as_they_do_at_once(seed, cut):
    rng = np.random.default_rng(seed)
    events = Columns(rng.normal(size=10), weights=rng.uniform(1e-9, 5, 10))
    in_steps = merge(merge(events, np.array([cut, 10 - cut]), COUNTS), np.array([2]), COUNTS)
    assert in_steps.weights == events.weights.max()
    assert in_steps.values * in_steps.weights == pytest.approx(events.values @ events.weights)


def test_a_history_in_places_of_an_order_is_never_taken_for_dates():
    places = RATINGS.assign(timestamp=np.linspace(0, 900_000, len(RATINGS)).round())
    model = coreals.fit(places, half_life=300_000, **EXACT)
    history = pd.DataFrame({"item": [1, 2], "rating": [5, 1], "timestamp": [40_000, 50_000]})
    as_plain = pd.concat([history, history[:1].assign(item=99, timestamp=7)])  # 7 is no date
    assert_allclose(model.fold_in(history).factors, model.fold_in(as_plain, unknown="skip").factors)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda times: np.r_[times[:-1], NOW + 900 * DAY], "come long after all the others"),
        (lambda times: pd.to_datetime(times), "every time in January 1970"),
    ],
)
def test_odd_times_are_pointed_out_in_a_fit_an_update_and_a_history(change, cause):
    model = coreals.fit(EVENTS, feedback="implicit", half_life="30d", **EXACT)
    odd = EVENTS.assign(timestamp=change(EVENTS["timestamp"].to_numpy()))
    for call in (model.update, model.recommend_for, lambda log: coreals.fit(log, **model.options)):
        with pytest.warns(UserWarning, match="half_life='30d'") as said:
            call(odd)
        assert any(cause in str(each.message) for each in said)


def test_a_history_decays_by_any_column_of_dates_and_survives_a_missing_one():
    model = coreals.fit(RATINGS, half_life="30d", **EXACT)
    history = RATINGS.assign(timestamp=DATES)[RATINGS["user"] == 3]
    renamed = history.rename(columns={"timestamp": "InvoiceDate"})
    assert_allclose(model.fold_in(renamed).factors, model.fold_in(history).factors)
    with pytest.warns(UserWarning, match="the times of the history are left out"):
        found = model.fold_in(history.assign(timestamp=history["timestamp"].shift()))
    assert_allclose(found.factors, model.fold_in(history.drop(columns="timestamp")).factors)
