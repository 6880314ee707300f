import copy
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import coreals
from coreals._data import matrices

rng = np.random.default_rng(0)
STARS = np.where(rng.random((12, 9)) < 0.6, rng.integers(0, 6, (12, 9)), np.nan)  # zeros too
CELLS = np.nonzero(~np.isnan(STARS))
CLEAN = sp.csr_matrix((STARS[CELLS], CELLS), STARS.shape)


def with_parts(change):
    matrix = sp.csr_array(CLEAN, copy=True)
    matrix.data, matrix.indices, matrix.indptr = map(
        change, (matrix.data, matrix.indices, matrix.indptr)
    )
    return matrix


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unsorted():
    order = np.lexsort((-CELLS[1], CELLS[0]))
    return sp.csr_array((CLEAN.data[order], CLEAN.indices[order], CLEAN.indptr), CLEAN.shape)


FORMS = {
    "csr_array": lambda: sp.csr_array(CLEAN),
    "csc": CLEAN.tocsc,
    "coo": CLEAN.tocoo,
    "shuffled coo": lambda: sp.coo_array((CLEAN.data[::-1], [c[::-1] for c in CELLS]), CLEAN.shape),
    "lil": CLEAN.tolil,
    "dok": CLEAN.todok,
    "bsr": lambda: CLEAN.tobsr((1, 1)),
    "unsorted": unsorted,
    "64-bit": lambda: with_parts(lambda a: a.astype(np.int64) if a.dtype.kind == "i" else a),
    "read-only": lambda: with_parts(read_only),
    "strided": lambda: with_parts(lambda a: np.repeat(a, 2)[::2]),
    "integer": lambda: CLEAN.astype(np.int8),
    "float32": lambda: CLEAN.astype(np.float32),
    "dense": STARS.copy,
    "lists": STARS.tolist,
    "dense read-only": lambda: read_only(STARS),
    "dense strided": lambda: np.repeat(STARS, 2, axis=1)[:, ::2],
    "fortran": lambda: np.asfortranarray(STARS),
    "big-endian": lambda: STARS.astype(">f8"),
    "float16": lambda: STARS.astype(np.float16),
    "masked": lambda: np.ma.array(np.nan_to_num(STARS, nan=99).astype(int), mask=np.isnan(STARS)),
    "masked over inf": lambda: np.ma.masked_invalid(np.nan_to_num(STARS, nan=np.inf)),
    "Ratings": lambda: coreals.Ratings(CLEAN.copy()),
}


def contents(source):
    source = getattr(source, "matrix", source)
    if not sp.issparse(source):
        return [np.array(source)]
    if source.format in ("csr", "csc"):
        return [source.data.copy(), source.indices.copy(), source.indptr.copy()]
    return [source.toarray()]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_model_and_is_unchanged(form, dtype):
    source = FORMS[form]()
    before = contents(source)
    model, expected = (coreals.fit(R, 3, dtype=dtype) for R in (source, CLEAN))
    assert_array_equal(model.user_factors, expected.user_factors)
    for was, now in zip(before, contents(source), strict=True):
        assert_array_equal(was, now)


def test_the_input_stays_writable_and_the_model_does_not_follow_it():
    matrix = sp.csr_array(CLEAN, dtype=np.float32, copy=True)
    model = coreals.fit(matrix, 3)
    before = model.recommend(0)
    matrix.data[:], matrix.indices[:] = 0, 0
    assert_array_equal(model.recommend(0), before)


def test_memory_mapped(tmp_path):
    np.save(tmp_path / "r.npy", STARS)
    model = coreals.fit(np.load(tmp_path / "r.npy", mmap_mode="r"), 3)
    assert_array_equal(model.item_factors, coreals.fit(CLEAN, 3).item_factors)


def test_booleans_are_zeros_and_ones():
    liked = STARS > 2
    first, second = (coreals.fit(R, 2, feedback="explicit") for R in (liked, 1.0 * liked))
    assert_array_equal(first.item_bias, second.item_bias)


