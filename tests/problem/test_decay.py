from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coreals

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
