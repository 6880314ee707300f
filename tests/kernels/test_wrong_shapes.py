"""Given arrays that do not fit together, a kernel refuses them or stays within them.

``make test-checked`` runs this with bounds checks and AddressSanitizer, which show the second.
"""

from dataclasses import fields, replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import coreals
from coreals._kernels import (
    factors,
    half_sweep,
    inverted_file,
    machine,
    neighbours,
    panels,
    ranking,
    regression,
    selection,
    sessions,
    sparse,
    top_items,
    transitions,
)
from coreals._kernels.buffers import aligned, padded
from coreals._model.panels import make_panels
from coreals.backends.contract import example

SET = machine.INSTRUCTION_SET
RNG = np.random.default_rng(0)
MATRIX = sp.csr_array(RNG.random((9, 7)) * (RNG.random((9, 7)) < 0.6))
INDPTR, INDICES, VALUES = MATRIX.indptr.astype("i8"), MATRIX.indices.astype("i4"), MATRIX.data
X = RNG.normal(size=(9, 5))
WIDE = padded(X, machine.lanes(SET, 8), "f8")
LEAST, LAST = selection.thresholds(WIDE, 5, 3, 1)
FLAGS = selection.flag_core(WIDE, LEAST, LAST, None, 1)[0]
ROWS = np.arange(7)
HISTORIES = INDPTR, INDICES, VALUES.astype("f4")
BY_ITEM = sparse.transpose(*HISTORIES, 7, 1)
TABLE = RNG.integers(7, size=(7, 3), dtype="i4"), RNG.random((7, 3), "f4")

SQUARE = INDPTR[:8], INDICES[: INDPTR[7]], HISTORIES[2][: INDPTR[7]]
EVENTS = np.arange(9, dtype="i4") % 7, np.ones(9, "f4"), np.arange(9.0), np.ones(9, "i4")
PRODUCTS = (
    (X[:7], X, np.ones(9), np.ones(7)),
    (X[:7, :1].copy(), np.ones((1, 1)), np.ones(1), np.ones(7)),
)
SCORES = INDPTR, INDICES, VALUES, np.ones(9)
RULE = {"n_anchors": 2, "n_compared": 3, "decay": 0.8, "power": 3, "n_following": 2, "reach": 4}

CALLS = {
    factors.widen: (X, WIDE.copy(), 2),
    factors.rotate: (X, WIDE[:5], X.copy(), SET, 2),
    factors.moments: (WIDE, 5, np.ones(9), FLAGS, SET, 2),
    factors.pair_products: (X, X, ROWS, ROWS, 2),
    factors.squared_norms: (X, 2),
    factors.sparse_product: (INDPTR, INDICES, VALUES, WIDE[:7], WIDE.copy(), SET, 2),
    factors.column_sums: (WIDE, 5, np.ones(9), 2),
    regression.scale_features: (INDPTR, INDICES, VALUES, np.ones(7), VALUES.copy(), 2),
    regression.sweep_map: (
        *(INDPTR, INDICES, VALUES, np.ones(9), np.arange(9, dtype="i4") % 2, np.ones(7)),
        *(X[:7], X[:7], X, np.ones((2, 5)), np.ones(5), 1.5, np.uint32(0), SET, 2),
    ),
    inverted_file.scan_clusters: (
        *(X.astype("i2"), np.ones(9, "f4"), np.array([0, 4, 9]), np.arange(9, dtype="i4")),
        *(np.array([1, 0]), np.ones(5, "i2"), np.ones(9, "u1")),
    ),
    neighbours.sparse_scores: (HISTORIES, *TABLE, True),
    neighbours.pair_scores: (HISTORIES, *TABLE, np.arange(10), np.arange(9) % 7, 2),
    neighbours.core_of_product: (BY_ITEM, HISTORIES, ROWS, 3, 2),
    ranking.best_of_segments: (VALUES, INDPTR, 3, 2),
    panels.item_sizes: (PRODUCTS, ROWS, 2),
    panels.encode: (PRODUCTS, np.ones(2), ROWS.astype("i4"), 2),
    top_items.top_items: (
        *(PRODUCTS, SCORES, np.zeros(9), 0.5, (INDPTR[:-1], INDPTR[1:], INDICES)),
        *(np.ones(7, "u1"), make_panels(PRODUCTS, ROWS, 1)[:7], ROWS[:1], 3, SET),
    ),
    selection.thresholds: (WIDE, 5, 3, 2),
    selection.flag_core: (WIDE, LEAST, LAST, np.arange(9, dtype="i4"), 2),
    selection.flag_lines: (X, 2, 2),
    sessions.following_items: (EVENTS[0], *BY_ITEM[:2], HISTORIES, HISTORIES, RULE, 3, 2),
    transitions.sum_of_products: (((SCORES, SQUARE), (SCORES, SQUARE)), 9, 7),
    transitions.pair_products: (
        *(INDPTR, INDICES, np.ones((len(INDICES), 2), "f4"), SQUARE),
        *(np.arange(10), np.arange(9) % 7, 2),
    ),
    transitions.core_of_transitions: (
        *(BY_ITEM, *EVENTS, np.arange(9), np.full(9, 9), True, 4, ROWS, 3, 2),
    ),
    sparse.is_clean: (INDPTR, INDICES.astype("i8"), VALUES, 7, 2),
    sparse.copy_indices: (INDICES, 2),
    sparse.mean_and_variance: (VALUES, 2),
    sparse.weighted_mean_and_variance: (VALUES, VALUES, 0.5),
    sparse.standardize: (VALUES, 0.5, 2.0, VALUES.copy(), 2),
    sparse.sum_rows: (INDPTR, VALUES, 2),
    sparse.entries_in_columns: (INDICES, np.ones(7, "u1"), 2),
    sparse.count_columns: (INDICES, 7),
    sparse.locate: (INDPTR, INDICES, ROWS, ROWS),
    sparse.group_by_row: (INDICES, INDICES, VALUES, 7),
    sparse.transpose: (INDPTR, INDICES, VALUES, 7, 2),
}