def test_stored_zeros_are_ratings():
    assert len(coreals.Ratings(CLEAN)) == len(CELLS[0]) > CLEAN.count_nonzero()
    diagonals = sp.dia_array(([[1, 0, 3], [9, 0, 5]], [0, 1]), shape=(3, 3))
    ratings = coreals.Ratings(diagonals)
    assert len(ratings) == 5
    assert_array_equal(ratings.matrix.toarray(), diagonals.toarray())


RULES = {"last": lambda v: v[-1], "first": lambda v: v[0], "sum": sum, "mean": np.mean}
entries = st.tuples(st.integers(0, 6), st.integers(0, 3), st.integers(-100, 100))


@given(st.lists(entries, min_size=1, max_size=40), st.sampled_from([None, *RULES]), st.data())
def test_repeated_pairs(triples, rule, data):
    rows, columns, values = (np.array(part) for part in zip(*triples, strict=True))
    values = values.astype(np.int8)  # a sum must not wrap around
    form = data.draw(st.sampled_from(["coo", "csr", "csc"]))
    if form == "coo":
        source = sp.coo_array((values, (rows, columns)), (8, 4))
    else:
        major, minor, size = (rows, columns, 8) if form == "csr" else (columns, rows, 4)
        order, indptr = np.argsort(major, kind="stable"), np.bincount(major + 1, minlength=size + 1)
        source = getattr(sp, f"{form}_array")(
            (values[order], minor[order], indptr.cumsum()), (8, 4)
        )
    groups = {}
    for row, column, value in triples:
        groups.setdefault((row, column), []).append(value)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        patch.setattr(matrices, "_BLOCK", 7)
        warnings.simplefilter("always")
        found = coreals.Ratings(source, duplicates=rule).matrix
    assert found.nnz == len(groups)
    for pair, group in groups.items():
        assert found[pair] == pytest.approx(RULES[rule or "last"](group))
    repeats = len(triples) - len(groups)
    expected = [f"{repeats} ratings repeat"] if repeats and rule is None else []
    assert [" ".join(str(w.message).split()[:3]) for w in caught] == expected


def test_fit_warns_of_repeats_at_the_callers_line_or_refuses_them():
    source = sp.coo_array(([1.0, 5.0, 2.0], ([0, 0, 1], [1, 1, 0])))
    with pytest.warns(UserWarning, match="1 ratings repeat") as caught:
        assert coreals.fit(source, 1).global_mean == 3.5
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="row 0, column 1 is rated more than once"):
        coreals.fit(source, 1, duplicates="error")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([[1, np.inf]], "finite; got inf at row 0, column 1"),
        (sp.csr_array([[0, 0], [np.nan, 1]]), "got nan at row 1, column 0"),
        (np.full((3, 3), np.nan), "at least one rating"),
        (sp.csr_array((3, 3)), "at least one rating"),
        (np.empty((0, 4)), "at least one rating"),
        ([1, 2, 3], r"users by items; got shape \(3,\)"),
        (np.ones((2, 2, 2)), "users by items"),
        (None, "users by items"),
        ([["a", "b"]], "real numbers"),
        (sp.csr_array([[1j]]), "real numbers"),
        (sp.coo_array(([1.0], ([0], [2**31])), (1, 2**31 + 1)), "at most 2,147,483,647"),
    ],
)
def test_bad_ratings_are_named(source, message):
    with pytest.raises(ValueError, match=message):
        coreals.fit(source)


@pytest.mark.parametrize("wrap", [lambda m: m, coreals.Ratings])
@pytest.mark.parametrize(("part", "value"), [("indices", 99), ("indices", -1), ("indptr", 10**6)])
def test_a_corrupt_matrix_does_not_reach_compiled_code(wrap, part, value):
    source = wrap(copy.deepcopy(CLEAN))
    getattr(getattr(source, "matrix", source), part)[3] = value
    with pytest.raises(ValueError, match="corrupt"):
        coreals.fit(source)


@pytest.mark.parametrize(
    ("ids", "message"), [(["a"], "hold 2"), ([1, 1], "distinct"), (["a", None], "or strings")]
)
def test_bad_ids_are_named(ids, message):
    with pytest.raises(ValueError, match=f"user_ids must .*{message}"):
        coreals.Ratings(np.eye(2), user_ids=ids)
