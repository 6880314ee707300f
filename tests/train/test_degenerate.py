from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import coreals
from coreals.backends.contract import example

CASES = {
    "sparse identity": sp.eye_array(10, format="csr"),
    "dense identity": np.eye(10),
    "one user": [[1, 2, 3, 4, 5]],
    "one item": [[1], [2], [3]],
    "one rating": [[4]],
    "all equal": np.full((20, 20), 3.0),
    "all zero": np.zeros((4, 5)),
    "rank one": np.outer(np.arange(1, 21), np.arange(1, 31)),
    "long and equal": np.ones((2, 1100)),
    "ordinary": example(),
}


@pytest.mark.parametrize("sweeps", [25, pytest.param(200, marks=pytest.mark.long)])
@pytest.mark.parametrize("reg", ["auto", 0, 1e-12, 1e300])
@pytest.mark.parametrize("method", ["auto", "full", "core", "fast-core"])
@pytest.mark.parametrize("case", CASES)
def test_never_a_nan_model(case, method, reg, sweeps):
    # The paper's estimators have no safeguard, so without a penalty they may overflow, and say so.
    may_overflow = "core" in method and reg in (0, 1e-12)
    for biases in (False, True):
        options = {"method": method, "reg": reg, "biases": biases, "max_iter": sweeps, "tol": 0}
        with suppress(*[FloatingPointError] * may_overflow):
            model = coreals.fit(CASES[case], 15, feedback="explicit", n_threads=1, **options)
            assert np.isfinite(model.predict(model.user_ids[:, None], model.item_ids)).all()


@pytest.mark.parametrize("method", ["auto", "full"])
@pytest.mark.parametrize("case", ["sparse identity", "one user", "all equal", "rank one"])
def test_without_a_penalty_the_ratings_are_reproduced(case, method):
    options = {"reg": 0, "biases": False, "max_iter": 200, "tol": 0, "feedback": "explicit"}
    model = coreals.fit(CASES[case], 15, method=method, **options)
    cells = coreals.Ratings(CASES[case]).matrix.tocoo()
    assert_allclose(model.predict(cells.row, cells.col), cells.data, atol=2e-3 * cells.data.max())


@pytest.mark.filterwarnings("ignore:every value is")
def test_equal_ratings_converge_to_that_rating():
    model = coreals.fit(CASES["all equal"])
    assert model.converged
    assert_allclose(model.predict(0, np.arange(20)), 3)


@pytest.mark.parametrize("biases", [False, True])
@pytest.mark.parametrize("scale", [1e6, 1e-6, 1e25, 1e-25])
def test_the_model_scales_with_the_ratings(scale, biases):
    plain, scaled = (coreals.fit(c * example(), biases=biases) for c in (1, scale))
    assert len(scaled.history) == len(plain.history)
    assert_allclose(scaled.user_factors / np.sqrt(scale), plain.user_factors, atol=1e-3)
    assert_allclose(scaled.item_bias / scale, plain.item_bias, atol=1e-3)


def test_a_large_offset_goes_to_the_mean():
    plain, shifted = coreals.fit(example()), coreals.fit(example() + 1e9)
    assert_allclose(shifted.predict(0, range(28)) - 1e9, plain.predict(0, range(28)), atol=1e-3)


@pytest.mark.parametrize("scale", [1e35, 1e-35, 1e200, 1e-200])
def test_ratings_beyond_the_precision_are_refused(scale):
    with pytest.raises(ValueError, match="rescale them, or pass dtype='float64'"):
        coreals.fit(scale * example())


@pytest.mark.parametrize("method", ["auto", "full", "core", "fast-core"])
def test_an_overflow_is_an_error_with_a_remedy(method):
    with pytest.raises(FloatingPointError, match=r"overflowed in sweep 1 .* init='auto'"):
        coreals.fit(example(), 3, method=method, init=np.full((28, 3), 1e30))
