import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold

import coreals
from coreals._api.search import trials

TRAIN = coreals.datasets.simulate(80, 60, 3, density=0.4, noise=0.5).train
CELLS = TRAIN.tocoo()
FRAME = pd.DataFrame(
    {"user": [f"u{i}" for i in CELLS.row], "item": CELLS.col, "rating": CELLS.data}
)
TIMES = np.random.default_rng(0).integers(0, 200, CELLS.nnz)
TIMED = coreals.Ratings.from_frame(FRAME.assign(timestamp=TIMES))


@settings(max_examples=30)
@given(
    st.sampled_from(["random", "per-user", "temporal"]),
    st.sampled_from([0.1, 0.29, 0.5]),
    st.integers(0, 99),
)
def test_a_split_is_a_partition_of_the_right_size(method, share, seed):
    train, test = coreals.split(TIMED, method, test_size=share, random_state=seed)
    assert len(train) + len(test) == len(TIMED)
    assert (train.matrix + test.matrix != TIMED.matrix).nnz == 0
    assert_array_equal(test.user_ids, TIMED.user_ids)
    if method == "random":
        assert len(test) == round(100 * share) * len(TIMED) // 100
    elif method == "per-user":
        counts = np.diff(TIMED.matrix.indptr)
        assert_array_equal(
            np.diff(test.matrix.indptr), np.maximum(1, round(100 * share) * counts // 100)
        )
    else:
        assert train.timestamps.max() < test.timestamps.min()
        assert len(test) / len(TIMED) == pytest.approx(share, abs=0.01)


def test_leaving_one_out():
    _, test = coreals.split(TIMED, "leave-last-out")
    assert_array_equal(
        test.timestamps, np.maximum.reduceat(TIMED.timestamps, TIMED.matrix.indptr[:-1])
    )
    _, test = coreals.split([[1, np.nan], [2, 3]], "leave-one-out")
    assert np.diff(test.matrix.indptr).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((TRAIN, "temporal"), {}, "needs timestamps"),
        ((TRAIN, "leave-one-out"), {"test_size": 0.1}, "test_size must be None"),
        ((TRAIN,), {"test_size": 1}, "below 1"),
        (([[1]],), {}, "leaves one of its parts empty"),
    ],
)
def test_a_bad_split_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        coreals.split(*arguments, **options)


def test_cross_validation_holds_out_each_rating_once():
    result = coreals.cross_validate(FRAME, 3, folds=4)
    assert sum(fold.n_ratings for fold in result.folds) == len(FRAME)
    assert all(fold.n_overlap == 0 for fold in result.folds)
    assert result.mean["rmse"] == pytest.approx(np.mean([fold["rmse"] for fold in result.folds]))
    assert 0.5 < result.mean["rmse"] < 0.8
    assert "4 folds" in str(result)


def test_tune_finds_what_cold_fits_find_and_starts_warm(monkeypatch):
    train, test = coreals.split(TRAIN)
    cold = {
        (rank, reg): coreals.evaluate(coreals.fit(train, rank, reg=reg), test)["rmse"]
        for rank in (1, 3)
        for reg in (0.05, 0.5, 2.0)
    }
    starts = []
    monkeypatch.setattr(
        trials, "fit", lambda *a, **k: starts.append("init" in k) or coreals.fit(*a, **k)
    )
    result = coreals.tune(TRAIN, [3, 1], reg=[2, 0.05, 0.5])
    assert tuple(result.best.values()) == min(cold, key=cold.get)
    assert {(t["rank"], t["reg"]): t["rmse"] for t in result.trials} == pytest.approx(
        cold, rel=0.05
    )
    assert starts == [False, True, True] * 2 + [False]  # the last is the final fit
    assert_array_equal(result.model.user_factors, coreals.fit(TRAIN, **result.best).user_factors)


@pytest.mark.parametrize(
    "options", [{}, {"feedback": "implicit"}, {"reg_scaling": "none"}, {"metric": "ndcg"}]
)
def test_tune_needs_no_grid(options):
    result = coreals.tune(TRAIN, 3, **options)
    scores = [trial[result.metric] for trial in result.trials]
    assert result.score == (min(scores) if result.metric == "rmse" else max(scores))
    assert len(set(scores)) > 4


def test_the_estimator_works_with_scikit_learn():
    estimator = coreals.CoreALS(rank=2, reg=0.1)
    assert clone(estimator).get_params() == estimator.get_params()
    with pytest.raises(NotFittedError):
        estimator.predict([[0, 0]])
    pairs, folds = FRAME[["user", "item"]], KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(estimator, {"rank": [1, 3]}, cv=folds).fit(pairs, FRAME.rating)
    assert search.best_params_ == {"rank": 3}
    assert_array_equal(
        search.predict(pairs), search.best_estimator_.model_.predict(FRAME.user, FRAME.item)
    )
    events = GridSearchCV(coreals.CoreALS(), {"rank": [1, 3]}, cv=folds).fit(
        np.c_[CELLS.row, CELLS.col]
    )
    assert events.best_estimator_.model_.config.implicit
    assert 0 < events.best_score_ < 1


