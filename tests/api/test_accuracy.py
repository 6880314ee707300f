import pytest
from benchmarks import workloads

import coreals


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_movielens_with_no_options(real, seed):
    data = workloads.hold_out(real(workloads.read_movielens), seed)
    assert data.rmse(coreals.fit(data.train)) <= 0.875


def test_jester_with_no_options(real):
    data = real(workloads.load, "jester")
    assert data.rmse(coreals.fit(data.train)) <= 4.05


@pytest.mark.parametrize(
    ("rank", "density", "distribution"),
    [(30, 0.4, "normal"), (30, 0.2, "normal"), (4, 0.1, "normal"), (12, 0.3, "t")],
)
def test_the_automatic_penalty_is_near_the_best_fixed_one(rank, density, distribution):
    made = coreals.datasets.simulate(
        700, 600, rank, density=density, distribution=distribution, test_density=0.1, random_state=5
    )
    data = workloads.Workload(made.train, made.test.tocoo())
    grid = (0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.15, 0.2, 0.3)
    best = min(data.rmse(coreals.fit(data.train, reg=reg)) for reg in grid)
    assert data.rmse(coreals.fit(data.train)) <= 1.1 * best


def test_a_noiseless_matrix_is_recovered():
    made = coreals.datasets.simulate(300, 300, 5, noise=0)
    assert workloads.Workload(made.train, made.test.tocoo()).rmse(coreals.fit(made.train, 5)) < 0.1
