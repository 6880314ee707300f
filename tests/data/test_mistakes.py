"""Data that could be taken for something else."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import coreals

RNG = np.random.default_rng(0)
USERS, ITEMS = np.nonzero(RNG.random((40, 30)) < 0.3)
STARS = RNG.integers(1, 6, len(USERS))
FRAME = pd.DataFrame({"user": USERS + 100, "item": ITEMS + 500, "rating": STARS})
PIVOT = FRAME.pivot(index="user", columns="item", values="rating")
ONES = sp.csr_array((np.ones(len(USERS)), (USERS, ITEMS)))


def only_warning(pattern, call, *arguments, **options):
    with pytest.warns(UserWarning, match=pattern) as said:
        result = call(*arguments, **options)
    assert [warning.filename for warning in said] == [__file__]
    return result


@pytest.mark.parametrize("data", [ONES, FRAME.assign(rating=1)], ids=["matrix", "frame"])
def test_ones_are_implicit_feedback(data):
    model = only_warning("taken as implicit", coreals.fit, data, 2)
    assert_array_equal(model.item_factors, coreals.fit(data, 2, feedback="implicit").item_factors)
    assert not coreals.fit(data, 2, feedback="explicit").config.implicit
    assert only_warning("taken as implicit", coreals.tune, data, 2, reg=[1, 2]).metric == "ndcg"


@pytest.mark.parametrize("options", [{"biases": False}, {"biases": True}, {"method": "unif"}])
def test_ones_stay_ratings_with_options_for_ratings(options):
    model = only_warning("options are those for ratings", coreals.fit, ONES, 2, **options)
    assert not model.config.implicit


@pytest.mark.parametrize(
    ("data", "pattern"),
    [
        (
            FRAME.rename(columns={"rating": "plays"}),
            "'plays' look like counts.*feedback='implicit'",
        ),
        (FRAME.assign(rating=RNG.zipf(1.5, len(FRAME))), "look like counts"),
        (FRAME.to_numpy(), r"table of triples.*Ratings\.from_frame"),
        (PIVOT.fillna(0), "values are zeros.*NaN"),
    ],
    ids=["plays", "a long tail", "triples", "zeros"],
)
def test_one_warning_names_the_fix(data, pattern):
    only_warning(pattern, coreals.fit, data, 2)


def test_row_numbers_are_not_silently_users(tmp_path):
    path = tmp_path / "r.csv"
    FRAME.to_csv(path, header=False)
    only_warning(
        "row numbers; pass user=1, item=2, value=3, time=False", coreals.read_ratings, path
    )
    assert coreals.read_ratings(path, user=1, item=2, value=3, time=False).shape == (40, 30)


def test_a_pivoted_frame_is_a_matrix_with_its_labels():
    wide, long = coreals.fit(PIVOT, 2), coreals.fit(FRAME, 2)
    assert wide.recommend_many().tolist() == long.recommend_many().tolist()


def test_a_series_is_a_history():
    model = coreals.fit(FRAME, 2)
    history = {500: 5, 507: 1}
    assert_array_equal(model.fold_in(pd.Series(history))[0], model.fold_in(history)[0])
    clicks = coreals.fit(FRAME[["user", "item"]], 2)
    items = pd.Series([500, 507], index=[3, 9])
    assert_array_equal(clicks.fold_in(items)[0], clicks.fold_in([500, 507])[0])