def test_validation_ratings_are_held_out_of_the_trials():
    copied = FRAME.sample(frac=0.2, random_state=0)
    options = {"rank": 8, "reg": [0.001, 0.1], "validation": copied}
    with pytest.warns(UserWarning, match="held out of the trials"):
        tuning = coreals.tune(FRAME, **options)
    assert tuning.score == coreals.tune(FRAME.drop(copied.index), **options).score
    with pytest.warns(UserWarning, match="validation ratings are in the training ratings too"):
        coreals.fit(FRAME, 2, validation=copied)


def test_what_is_relevant_depends_on_the_data_alone():
    train, test = coreals.split(FRAME)
    weights = 1 + 9.0 * (train.matrix.data > train.matrix.data.mean())
    mean = train.matrix.data.mean(dtype=np.float64)
    for options in ({"method": "bayes", "max_iter": 3}, {"weights": weights}, {"biases": False}):
        model = coreals.fit(train, 2, **options)
        assert coreals.evaluate(model, test) == coreals.evaluate(model, test, relevant_from=mean)


@pytest.mark.parametrize("feedback", ["explicit", "implicit"])
def test_the_later_part_of_a_split_is_held_out_of_the_trials(feedback):
    events = FRAME.assign(rating=FRAME.rating.abs() + 1, timestamp=TIMES)
    earlier, later = coreals.split(events, "temporal")
    options = {"rank": 8, "reg": [0.001, 0.1], "validation": later, "feedback": feedback}
    with pytest.warns(UserWarning, match="held out of the trials"):
        tuning = coreals.tune(events, **options)
    assert tuning.score == coreals.tune(earlier, **options).score
    with pytest.warns(UserWarning, match="test ratings are in the training ratings too"):
        coreals.evaluate(coreals.fit(events, 2), later)


def test_a_new_pair_among_copied_events_leaves_them_held_out():
    clicks = FRAME[["user", "item"]]
    copied = clicks.sample(frac=0.2, random_state=0)
    others = clicks.drop(copied.index[:1])
    options = {"rank": 4, "reg": 1, "alpha": 1, "validation": copied}
    with pytest.warns(UserWarning, match="held out of the trials"):
        tuning = coreals.tune(others, **options)
    honest = coreals.Ratings.from_frame(clicks.drop(copied.index))
    assert tuning.score == coreals.tune(honest, **options).score


def test_trials_and_options_follow_keep_seen():
    clicks = FRAME[["user", "item"]]
    train, test = coreals.split(clicks, "items")
    features = np.random.default_rng(0).normal(size=(60, 5))
    table = pd.DataFrame(features).add_prefix("x").assign(item=np.arange(60))
    options = {"item_features": table, "keep_seen": False}
    with pytest.warns(UserWarning, match="the scores lack"):
        tuning = coreals.tune(train, 4, reg=1, alpha=1, validation=test, **options)
    with pytest.warns(UserWarning, match="the scores lack"):
        again = coreals.fit(train, item_features=table, **tuning.model.options)
    assert_array_equal(
        again.predict("u0", np.arange(60)), tuning.model.predict("u0", np.arange(60))
    )
    users = test.user_ids[np.diff(test.matrix.indptr) > 0]
    gains = 1 / np.log2(np.arange(10) + 2)
    ndcgs = []
    for user in users:
        row = np.flatnonzero(test.user_ids == user)[0]
        liked = test.item_ids[test.matrix[[row]].indices]
        seen = train.item_ids[train.matrix[[row]].indices]
        items, _ = tuning.model.recommend(user, 10, exclude=seen, exclude_seen=False)
        ndcgs.append(gains @ np.isin(items, liked) / gains[: len(liked)].sum())
    assert tuning.score == pytest.approx(np.mean(ndcgs))


def _purchases():
    rng = np.random.default_rng(0)
    users = rng.integers(60, size=3000)
    items = (users % 4 * 15 + rng.geometric(0.08, 3000)) % 70
    return pd.DataFrame({"user": users, "item": items, "time": np.arange(3000)})


def test_only_the_events_of_a_validation_leave_the_trials_and_not_their_earlier_repeats():
    log, options = _purchases(), {"reg": [3], "alpha": [3], "feedback": "implicit"}
    train, validation = coreals.split(log, "temporal")
    with pytest.warns(UserWarning, match="held out of the trials"):
        inside = coreals.tune(log, [4], validation=validation, **options)
    assert inside.score == coreals.tune(train, [4], validation=validation, **options).score


def test_new_weights_scale_the_events_of_a_repeated_pair_alike():
    table = {"user": [0, 0, 1], "item": [0, 0, 1], "rating": [10, 1, 1], "w": [1, 9, 1]}
    ratings = coreals.Ratings.from_frame(table, weight="w", duplicates="sum")
    held = coreals.fit(ratings, 1, feedback="implicit", weights=2 * ratings.weights)._state
    assert held.interactions.values * held.interactions.weights == pytest.approx([38, 2])


def test_times_that_count_from_the_start_of_a_log_are_no_strays():
    log = _purchases().assign(time=lambda log: 200_000 * log.time)
    assert coreals.fit(log, 2, half_life=1e8).options["half_life"] == 1e8
