import numpy as np
import pytest
import scipy.sparse as sp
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


@pytest.mark.parametrize("share", [1, 0.1])
@pytest.mark.parametrize("name", workloads.REAL_RATINGS)
def test_no_options_do_not_lose_to_biases_alone(real, name, share):
    ratings = real(workloads.REAL_RATINGS[name]).tocoo()
    kept = np.random.default_rng(0).random(ratings.nnz) < share
    cells = ratings.data[kept], (ratings.row[kept], ratings.col[kept])
    train, test = coreals.split(sp.coo_array(cells, ratings.shape))
    result = coreals.evaluate(coreals.fit(train), test, k=1)
    assert result["rmse"] <= 1.003 * result.baselines["bias"]["rmse"]
