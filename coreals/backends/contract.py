"""The tests that every backend passes. To run them on yours, with pytest::

    from coreals.backends.contract import BackendContract

    class TestMine(BackendContract):
        backend = "mine"

Tests of a method or an option that the backend does not list are skipped.
"""

from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .._api.fit import fit
from .._backends.registry import get_backend
from .._base.types import Doubles
from .._model.model import Model
from .._problem.config import BACKEND_OPTIONS, Config, takes
from .._problem.methods import METHODS
from . import _oracle as oracle

SOLVED = ("full", "core", "fast-core")
TO_THE_END: dict[str, Any] = {"max_iter": 600, "tol": 1e-15}
MINIMIZERS = [name for name in METHODS if takes(name, "reg")]
each_method = pytest.mark.parametrize("method", MINIMIZERS)
with_and_without_biases = pytest.mark.parametrize("biases", [False, True])


def example(n_users: int = 30, n_items: int = 28, seed: int = 0) -> Doubles:
    """Return noisy ratings of rank 3 in rows of many lengths; user 1 and item 2 have none."""
    rng = np.random.default_rng(seed)
    ratings = rng.normal(size=(n_users, 3)) @ rng.normal(size=(3, n_items))
    ratings += 2 + 0.3 * rng.normal(size=ratings.shape)
    ratings[rng.random(ratings.shape) > np.linspace(1, 0.1, n_users)[:, None]] = np.nan
    ratings[1] = np.nan
    ratings[:, 2] = np.nan
    return ratings


def example_counts() -> Doubles:
    """Return counts with a few dislikes, of shape (30, 28); user 1 and item 2 have none."""
    return np.nan_to_num(np.round(example(seed=3)))


