from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.linalg import inv, norm
from numpy.testing import assert_allclose

import coreals
from coreals.backends._oracle import core_elements

pytestmark = pytest.mark.jax


def by_the_formulas(x, y, penalty, rate, eps, noise):
    s = core_elements(x, rate)
    left, ridge = x - s, penalty * np.eye(x.shape[1])
    d = inv(x.T @ x + ridge)
    exact, sketched = d @ x.T @ y, inv(s.T @ x + ridge) @ s.T @ y
    c, rsse = norm(x, 2) ** 2 * norm(d, 2), norm(y - x @ exact) / norm(y)
    admissible = 1 / c / (1 + (c + 1) / ((np.sqrt(1 + eps) - 1) * rsse))
    return {
        "sketch_ratio": norm(left, 2) / norm(x, 2),
        "gamma": norm(d @ left.T @ x, 2),
        "gamma_bound": norm(d, 2) * norm(x, 2) * np.sqrt(x.shape[1] * (left**2).sum(0).max()),
        "c": c,
        "rsse": rsse,
        "admissible_ratio": admissible,
        "premise_holds": norm(left, 2) <= admissible * norm(x, 2),
        "residual_ratio": (norm(y - x @ sketched) / norm(y - x @ exact)) ** 2,
        "variance": noise**2 * (norm(x @ d) ** 2 + norm(d, 2) ** 2 * norm(left) ** 2),
        "squared_bias": norm(penalty * d @ exact) ** 2,
    }


def ratings(seed, distribution="normal"):
    """Rows of 9 to 16 ratings, so that every case shares one compilation."""
    made = coreals.datasets.simulate(
        16, 16, 3, density=1, distribution=distribution, random_state=seed
    )
    matrix = made.train.toarray().astype(float)
    for shift in range(3):
        rows = np.random.default_rng([seed, shift]).permutation(16)[:12]
        matrix[rows, (rows + shift) % 16] = np.nan
    return matrix


@pytest.mark.parametrize("biases", [False, True])
def test_every_quantity_matches_numpy(biases):
    matrix = ratings(0)
    model = coreals.fit(matrix, 3, reg=0.3, biases=biases, dtype="f8")
    report = coreals.diagnose(matrix, model, rate=0.6, eps=0.5, share=0.8, noise=1.5)
    centred = matrix - model.global_mean - model.user_bias[:, None] - model.item_bias
    within = []
    for side, rows, fixed in (
        (report.users, centred, model.item_factors),
        (report.items, centred.T, model.user_factors),
    ):
        problems = [
            (fixed[~np.isnan(y)], y[~np.isnan(y)], 0.3 * np.isfinite(y).sum()) for y in rows
        ]
        expected = [by_the_formulas(*problem, 0.6, 0.5, 1.5) for problem in problems]
        for name in expected[0]:
            assert_allclose(
                getattr(side, name), [row[name] for row in expected], rtol=1e-8, err_msg=name
            )
        assert side.total_variance == pytest.approx(
            sum(r["variance"] for r in expected if r["gamma"] < 1)
        )
        assert side.total_squared_bias == pytest.approx(
            sum(r["squared_bias"] for r in expected if r["gamma"] < 1)
        )
        ratios = [
            [by_the_formulas(*p, rate, 0.5, 1)["residual_ratio"] for rate in report.rates.tolist()]
            for p in problems
        ]
        assert_allclose(side.residual_ratio_by_rate, ratios, rtol=1e-8)
        within.append(np.mean(np.array(ratios) <= 1.5, axis=0) >= 0.8)
    enough = within[0] & within[1]
    assert report.lowest_rate == min(r for i, r in enumerate(report.rates) if enough[i:].all())
    n = np.isfinite(matrix).sum()
    assert report.operations == pytest.approx(2 * 3 * (n * 0.6 * 3 + 3**2 * 16))


def test_gamma_is_bounded_and_the_theorems_hold_where_their_premise_does():
    premised = []

    @settings(max_examples=60)
    @given(
        seed=st.integers(0, 2**31),
        distribution=st.sampled_from(["normal", "lognormal", "t"]),
        reg=st.sampled_from([0.01, 0.3, 3, 30]),
        rate=st.sampled_from([0.1, 0.5, 0.8, 0.95]),
        eps=st.sampled_from([0.01, 0.1, 1, 10]),
    )
    @example(seed=1, distribution="t", reg=3, rate=0.95, eps=1)
    def check(seed, distribution, reg, rate, eps):
        matrix = ratings(seed, distribution)
        model = coreals.fit(
            matrix, 3, method="full", reg=reg, biases=False, init="uniform", max_iter=1
        )
        report = coreals.diagnose(matrix, model, rate=rate, eps=eps)
        for side in (report.users, report.items):
            assert (side.gamma <= side.gamma_bound * (1 + 1e-12)).all()
            assert (side.residual_ratio[side.premise_holds] <= 1 + eps).all()
            premised.append(side.premise_holds[(side.sketch_ratio > 0) & (side.c > 0.5)])

    check()
    assert np.concatenate(premised).sum() > 20, "the premise must hold on rows that lose something"
    assert not np.concatenate(premised).all()


def test_descent_is_that_of_the_squared_error():
    matrix = ratings(2)
    options = {"method": "core", "rate": 0.3, "reg": 0.1, "biases": False, "tol": 0, "dtype": "f8"}
    options["init"] = "uniform"
    models = [coreals.fit(matrix, 3, max_iter=sweeps, **options) for sweeps in range(1, 6)]

    def error(users, items):
        return np.nansum((matrix - users.user_factors @ items.item_factors.T) ** 2)

    expected = [
        error(now, now) <= error(now, was) <= error(was, was) for was, now in pairwise(models)
    ]
    assert list(coreals.diagnose(matrix, models[-1]).descent[1:]) == expected
    other = coreals.fit(matrix, 3, **options | {"method": "full", "rate": None, "init": "auto"})
    assert list(coreals.diagnose(matrix, other, rate=0.3).descent[1:]) == expected


def test_a_sample_of_rows_by_id_with_its_summary_and_figure():
    named = coreals.Ratings(ratings(0), [f"u{i}" for i in range(16)], range(100, 116))
    model = coreals.fit(named, 3)
    whole, part = (coreals.diagnose(named, model, max_rows=most) for most in (None, 10))
    assert len(part.users.ids) == len(part.items.ids) == 10
    assert_allclose(part.items.gamma, whole.items.gamma[part.items.ids - 100])
    assert "10 of 16" in str(part)
    assert "The premise fails on" in str(part)
    assert len(part.plot().axes) == 3
    assert part.rows()[0]["id"] == part.users.ids[0]


def test_what_the_theory_does_not_cover_is_refused():
    matrix = ratings(0)
    for options in ({"reg": 0}, {"feedback": "implicit"}, {"nonnegative": True}):
        with pytest.raises(ValueError, match="the paper's theory needs"):
            coreals.diagnose(matrix, coreals.fit(matrix, 3, **options))
    with pytest.raises(ValueError, match="must have the shape"):
        coreals.diagnose(matrix[:5], coreals.fit(matrix, 3))
    with pytest.raises(ValueError, match="eps must be above 0"):
        coreals.diagnose(matrix, coreals.fit(matrix, 3), eps=0)
