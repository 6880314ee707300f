"""The kernels of a horizon, against plain loops that follow docs/method.md."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from coreals._kernels import sessions, transitions
from coreals._problem.event_log import Clock, EventLog
from coreals._problem.times import PLAIN
from coreals._problem.transitions import SHARPNESS, Shape, Window, find_transitions
from coreals._train.horizon.softmax import Choices, fit_softmax

N_ITEMS = 9
SEEDS = st.integers(0, 2**32 - 1)


def random_log(rng, n_events=70, n_times=12):
    users, items = rng.integers(5, size=n_events), rng.integers(N_ITEMS, size=n_events)
    times = rng.integers(n_times, size=n_events).astype(float)
    return EventLog.of(5, users, items, times, rng.uniform(0.5, 2, n_events), Clock(PLAIN, n_times))


def plain_transitions(log, window, shape):
    sums, counts = np.zeros((N_ITEMS, N_ITEMS)), np.bincount(log.items, minlength=N_ITEMS)
    for user in range(log.n_users):
        events = np.flatnonzero(log.users == user)
        times = log.times[events]
        for source in events:
            for target in events:
                a, b = log.times[source], log.times[target]
                between = np.sum((times > min(a, b)) & (times < max(a, b)))
                if a != b and between >= (window.after if b > a else window.before):
                    continue
                distance = between * (a != b) + (np.sum(times == a) + np.sum(times == b)) / 2
                weight = np.sqrt(log.weights[source] * log.weights[target])
                weight /= distance if window.by_distance else 1
                sums[log.items[source], log.items[target]] += weight
    np.fill_diagonal(sums, 0)
    values = np.log1p(SHARPNESS * shape.typical_count * sums / np.sqrt(counts.clip(1)))
    left_out = np.sort(values)[:, [max(N_ITEMS - shape.n_kept - 1, 0)]]
    return (values - left_out).clip(0)


def as_dense(matrix):
    indptr, indices, values = matrix
    return sp.csr_array((values, indices, indptr), (len(indptr) - 1, N_ITEMS)).toarray()


@settings(max_examples=25)
@given(SEEDS, st.integers(0, 4), st.integers(0, 4), st.booleans(), st.integers(1, 12))
def test_transitions_are_the_core_of_their_definition(seed, before, after, by_distance, n_kept):
    log, window = random_log(np.random.default_rng(seed)), Window(before, after, by_distance)
    shape = Shape(n_kept, 4.0)
    found = [find_transitions(log, N_ITEMS, window, shape, n_threads) for n_threads in (1, 3)]
    assert_allclose(as_dense(found[0]), plain_transitions(log, window, shape), atol=1e-5)
    assert_array_equal(*map(as_dense, found))


def test_a_sample_of_a_huge_basket_keeps_its_total():
    items = np.arange(3000) % N_ITEMS
    log = EventLog.of(1, 0 * items, items, 0.0 * items, 1.0 + 0 * items, Clock(PLAIN, 0))
    found = as_dense(find_transitions(log, N_ITEMS, Window(0, 1), Shape(N_ITEMS, 1.0), 1))
    n = len(items) / N_ITEMS
    expected = np.log1p(SHARPNESS * n * n / len(items) / np.sqrt(n))
    assert found[~np.eye(N_ITEMS, dtype=bool)] == pytest.approx(expected, rel=0.05)


@settings(max_examples=25)
@given(SEEDS)
def test_products_are_those_of_dense_matrices(seed):
    rng = np.random.default_rng(seed)
    log = random_log(rng)
    matrix = find_transitions(log, N_ITEMS, Window(0, 3), Shape(4, 1.0), 1)
    weights = rng.normal(size=(len(log), 2)).astype("f4")
    expected = [as_dense((log.indptr, log.items, each)) @ as_dense(matrix) for each in weights.T]
    histories = log.indptr, log.items, weights[:, 0].astype("f8"), np.full(log.n_users, 2.0)
    sums = transitions.sum_of_products(
        [(histories, matrix), (histories, None)], log.n_users, N_ITEMS
    )
    assert_allclose(as_dense(sums), 2 * (expected[0] + as_dense(histories[:3])), atol=1e-4)
    rows, items = np.sort(rng.integers(log.n_users, size=40)), rng.integers(N_ITEMS, size=40)
    bounds = np.searchsorted(rows, np.arange(log.n_users + 1))
    pairs = transitions.pair_products(log.indptr, log.items, weights, matrix, bounds, items, 2)
    assert_allclose(pairs.T, [each[rows, items] for each in expected], atol=1e-4)


@settings(max_examples=25)
@given(SEEDS)
def test_similar_sessions_vote_for_the_unseen_items_after_them(seed):
    rng = np.random.default_rng(seed)
    rule = {"n_anchors": 2, "n_compared": 3, "decay": 0.8, "power": 3, "n_following": 2, "reach": 4}
    histories = [rng.integers(N_ITEMS, size=size).tolist() for size in (9, 1, 14, 6)]
    own, weights = rng.permutation(N_ITEMS)[:4].tolist(), rng.random(4).astype("f4")
    expected = np.zeros(N_ITEMS)
    for history in histories:
        for at in (at for at, item in enumerate(history) if item in own[-2:]):
            compared = enumerate(history[at::-1][:3])
            likeness = sum(0.8**back * weights[own.index(i)] for back, i in compared if i in own)
            following = [item for item in history[at + 1 : at + 5] if item not in own][:2]
            for k, item in enumerate(following, 1):
                expected[item] += likeness**3 / k

    items = np.array([item for history in histories for item in (*history, -1)], "i4")
    events = np.argsort(items)[len(histories) :].astype("i4")
    indptr = np.searchsorted(items[events], np.arange(N_ITEMS + 1))
    user = np.array([0, 4]), np.array(own, "i4"), weights
    columns, votes = sessions.following_items(items, indptr, events, user, user, rule, N_ITEMS, 1)
    assert_allclose(np.bincount(columns[0], votes[0], N_ITEMS), expected, rtol=1e-5)


def test_the_softmax_regression_finds_the_weights_that_made_the_choices():
    rng, truth = np.random.default_rng(0), np.array([1.0, -0.05, 0.0])
    inputs = (rng.normal(size=(4000, 12, 3)) * [1, 10, 1] + 5).astype("f4")
    offsets = rng.normal(size=(4000, 12))
    chosen = np.argmax(inputs @ truth + offsets + rng.gumbel(size=offsets.shape), axis=1)
    targets = np.eye(12)[chosen].ravel()
    choices = Choices(12 * np.arange(4001), inputs.reshape(-1, 3), targets, offsets.ravel())
    solution = fit_softmax(choices, 2)
    assert solution.weights * [1, 10, 1] == pytest.approx([1, -0.5, 0], abs=0.07)
    assert_array_equal(solution.weights, fit_softmax(choices, 1).weights)