class BackendContract:
    """Subclass this, and set ``backend`` to a registered name.

    Attributes
    ----------
    backend : str

    Examples
    --------
    >>> from coreals.backends.contract import BackendContract
    >>> class TestCython(BackendContract):
    ...     backend = "cython"
    >>> TestCython().test_rows_without_ratings_get_zeros("full")
    """

    backend: str

    def fit(self, ratings: Any, rank: int = 5, *, method: str, **options: Any) -> Model:
        if method not in get_backend(self.backend).methods:
            pytest.skip(f"{self.backend} does not implement {method}")
        lacking = set(BACKEND_OPTIONS).intersection(options) - get_backend(self.backend).options
        if lacking:
            pytest.skip(f"{self.backend} does not implement {lacking}")
        defaults: dict[str, Any] = {"reg": 0.1, "dtype": "float64", "tol": 0, "max_iter": 3}
        defaults["feedback"] = "explicit"
        return fit(ratings, rank, method=method, backend=self.backend, **defaults | options)

    def check_one_sweep(
        self,
        ratings: Doubles,
        start: Doubles,
        method: str,
        rate: Any,
        reg: float,
        biases: bool,
        **more: Any,
    ) -> None:
        """Check one sweep against the oracle, to 1e-8. An integer rate is a sample size."""
        options = {"reg": reg, "biases": biases, "init": start, "max_iter": 1, **more}
        options["sample_size" if isinstance(rate, int) else "rate"] = rate
        model = self.fit(ratings, start.shape[1], method=method, **options)
        weights = more.get("weights", np.ones_like(ratings))
        ratings = np.where(weights > 0, ratings, np.nan)  # a rating of no weight is none
        seen = ~np.isnan(ratings)
        mean = np.average(ratings[seen], weights=weights[seen]) if biases else 0
        centred = ratings - mean
        how = (method, rate, reg, more.get("selection", "column"))
        users = oracle.half_sweep(
            centred, start, np.zeros(len(start)) if biases else None, *how, weights
        )
        # From the model's own users: rounding may order two equal rows of theirs either way.
        user_bias = model.user_bias if biases else None
        items = oracle.half_sweep(centred.T, model.user_factors, user_bias, *how, weights.T)
        ours = (model.user_factors, model.user_bias, model.item_factors, model.item_bias)
        for actual, expected in zip(ours, (*users, *items), strict=True):
            assert_allclose(actual, 0 if expected is None else expected, rtol=1e-8, atol=1e-8)
        assert model.history[0].fallbacks == 0

    @with_and_without_biases
    @pytest.mark.parametrize("method", SOLVED)
    def test_one_sweep_matches_the_oracle(self, method: str, biases: bool) -> None:
        start = np.random.default_rng(1).normal(size=(28, 5))
        self.check_one_sweep(
            example(), start, method, None if method == "full" else 0.3, 0.1, biases
        )

    @pytest.mark.parametrize("method", ["core", "fast-core"])
    def test_ties_go_to_the_lower_index(self, method: str) -> None:
        start = np.random.default_rng(2).choice([-2.0, -1, 1, 2], size=(28, 5))
        self.check_one_sweep(example(), start, method, 0.25, 0.5, biases=False)

    @pytest.mark.parametrize("method", ["core", "fast-core", "unif", "blev"])
    def test_rate_one_is_full(self, method: str) -> None:
        sketched = self.fit(example(), method=method, rate=1)
        full = self.fit(example(), method="full")
        assert_allclose(sketched.item_factors, full.item_factors, rtol=1e-8, atol=1e-8)

    @each_method
    def test_the_backend_itself_fits_the_ratings(self, method: str) -> None:
        """From the paper's start, nothing but the backend's half-sweeps can move the factors."""
        ratings = example()
        takes_a_rate = METHODS[method].default_rate is not None
        options: dict[str, Any] = {"rate": 0.9} if takes_a_rate else {}
        model = self.fit(ratings, method=method, init="uniform", max_iter=8, **options)
        errors = oracle.residuals(ratings, model)[~np.isnan(ratings)]
        assert np.sqrt(np.mean(errors**2)) < 0.4 * np.nanstd(ratings)

    @each_method
    def test_rows_without_ratings_get_zeros(self, method: str) -> None:
        model = self.fit(example(), method=method)
        assert model.user_factors[0].any()
        assert not model.user_factors[1].any()
        assert not model.item_factors[2].any()
        assert model.user_bias[1] == model.item_bias[2] == 0

    @each_method
    def test_history_describes_the_model(self, method: str) -> None:
        ratings = example()
        model = self.fit(ratings, method=method)
        last = model.history[-1]
        errors = oracle.residuals(ratings, model)[~np.isnan(ratings)]
        assert_allclose(last.objective, oracle.objective(ratings, model, 0.1), rtol=1e-9)
        assert_allclose(last.rmse, np.sqrt(np.mean(errors**2)), rtol=1e-9)
        assert not last.routes or sum(last.routes.values()) == pytest.approx(1)

    @with_and_without_biases
    @pytest.mark.parametrize("method", ["auto", "full"])
    def test_descends_to_a_stationary_point(self, method: str, biases: bool) -> None:
        ratings = example()
        model = self.fit(ratings, method=method, biases=biases, reg=0.3, **TO_THE_END)
        objectives = np.array([sweep.objective for sweep in model.history])
        assert (np.diff(objectives) <= 1e-12 * objectives[1:]).all()
        assert np.abs(oracle.gradient(ratings, model, 0.3)).max() < 1e-5

    @pytest.mark.parametrize("method", ["auto", "full"])
    def test_float32_is_close_to_float64(self, method: str) -> None:
        single, double = (self.fit(example(), method=method, dtype=d) for d in ("f4", "f8"))
        assert single.user_factors.dtype == single.item_bias.dtype == np.float32
        assert_allclose(single.user_factors, double.user_factors, atol=1e-3)

    @each_method
    def test_the_same_seed_gives_the_same_bits(self, method: str) -> None:
        first, second = (self.fit(example(), method=method) for _ in range(2))
        assert_array_equal(first.user_factors, second.user_factors)

    @each_method
    def test_no_penalty_still_gives_finite_factors(self, method: str) -> None:
        model = self.fit(example(), method=method, reg=0)
        assert np.isfinite(model.user_factors).all()
        assert np.isfinite(model.item_factors).all()

    def test_a_singular_sketch_falls_back_to_the_exact_solve(self) -> None:
        # Both columns keep only item 0, so S'X has rank 1, while X'X is regular.
        start = np.array([[4.0, 4], [1, 0], [0, 1]])
        ratings = np.array([[1.0, 2, 3]])
        options = {"rate": 0.4, "reg": 0, "biases": False, "init": start, "max_iter": 1}
        model = self.fit(ratings, 2, method="core", **options)
        assert model.history[0].fallbacks == 1
        assert_allclose(model.user_factors[0], np.linalg.lstsq(start, ratings[0], rcond=None)[0])

    @pytest.mark.parametrize("method", ["core", "fast-core"])
    @pytest.mark.parametrize(
        ("selection", "rate"),
        [("column", 3), ("row", 0.5), ("row", 2), ("block", 0.3), ("block", 3)],
    )
    def test_the_variants_match_the_oracle(self, method: str, selection: str, rate: float) -> None:
        start = np.random.default_rng(2).integers(-4, 5, size=(28, 5)) / 2
        self.check_one_sweep(example(), start, method, rate, 0.7, True, selection=selection)

    @pytest.mark.parametrize("method", ["unif", "blev"])
    def test_a_baseline_solves_exactly_on_its_draw(self, method: str) -> None:
        """Each item has a direction of its own, so a user's factors show which were drawn."""
        start = np.repeat(np.eye(3), [1, 2, 5], axis=0)  # leverages of 1, 1/2 and 1/5
        options = {"rate": 0.125, "biases": False, "init": start, "max_iter": 1}
        users = self.fit(np.ones((3000, 8)), 3, method=method, **options).user_factors
        assert_allclose(np.sort(users), np.tile([0, 0, 1 / (1 + 0.1 * 8)], (3000, 1)), atol=1e-12)
        expected = [1 / 8, 2 / 8, 5 / 8] if method == "unif" else [1 / 3] * 3
        assert_allclose((users > 0.1).mean(axis=0), expected, atol=0.03)

    @pytest.mark.parametrize("method", SOLVED)
    def test_weights_match_the_oracle(self, method: str) -> None:
        rng = np.random.default_rng(1)
        start = rng.normal(size=(28, 5))
        weights = rng.uniform(0.1, 3, (30, 28))
        weights[0, :9] = 0
        self.check_one_sweep(
            example(), start, method, None if method == "full" else 0.3, 0.1, True, weights=weights
        )

    @pytest.mark.parametrize("nonnegative", [False, True])
    @pytest.mark.parametrize("method", ["auto", "full"])
    def test_weighted_and_nonnegative_fits_are_optimal(
        self, method: str, nonnegative: bool
    ) -> None:
        ratings = example()
        weights = np.random.default_rng(1).uniform(0.1, 3, (30, 28))
        bound = {"nonnegative": True} if nonnegative else {}
        model = self.fit(ratings, method=method, weights=weights, reg=0.3, **TO_THE_END, **bound)
        slopes = oracle.gradient(ratings, model, 0.3, weights)
        factors = np.r_[model.user_factors.ravel(), model.item_factors.ravel()]
        if nonnegative:
            at_zero = np.flatnonzero(factors == 0)
            assert factors.min() == 0
            assert len(at_zero) > 20
            slopes[at_zero] = slopes[at_zero].clip(max=0)  # there the slope may point outwards
        assert np.abs(slopes).max() < 1e-5

    @pytest.mark.parametrize("method", SOLVED)
    @pytest.mark.parametrize(
        ("scaling", "confidence"), [("none", "log"), ("count", "linear"), ("frequency", "log")]
    )
    def test_implicit_matches_the_oracle(self, method: str, scaling: str, confidence: str) -> None:
        counts = example_counts()
        start = np.random.default_rng(1).normal(size=(28, 5))
        options: dict[str, Any] = {
            "alpha": 2.5,
            "reg_scaling": scaling,
            "confidence": confidence,
            "init": start,
        }
        model = self.fit(counts, method=method, feedback="implicit", max_iter=1, **options)
        users = oracle.implicit_half_sweep(counts, start, model.config)
        assert_allclose(model.user_factors, users, rtol=1e-8, atol=1e-8)
        items = oracle.implicit_half_sweep(counts.T, model.user_factors, model.config)
        assert_allclose(model.item_factors, items, rtol=1e-8, atol=1e-8)
        assert_allclose(model.history[0].objective, oracle.implicit_objective(counts, model)[0])

    @pytest.mark.parametrize(("scaling", "reg"), [("none", 8), ("frequency", 0.15)])
    def test_implicit_auto_descends_to_a_stationary_point(self, scaling: str, reg: float) -> None:
        counts = example_counts()
        options: dict[str, Any] = {"alpha": 2.5, "reg_scaling": scaling, "reg": reg}
        model = self.fit(counts, method="auto", feedback="implicit", **TO_THE_END, **options)
        objectives = np.array([sweep.objective for sweep in model.history])
        value, slopes = oracle.implicit_objective(counts, model)
        assert (np.diff(objectives) <= 1e-12 * objectives[1:]).all()
        assert_allclose(objectives[-1], value, rtol=1e-9)
        assert np.abs(slopes).max() < 1e-5 < 0.1 < np.abs(model.user_factors).max()

    @pytest.mark.parametrize("method", ["auto", "full"])
    def test_rows_are_pulled_toward_their_prior_means(self, method: str) -> None:
        backend = get_backend(self.backend)
        if method not in backend.methods or not {"features", "weights"} <= backend.options:
            pytest.skip(f"{self.backend} does not implement {method} with features and weights")
        rows = oracle.CopiesOfOneRow(3)
        config = Config(rank=3, method=method, features=True, dtype="float64", backend=self.backend)
        with backend.running():
            backend.prepare(rows.ratings, config)(rows.step(extra_steps=2))
        assert_allclose(rows.solutions(), np.tile(rows.posterior(1)[0], (3, 1)), atol=1e-8)

    def test_descent_does_not_stall_if_the_factors_are_off_their_axes(self) -> None:
        backend = get_backend(self.backend)
        if "auto" not in backend.methods or not {"features", "weights"} <= backend.options:
            pytest.skip(f"{self.backend} does not implement auto with features and weights")
        rows = oracle.CopiesOfOneRow(3, offset=3)
        config = Config(rank=3, features=True, dtype="float64", backend=self.backend)
        with backend.running():
            backend.prepare(rows.ratings, config)(rows.step(extra_steps=3, on_axes=True))
        assert_allclose(rows.solutions(), np.tile(rows.posterior(1)[0], (3, 1)), atol=1e-6)

    @pytest.mark.parametrize("relaxation", [1.0, 1.5])
    def test_draws_have_the_mean_and_the_covariance_of_the_posterior(
        self, relaxation: float
    ) -> None:
        backend = get_backend(self.backend)
        if "bayes" not in backend.methods:
            pytest.skip(f"{self.backend} does not implement bayes")
        n = 20_000
        rows = oracle.CopiesOfOneRow(n)
        fixed_precisions, row_precision = np.linspace(0.5, 4, 6), 2.5
        config = Config(rank=3, method="bayes", dtype="float64", backend=self.backend)
        half_sweep = backend.prepare(rows.ratings, config)
        for seed in range(
            1 if relaxation == 1 else 10
        ):  # overshooting halves what the start leaves
            precisions = fixed_precisions, np.full(n, row_precision)
            step = rows.step(precisions=precisions, relaxation=relaxation, extra_steps=2, seed=seed)
            outcome = half_sweep(step)
        mean, matrix = rows.posterior(fixed_precisions)
        standard = (rows.solutions() - mean) @ np.linalg.cholesky(row_precision * matrix)
        assert_allclose(standard.mean(axis=0), 0, atol=4 / n**0.5)
        assert_allclose(np.cov(standard.T), np.eye(4), atol=4 * (2 / n) ** 0.5)
        errors = rows.targets - rows.solutions() @ rows.design.T
        assert outcome.row_errors is not None
        assert_allclose(outcome.row_errors, np.square(errors) @ rows.weights)
