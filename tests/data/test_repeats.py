import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coreals


@st.composite
def logs(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    n = draw(st.integers(10, 60))
    columns = {
        "user": rng.integers(0, 4, n),
        "item": rng.integers(0, 4, n),
        "rating": rng.integers(1, 6, n),
        "timestamp": rng.permutation(n),
        "trust": rng.integers(1, 4, n),
    }
    return pd.DataFrame(columns)


def by_pair(ratings, column=None):
    cells = ratings.matrix.tocoo()
    pairs = zip(ratings.user_ids[cells.row], ratings.item_ids[cells.col], strict=True)
    return dict(zip(pairs, cells.data if column is None else column, strict=True))


def pairs_of(log):
    return log.sort_values("timestamp").groupby(["user", "item"])


@given(logs(), st.sampled_from(["first", "last", "mean", "sum"]))
def test_repeats_merge_in_the_order_of_time(log, rule):
    ratings = coreals.Ratings.from_frame(log, duplicates=rule)
    assert by_pair(ratings) == pytest.approx(pairs_of(log).rating.agg(rule).to_dict())
    times = pairs_of(log).timestamp.agg("first" if rule == "first" else "last")
    assert by_pair(ratings, ratings.timestamps) == times.to_dict()


@given(logs())
def test_a_mean_is_weighted_and_has_the_total_weight(log):
    ratings = coreals.Ratings.from_frame(log, weight="trust", duplicates="mean")
    totals = pairs_of(log.assign(pull=log.rating * log.trust)).sum()
    assert by_pair(ratings) == pytest.approx((totals.pull / totals.trust).to_dict())
    assert by_pair(ratings, ratings.weights) == totals.trust.to_dict()


@given(logs(), st.sampled_from(["last", "sum"]))
def test_a_temporal_split_cuts_the_log_before_repeats_are_merged(log, rule):
    train, test = coreals.split(coreals.Ratings.from_frame(log, duplicates=rule), "temporal")
    is_early = log.timestamp < len(log) - len(log) // 5
    assert by_pair(train) == pairs_of(log[is_early]).rating.agg(rule).to_dict()
    assert by_pair(test) == pairs_of(log[~is_early]).rating.agg(rule).to_dict()
