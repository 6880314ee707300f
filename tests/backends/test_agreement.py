"""The two backends on what no oracle fixes: the draws, and the steps of auto."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import coreals
from coreals.backends import _oracle as oracle
from coreals.backends import get_backend
from coreals.backends.contract import example, example_counts

WEIGHTS = np.random.default_rng(0).uniform(0.1, 3, (30, 28))


@pytest.mark.jax
@pytest.mark.parametrize(
    "options",
    [
        {"method": "unif", "rate": 0.4},
        {"method": "blev", "rate": 0.4},
        {"method": "blev", "sample_size": 6, "weights": WEIGHTS},
        {"weights": WEIGHTS},
        {"nonnegative": True},
    ],
    ids=lambda options: ",".join(options),
)
def test_explicit(options):
    report = coreals.crosscheck(example(), 5, tolerance=1e-8, **options)
    assert report.agree, report
    assert report.models[0].history[-1].routes == report.models[1].history[-1].routes


@pytest.mark.jax
def test_implicit_on_short_and_long_rows():
    counts = np.c_[example_counts(), np.zeros((30, 1100))]
    counts[:3, 28:] = np.random.default_rng(0).integers(1, 50, (3, 1100))
    report = coreals.crosscheck(counts, 5, feedback="implicit", rate=0.02, tolerance=1e-8)
    assert report.agree, report
    assert set(report.models[1].history[-1].routes) == {"cg", "core-cg"}


def test_crosscheck_reports_a_backend_that_differs():
    class Skewed(coreals.backends.Backend):
        methods = frozenset({"full"})

        def prepare(self, rows, config):
            def half_sweep(step):
                outcome = get_backend("cython").prepare(rows, config)(step)
                step.solved.factors[:] *= 1.01
                return outcome

            return half_sweep

    coreals.register_backend("skewed", Skewed)
    options = {"method": "full", "reg": 0.1, "max_iter": 1, "init": "uniform", "random_state": None}
    report = coreals.crosscheck(example(), 3, backends=("cython", "skewed"), **options)
    assert report.differences["user_factors"] == pytest.approx(1 - 1 / 1.01)
    assert str(report).startswith("cython and skewed do not agree")
    with pytest.raises(ValueError, match="weights must be left at its default"):
        coreals.fit(example(), method="full", backend="skewed", weights=WEIGHTS)


@pytest.mark.parametrize("method", ["unif", "blev"])
@pytest.mark.filterwarnings("ignore:every value is")
def test_draws_change_with_the_seed_the_sweep_and_the_row(method):
    start, ratings = np.eye(12), np.full((40, 12), 2.0)
    options = {"method": method, "rate": 0.5, "reg": 0.1, "biases": False, "init": start}
    first, second = (
        coreals.fit(ratings, 12, max_iter=1, random_state=seed, **options).user_factors > 0
        for seed in (0, 1)
    )
    assert (first.sum(axis=1) == 6).all()  # so without replacement
    assert len(np.unique(first, axis=0)) > 35
    assert (first != second).any(axis=1).mean() > 0.9

    seeds = []

    class Spy(coreals.backends.Backend):
        methods = frozenset({method})

        def prepare(self, rows, config):
            inner = get_backend("cython").prepare(rows, config)
            return lambda step: seeds.append(step.seed) or inner(step)

    coreals.register_backend("spy", Spy, overwrite=True)
    coreals.fit(ratings, 12, backend="spy", max_iter=3, tol=0, **options)
    assert len(set(seeds)) == 6


@given(
    st.tuples(st.integers(1, 90), st.integers(1, 40)),
    st.sampled_from([0.01, 0.29, 0.5, 1.0, 1, 7]),
    st.sampled_from(["column", "row", "block"]),
    st.sampled_from(["i2", "f4", "f8"]),
)
def test_core_elements(shape, rate, selection, dtype):
    x = (4 * np.random.default_rng(shape).normal(size=shape)).astype(dtype)
    size = {"sample_size" if isinstance(rate, int) else "rate": rate}
    found = coreals.core_elements(x, selection=selection, **size)
    assert_array_equal(found, oracle.core_elements(x, rate, selection), strict=True)


@pytest.mark.parametrize("x", [[1, 2], [[np.nan]], [["a"]], np.empty((0, 2))])
def test_core_elements_refuses_what_is_no_finite_matrix(x):
    with pytest.raises(ValueError, match="X must be"):
        coreals.core_elements(x, 0.5)
