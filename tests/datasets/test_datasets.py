import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from coreals import datasets


def test_simulate_follows_its_model():
    data = datasets.simulate(4000, 50, 4, density=0.3, noise=0.5)
    distance = np.abs(np.subtract.outer(range(4), range(4)))
    assert_allclose(np.cov(data.user_factors.T), 0.6**distance, atol=0.06)
    noise = (data.train + data.test).toarray() - data.user_factors @ data.item_factors.T
    assert noise.std() == pytest.approx(0.5, rel=0.01)
    assert data.train.nnz / noise.size == pytest.approx(0.3, rel=0.02)
    assert data.train.nnz + data.test.nnz == noise.size


@pytest.mark.parametrize(("name", "law"), [("lognormal", stats.lognorm(1)), ("t", stats.t(4))])
def test_distributions(name, law):
    factors = datasets.simulate(20_000, 1, 3, distribution=name).user_factors
    assert stats.kstest(factors[:, 2], law.cdf).pvalue > 0.001


def test_training_does_not_depend_on_how_much_is_held_out():
    whole, part = (datasets.simulate(50, 40, 2, test_density=d) for d in (None, 0.1))
    assert_array_equal(whole.train.toarray(), part.train.toarray())
    assert part.test.nnz < whole.test.nnz / 4


@pytest.mark.parametrize(
    "size", [(3000, 2000, 100_000), (5, 4, 20), (10, 1000, 10), (40, 30, 1000)]
)
def test_long_tail_has_exactly_the_ratings_asked_for(size):
    data = datasets.long_tail(*size)
    assert (*data.train.shape, data.train.nnz) == size
    assert (data.train + data.test).nnz == data.train.nnz + data.test.nnz
    assert data.train.has_canonical_format
    assert set(data.train.data) <= {1, 2, 3, 4, 5}


def test_long_tail_is_long_tailed():
    train = datasets.long_tail(5000, 5000, 300_000).train
    assert np.log(np.diff(train.indptr).clip(1)).std() == pytest.approx(1.1, abs=0.1)
    assert np.sort(np.bincount(train.indices))[-500:].sum() > train.nnz / 2


def test_bad_sizes_are_refused():
    with pytest.raises(ValueError, match="n_ratings must be an integer from 3 to 9"):
        datasets.long_tail(3, 3, 10)
    with pytest.raises(ValueError, match="test_density must be at most 1 - density"):
        datasets.simulate(density=0.8, test_density=0.5)
    with pytest.raises(MemoryError, match="GB"):
        datasets.simulate(10**7, 10**7)
