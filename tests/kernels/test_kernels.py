import mmap
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._kernels import factors, half_sweep, inverted_file, machine, selection, sparse
from coreals._kernels.buffers import padded
from coreals._kernels.plan import Plan
from coreals.backends import Rows, Side, Step, get_backend
from coreals.backends import _oracle as oracle

dtypes = st.sampled_from(["float32", "float64"])
instruction_sets = st.sampled_from(machine.INSTRUCTION_SETS)


@st.composite
def matrices(draw, most_rows=700):
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    shape = draw(st.integers(1, most_rows)), draw(st.integers(1, 40) | st.integers(190, 200))
    tied = draw(st.booleans())
    return (rng.integers(-3, 4, shape) if tied else rng.normal(size=shape)).astype(draw(dtypes))


def flags_of(x, rank, s):
    return selection.flag_core(x, *selection.thresholds(x, rank, s, 2), None, 2)[0]


@given(matrices(), st.sampled_from([0.01, 0.29, 0.5, 1.0]))
def test_flags_are_the_core_elements(x, rate):
    s = int(coreals.backends.sketch_size(rate, len(x)))
    flags = flags_of(x, x.shape[1], s)[:, : x.shape[1]]
    assert (flags.sum(axis=0) == s).all()
    assert_array_equal(x * flags, oracle.core_elements(x, rate))


@given(matrices(), instruction_sets)
def test_moments_and_rotation(x, instruction_set):
    rng, (n, rank) = np.random.default_rng(0), x.shape
    lanes = machine.lanes(instruction_set, x.itemsize)
    wide, weights = padded(x, lanes, x.dtype), rng.random(n).astype(x.dtype)
    flags = flags_of(wide, rank, (n + 2) // 3)
    whole, tolerance = np.c_[x, np.ones(n)], 100 * n * np.finfo(x.dtype).eps
    for given_flags, left in ((None, whole), (flags, np.c_[x * flags[:, :rank], np.ones(n)])):
        found = factors.moments(wide, rank, weights, given_flags, instruction_set, 2)
        assert_allclose(found, left.T @ (weights[:, None] * whole), atol=tolerance)
    matrix, out = rng.normal(size=(rank, rank)), np.empty_like(x)
    factors.rotate(x, padded(matrix, lanes, x.dtype), out, instruction_set, 2)
    assert_allclose(out, x @ matrix, atol=25 * max(rank, 40) * np.finfo(x.dtype).eps)


@given(matrices(), st.integers(1, 5))
def test_transpose(x, n_threads):
    matrix = sp.csr_array(x)
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
    expected = matrix.T.tocsr()
    found = sparse.transpose(*parts, x.shape[1], n_threads)
    for ours, theirs in zip(found, (expected.indptr, expected.indices, expected.data), strict=True):
        assert_array_equal(ours, theirs)


@given(matrices(), st.integers(1, 9))
def test_a_scan_scores_the_eligible_items_of_its_clusters(x, n_clusters):
    rng, n = np.random.default_rng(0), len(x)
    codes = (32_000 * x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9)).astype(np.int16)
    lengths, items = rng.random(n, np.float32), rng.permutation(n).astype(np.int32)
    cluster_of_row, eligible = np.sort(rng.integers(n_clusters, size=n)), rng.random(n) < 0.7
    starts = np.searchsorted(cluster_of_row, np.arange(n_clusters + 1))
    probed = np.arange(0, n_clusters, 2)
    found, scores = inverted_file.scan_clusters(
        codes, lengths, starts, items, probed, codes[0], eligible.view(np.uint8)
    )
    expected = np.where(eligible[items], lengths * (codes @ codes[0].astype(float)), -np.inf)
    assert_array_equal(found, items[cluster_of_row % 2 == 0])
    assert_allclose(scores, expected[cluster_of_row % 2 == 0], rtol=1e-6)


def test_variance_survives_a_large_mean():
    values = 1e9 + np.random.default_rng(0).normal(size=200_003)
    assert_allclose(sparse.mean_and_variance(values, 3), (values.mean(), values.var()), rtol=1e-9)


@pytest.mark.parametrize("method", ["full", "core", "fast-core"])
@given(start=matrices(300), biases=st.booleans())
def test_a_float32_half_sweep_matches_the_oracle(variant, method, start, biases):
    start, (n, rank) = start.astype(np.float32), start.shape
    rng = np.random.default_rng(n)
    matrix = sp.csr_array(rng.normal(size=(3, n)).astype(np.float32))
    rows = Rows(matrix.indptr.astype(np.int64), matrix.indices, matrix.data, np.full(n, 3))
    fixed = Side(start, rng.normal(size=n).astype(np.float32) if biases else None)
    solved = Side(np.zeros((3, rank), np.float32), np.zeros(3, np.float32) if biases else None)
    rate = None if method == "full" else 0.29
    config = coreals.Config(rank=rank, method=method, rate=rate, biases=biases, n_threads=2)
    step = Step(fixed=fixed, solved=solved, penalty=np.full(3, 3.0 * n), bias_penalty=5)
    get_backend(variant).prepare(rows, config)(step)
    expected, _ = oracle.half_sweep(
        matrix.toarray().astype(float), start.astype(float), fixed.bias, method, rate, 3.0
    )
    assert_allclose(solved.factors, expected, atol=1e-5)


def untouched(shape, dtype):
    """Zeros that take memory only where they are written."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | getattr(mmap, "MAP_NORESERVE", 0x4000)
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(mmap.mmap(-1, size, flags), dtype).reshape(shape)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lends 35 GB that it does not have")
@pytest.mark.parametrize("method", ["full", "core", "fast-core"])
def test_offsets_beyond_31_bits(method):
    """The last of 2^25 rows of rank 64 or more, with ratings stored after entry 2^31."""
    rng, rank, n, far = np.random.default_rng(0), 64, 100, 2**25 + 128
    indptr, penalty = untouched(far + 1, np.int64), untouched(far, np.float64)
    indptr[:] = 2**31
    indptr[-1] += n
    penalty[-1] = 2.0 * n
    indices, values = untouched(2**31 + n, np.int32), untouched(2**31 + n, np.float32)
    indices[-n:], values[-n:] = np.arange(far - n, far), rng.normal(size=n)
    fixed, solved = untouched((far, rank), np.float32), untouched((far, rank), np.float32)
    fixed[-n:] = rng.normal(size=(n, rank))
    codes, sizes = untouched((far, rank), np.int8), untouched(far, np.int64)
    if method == "fast-core":
        codes[-n:] = oracle.core_elements(fixed[-n:], 0.2) != 0
    sizes[-1] = 20
    plan = Plan(
        method="flagged" if method == "fast-core" else method,
        instruction_set=machine.INSTRUCTION_SET,
        n_threads=2,
        chunks=np.array([[far - 1, far]]),
        longest_sketched=n,
        penalty=penalty,
        bias_penalty=5,
        posv_from=999,
        gesv_from=999,
        sizes=sizes,
        codes=codes,
    )
    half_sweep.solve_rows(indptr, indices, values, None, fixed, None, solved, None, plan)
    expected, _ = oracle.half_sweep(values[None, -n:], fixed[-n:], None, method, 0.2, 2.0)
    assert_allclose(solved[-1:], expected, atol=1e-5)
    product = factors.pair_products(fixed, solved, np.array([far - 1]), np.array([far - 1]), 1)
    assert_allclose(product, fixed[-1] @ solved[-1], atol=1e-5)
