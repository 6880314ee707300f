"""One sweep of each solved method, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import Problem, long_shapes, problems, small_shapes

import coreals
from coreals.backends import _oracle as oracle
from coreals.backends.contract import SOLVED, BackendContract

pytestmark = pytest.mark.parametrize("method", SOLVED)


def check(backend, method, problem):
    contract = BackendContract()
    contract.backend = backend
    rate = None if method == "full" else problem.rate
    contract.check_one_sweep(
        problem.ratings, problem.start, method, rate, problem.reg, problem.biases
    )


@settings(max_examples=60)
@given(problem=problems(st.integers(1, 70), small_shapes))
def test_cython_on_any_shape(variant, method, problem):
    check(variant, method, problem)


@settings(max_examples=10)
@given(problem=problems(st.integers(1, 12), long_shapes))
def test_cython_on_long_rows(variant, method, problem):
    check(variant, method, problem)


@pytest.mark.parametrize("rank", [97, 200])
def test_cython_beyond_one_register_tile(variant, method, rank):
    check(variant, method, Problem((3, 210), rank, "normal", 0.23, 0.29, True, rank))


def test_cython_on_a_row_longer_than_16_bits_count(variant, method):
    problem = Problem((2, 70_000), 3, "tied", 0.23, 0.29, True, 0)
    contract = BackendContract()
    contract.backend = variant
    # The oracle would take seconds over 70,000 items, so only the users are compared.
    rate = None if method == "full" else problem.rate
    options = {"rate": rate, "reg": 0.23, "biases": False, "init": problem.start, "max_iter": 1}
    model = contract.fit(problem.ratings, 3, method=method, **options)
    expected, _ = oracle.half_sweep(problem.ratings, problem.start, None, method, rate, 0.23)
    assert model.user_factors == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.jax
@settings(max_examples=20)
@given(
    problem=problems(
        st.sampled_from([1, 7]), st.tuples(st.integers(1, 16), st.sampled_from([1, 13, 30]))
    )
)
def test_jax_on_any_shape(method, problem):
    check("jax", method, problem)


@pytest.mark.jax
@pytest.mark.parametrize("factors", ["heavy", "tied"])
def test_jax_on_long_rows(method, factors):
    check("jax", method, Problem((4, 3000), 19, factors, 0.23, 0.29, True, 5))


@settings(max_examples=30)
@given(
    problem=problems(st.integers(1, 40), small_shapes | long_shapes),
    selection=st.sampled_from(["column", "row", "block"]),
    size=st.none() | st.integers(1, 80),
    weighted=st.booleans(),
)
def test_cython_variants_and_weights(variant, method, problem, selection, size, weighted):
    more = {"weights": np.random.default_rng(0).uniform(0.1, 4, problem.shape)} if weighted else {}
    contract = BackendContract()
    contract.backend, rate = variant, None
    if method != "full":
        more["selection"], rate = selection, size or problem.rate
    contract.check_one_sweep(
        problem.ratings, problem.start, method, rate, problem.reg, problem.biases, **more
    )


@settings(max_examples=20)
@given(problem=problems(st.integers(1, 40), small_shapes))
def test_cython_implicit(variant, method, problem):
    counts, rate = (
        np.nan_to_num(np.round(3 * problem.ratings)),
        None if method == "full" else problem.rate,
    )
    counts[0, 0] = 1
    options = {"alpha": 3, "reg": problem.reg, "init": problem.start, "max_iter": 1, "dtype": "f8"}
    model = coreals.fit(
        counts,
        problem.rank,
        feedback="implicit",
        method=method,
        rate=rate,
        backend=variant,
        **options,
    )
    expected = oracle.implicit_half_sweep(counts, problem.start, model.config)
    assert model.user_factors == pytest.approx(expected, rel=1e-8, abs=1e-8)
