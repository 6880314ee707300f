"""A reader gives ratings that make sense or an InputError, whatever has happened to the file."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import ROWS, SAME, entries, written

import coreals
from coreals._data.files.titles import read_titles

MATRIX = sp.coo_array(([4.5, 3, 1], ([0, 0, 2], [1, 0, 1])))
FILES = SAME | {
    "Matrix Market": written(lambda stream: scipy.io.mmwrite(stream, MATRIX)),
    "dense Matrix Market": written(lambda stream: scipy.io.mmwrite(stream, MATRIX.toarray())),
    "npz": written(lambda stream: sp.save_npz(stream, MATRIX.tocsr(), compressed=False)),
    "npy": written(lambda stream: np.save(stream, MATRIX.toarray())),
    "lists": "5 1 2 3\n6 2\n7 1 3\n",
    "counted lists": "2 10:3 11:1\n1 10:2\n",
}
WITH_CHECKSUMS = ("gzip", "bzip2", "xz", "zip")
STRAYS = [
    b"\x00",
    b"\xff",
    b"\n",
    b"\r",
    b'"',
    b",",
    b"\\",
    b":",
    b"-",
    b"[",
    b"{",
    b"9" * 30,
    b"e999",
]


@st.composite
def damaged(draw, contents):
    data = contents.encode() if isinstance(contents, str) else contents
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        kind = draw(st.sampled_from(["cut", "drop", "insert", "replace", "repeat"]))
        stray = draw(st.sampled_from(STRAYS) | st.binary(min_size=1, max_size=2))
        data = {
            "cut": data[:at],
            "drop": data[:at] + data[at + len(stray) :],
            "insert": data[:at] + stray + data[at:],
            "replace": data[:at] + stray + data[at + len(stray) :],
            "repeat": data + data[at:],
        }[kind]
    return data


def attempt(read, contents, *reader, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return read(contents, *reader, **options)
        except coreals.InputError:
            return None


@pytest.mark.parametrize("form", FILES)
@settings(max_examples=settings().max_examples * 3 // 5)
@given(data=st.data(), bad_rows=st.sampled_from([None, "skip"]))
def test_ratings(read, form, data, bad_rows):
    ratings = attempt(read, data.draw(damaged(FILES[form])), bad_rows=bad_rows)
    if ratings is not None:
        ratings.matrix.check_format()
        assert np.isfinite(ratings.matrix.data).all()
        assert (len(ratings.user_ids), len(ratings.item_ids)) == ratings.shape


@pytest.mark.parametrize("contents", ["{}", "[{}]", "[[]]", '{"a:7,"b":1}\n{'])
@pytest.mark.parametrize("options", [{}, {"bad_rows": "skip"}, {"layout": "wide"}], ids=str)
def test_a_table_without_columns(read, contents, options):
    assert attempt(read, contents, **options) is None


@pytest.mark.parametrize("form", WITH_CHECKSUMS)
@given(data=st.data())
def test_a_flipped_bit_in_an_archive_changes_no_rating(read, form, data):
    contents = bytearray(FILES[form])
    contents[data.draw(st.integers(10, len(contents) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    ratings = attempt(read, bytes(contents))
    assert ratings is None or entries(ratings) == set(ROWS)


@given(damaged('movieId,title,genres\n1,"Up, Down",A|B\n2,Heat,C\n'))
def test_titles(read, contents):
    titles = attempt(read, contents, read_titles) or {}
    assert all(isinstance(text, str) for pair in titles.items() for text in pair)