def aligned_copy(array):
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy


def copied(arguments):
    return [aligned_copy(each) if isinstance(each, np.ndarray) else each for each in arguments]


@st.composite
def spoilt(draw, value):
    """Another size or shape, or for positions one that is out of range."""
    if isinstance(value, tuple):
        at = draw(st.integers(0, len(value) - 1))
        return (*value[:at], draw(spoilt(value[at])), *value[at + 1 :])
    if isinstance(value, dict):
        key = draw(st.sampled_from(sorted(value)))
        return value | {key: draw(spoilt(value[key]))}
    if not isinstance(value, np.ndarray):
        return draw(st.sampled_from([-1, 0, 1, value + 1, 64]))
    if value.dtype.kind == "i" and value.itemsize > 2 and draw(st.booleans()):
        changed = aligned_copy(value)
        changed.flat[draw(st.integers(0, value.size - 1))] = draw(st.sampled_from([-2, 10**6]))
        return changed
    shape = list(value.shape)
    axis = draw(st.integers(0, value.ndim - 1))
    shape[axis] = draw(st.sampled_from([0, 1, shape[axis] - 1, shape[axis] + 1, 2 * shape[axis]]))
    return aligned_copy(np.resize(value, shape))


def can_be_spoilt(value):
    return isinstance(value, np.ndarray | tuple) or type(value) is int


def is_refused(kernel, *arguments):
    try:
        kernel(*arguments)
    except ValueError:
        return True
    return False


@pytest.mark.parametrize("kernel", CALLS, ids=lambda kernel: kernel.__name__)
@given(data=st.data())
def test_one_spoilt_argument(kernel, data):
    assert not is_refused(kernel, *copied(CALLS[kernel]))
    arguments = copied(CALLS[kernel])
    at = data.draw(st.sampled_from([i for i, each in enumerate(arguments) if can_be_spoilt(each)]))
    arguments[at] = data.draw(spoilt(arguments[at]))
    is_refused(kernel, *arguments)


@pytest.mark.parametrize(
    ("kernel", "at"),
    [
        (factors.widen, 1),
        (factors.rotate, 1),
        (factors.rotate, 2),
        (factors.moments, 2),
        (factors.moments, 3),
        (factors.pair_products, 3),
        (factors.sparse_product, 4),
        (factors.column_sums, 2),
        (regression.scale_features, 4),
        *((regression.sweep_map, at) for at in range(11)),
        (ranking.best_of_segments, 0),
        (top_items.top_items, 2),
        (top_items.top_items, 5),
        (selection.flag_core, 2),
        (sparse.standardize, 3),
        (sparse.sum_rows, 1),
        (sparse.group_by_row, 2),
        (sparse.transpose, 2),
    ],
)
def test_an_array_that_is_too_short_is_refused(kernel, at):
    arguments = copied(CALLS[kernel])
    arguments[at] = arguments[at][:-1]
    assert is_refused(kernel, *arguments)


@pytest.fixture(
    scope="module",
    params=[
        {"method": "auto", "weights": np.full((30, 28), 2)},
        {"method": "full", "feedback": "implicit"},
        {"method": "core"},
        {"method": "fast-core"},
        {"method": "blev"},
        {"method": "bayes"},
    ],
    ids=lambda options: options["method"],
)
def real_call(request):
    """The arguments of a half-sweep in a real fit."""
    calls, solve = [], half_sweep.solve_rows
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(half_sweep, "solve_rows", lambda *given: calls.append(given) or solve(*given))
        coreals.fit(np.abs(example()), 5, max_iter=1, **request.param)
    return calls[-1]


@given(data=st.data())
def test_a_half_sweep_with_one_spoilt_part(real_call, data):
    *arguments, plan = copied(real_call)
    assert not is_refused(half_sweep.solve_rows, *arguments, plan)
    places = [at for at, each in enumerate(arguments) if each is not None]
    names = [field.name for field in fields(plan) if can_be_spoilt(getattr(plan, field.name))]
    names.remove("seed")
    part = data.draw(st.sampled_from(places + names))
    if part in names:
        plan = replace(plan, **{part: data.draw(spoilt(getattr(plan, part)))})
        is_refused(half_sweep.solve_rows, *arguments, plan)
        return
    shape = arguments[part].shape
    arguments[part] = data.draw(spoilt(arguments[part]))
    is_shorter = len(arguments[part]) < shape[0]
    assert is_refused(half_sweep.solve_rows, *arguments, plan) or not is_shorter
