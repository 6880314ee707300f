"""Diverse lists and their measure, against plain loops."""

from itertools import combinations

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._cli.main import cli

DATA = coreals.datasets.clicks(80, 90, 1200, n_test=300)
MODEL = coreals.fit(DATA.train, 5, feedback="implicit", dtype="float64")


def cosine(first, second):
    a, b = MODEL.item_factors[[first, second]]
    return a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1)


def by_the_definition(user, n, weight, **filters):
    pool, scores = MODEL.recommend(user, 10 * n, **filters)
    relevance = dict(zip(pool, (scores - scores.min()) / (np.ptp(scores) or 1), strict=True))
    chosen = []

    def merit(item):
        likeness = np.mean([cosine(item, other) for other in chosen]) if chosen else 0
        return (1 - weight) * relevance[item] - weight * likeness

    while len(chosen) < min(n, len(pool)):
        chosen.append(max((item for item in pool if item not in chosen), key=merit))
    return chosen


@settings(max_examples=30)
@given(st.integers(0, 79), st.integers(1, 9), st.sampled_from([0, 0.2, 0.7, 1]), st.booleans())
def test_lists_follow_the_definition(user, n, weight, are_few):
    filters = {"include": range(6), "exclude_seen": False} if are_few else {}
    expected = by_the_definition(user, n, weight, **filters)
    items, scores = MODEL.recommend(user, n, diversity=weight, **filters)
    assert items.tolist() == expected
    assert_allclose(scores, MODEL.predict(user, items))
    many = MODEL.recommend_many([user], n, diversity=weight, **filters)
    assert_array_equal(many["item"], items)


def test_short_and_empty_lists_stay_so():
    seen = DATA.train[[0]].indices
    lists = MODEL.recommend_many([0, 1], 50, include=seen, diversity=0.5)
    assert set(lists["item"]) == set(MODEL.recommend(1, 50, include=seen)[0])
    assert 0 not in lists["user"]
    assert len(MODEL.recommend(0, include=seen, diversity=0.5)[0]) == 0


def test_evaluate_judges_those_lists():
    results = [coreals.evaluate(MODEL, DATA.test, k=5, diversity=weight) for weight in (0, 0.6)]
    users = np.flatnonzero(np.diff(DATA.test.indptr))
    lists = [MODEL.recommend(user, 5, diversity=0.6)[0] for user in users]
    unlikeness = [np.mean([1 - cosine(*pair) for pair in combinations(each, 2)]) for each in lists]
    hits = [DATA.test[[user]][:, items].nnz for user, items in zip(users, lists, strict=True)]
    assert results[1]["diversity"] == pytest.approx(np.mean(unlikeness))
    assert results[1]["precision"] == pytest.approx(np.mean(hits) / 5)
    assert results[1]["diversity"] > 1.2 * results[0]["diversity"]
    plain = coreals.evaluate(MODEL, DATA.test, k=5).metrics
    assert results[0].metrics == plain | {"diversity": results[0]["diversity"]}


@pytest.mark.parametrize("weight", [-0.1, 1.5, np.nan, "much"])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(ValueError, match="diversity must be"):
        MODEL.recommend_for([1, 2], diversity=weight)


def test_the_command(tmp_path):
    MODEL.save(tmp_path / "m")
    flags = ["--user", "3", "--diversity", "0.8", "--format", "csv"]
    rows = CliRunner().invoke(cli, ["recommend", str(tmp_path / "m"), *flags]).output.split()[1:]
    assert [int(row.split(",")[2]) for row in rows] == by_the_definition(3, 10, 0.8)
