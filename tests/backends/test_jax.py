import numpy as np
import pytest

import coreals
from coreals._backends.problem import both_ways
from coreals._problem.rows import Interactions
from coreals.backends.contract import example

pytestmark = pytest.mark.jax


def test_the_users_settings_are_left_alone():
    import jax

    before = dict(jax.config.values)
    seen = []
    model = coreals.fit(
        example(),
        5,
        backend="jax",
        dtype="float64",
        max_iter=1,
        callback=lambda _: seen.append(jax.numpy.ones(1).dtype),
    )
    assert model.user_factors.dtype == np.float64
    assert seen == [np.float32]
    assert jax.config.values == before


def test_float32_stays_float32_for_a_user_of_x64():
    import jax

    with jax.enable_x64(True):
        assert coreals.fit(example(), 5, backend="jax", max_iter=1).user_factors.dtype == np.float32


def test_a_long_tail_needs_few_shapes_and_little_padding():
    from coreals._backends.jax.batches import batches

    matrix = coreals.datasets.long_tail(5000, 3000, 400_000).train
    rows, _ = both_ways(
        Interactions(matrix.indptr.astype(np.int64), matrix.indices, matrix.data), 3000, 1
    )
    made = list(batches(rows, np.arange(5000), 32))
    assert len({batch.present.shape for batch in made}) <= np.log2(3000)
    assert sum(batch.present.size for batch in made) < 3 * matrix.nnz
    assert sorted(np.concatenate([b.rows[: b.size] for b in made])) == list(range(5000))


def test_n_threads_is_refused_rather_than_ignored():
    with pytest.raises(ValueError, match="n_threads must be None with backend='jax'"):
        coreals.fit(example(), backend="jax", n_threads=1)
