"""Baselines, standard errors and folds for logs that have times."""

import numpy as np
import pandas as pd
import pytest

import coreals
from coreals._evaluation.periods import successive_splits

LOG = pd.DataFrame(coreals.datasets.event_log(300, 120, 6000))
PAST, FUTURE = LOG[:5400], LOG[5400:]


def test_own_items_again_and_standard_errors_match_a_plain_count():
    model = coreals.fit(PAST, 4)
    result = coreals.evaluate(model, FUTURE, k=1, exclude_seen=False)
    n_users = PAST.groupby("item").user.nunique()
    own_hits, hits = [], []
    for user, later in FUTURE.groupby("user").item:
        counts = PAST.item[PAST.user == user].value_counts().reindex(n_users.index, fill_value=0)
        scores = 1000 * counts + n_users
        own_hits.append(scores.index[scores == scores.max()].isin(later).all())
        best = model.recommend(user, 1, exclude_seen=False, unknown="fallback")[0]
        hits.append(np.isin(best, later).all())
    assert result.baselines["own items again"]["hit_rate"] == pytest.approx(np.mean(own_hits))
    assert result["hit_rate"] == pytest.approx(np.mean(hits))
    assert result.standard_errors["hit_rate"] == pytest.approx(pd.Series(hits).sem())


def test_the_standard_errors_of_ratings_are_those_of_their_means():
    data = coreals.datasets.simulate(60, 50, 2)
    model, test = coreals.fit(data.train, 2), data.test.tocoo()
    errors = pd.Series(model.predict(test.row, test.col) - test.data)
    result = coreals.evaluate(model, data.test)
    assert result.standard_errors["mae"] == pytest.approx(errors.abs().sem())
    assert result.standard_errors["rmse"] == pytest.approx((errors**2).sem() / 2 / result["rmse"])


def test_a_model_that_loses_to_the_recent_items_is_told_of_the_horizon(tmp_path):
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 30, 4000))
    news = pd.DataFrame({"user": rng.integers(400, size=4000), "time": 1.7e9 + 86_400 * days})
    news["item"] = 5 * days.astype(int) + rng.integers(5, size=4000)
    train, test = coreals.split(news, "temporal", test_size=0.01)
    coreals.fit(train, 4).save(tmp_path / "model")
    result = coreals.evaluate(coreals.load(tmp_path / "model"), test)
    assert result.baselines["recently popular"]["recall"] == 1
    assert "lose to 'recently popular'" in repr(result)
    assert "horizon=" in repr(result)
    updated = coreals.fit(news[:3000], 4).update(news[3000:-40])
    again = coreals.evaluate(updated, coreals.split(news, "temporal", test_size=0.01)[1])
    assert again.baselines["recently popular"]["recall"] == 1


def test_places_in_each_users_order_give_no_recent_items():
    train, test = coreals.split(LOG.assign(time=LOG.groupby("user").cumcount()), "leave-last-out")
    assert list(coreals.evaluate(coreals.fit(train, 4), test).baselines) == ["popularity"]


@pytest.mark.parametrize("horizon", [None, "7d"])
def test_each_fold_follows_all_that_it_is_trained_on(horizon):
    ratings = coreals.Ratings.from_frame(LOG)
    sizes = []
    for train, test in successive_splits(ratings, 3, horizon):
        assert train.timestamps.max() < test.timestamps.min()
        assert horizon is None or np.ptp(test.timestamps) < 7 * 86_400
        sizes.append([train.matrix.sum(), train.matrix.sum() + test.matrix.sum()])
    assert [size for size, _ in sizes[1:]] + [len(LOG)] == [size for _, size in sizes]
    assert len(coreals.cross_validate(LOG, 4, folds=2, split="temporal").folds) == 2
    with pytest.raises(coreals.InputError, match=r"do not fill 5 periods.*lower folds"):
        coreals.cross_validate(LOG, horizon="30d")


def test_a_stray_time_or_a_short_horizon_leaves_no_period_nearly_empty():
    stray = LOG[-1:].assign(time=pd.Timestamp("2090-01-01"))
    ratings = coreals.Ratings.from_frame(pd.concat([LOG, stray]))
    assert [test.matrix.sum() for _, test in successive_splits(ratings, 3, "1s")] == [150] * 3


def test_copies_of_training_events_are_pointed_out_where_repeats_count():
    with pytest.warns(UserWarning, match="any copies flatter"):
        coreals.evaluate(coreals.fit(PAST, 2), LOG[4000:], exclude_seen=False)
