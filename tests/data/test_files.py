import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse as sp
from benchmarks import workloads
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sample_files import FRAME, ROWS, SAME, entries, text, workbook, written, zipped

import coreals
from coreals._data.files.titles import read_titles


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_result(read, form):
    ratings = read(SAME[form])
    assert entries(ratings) == set(ROWS)
    assert (ratings.user_ids.tolist(), ratings.item_ids.tolist()) == ([7, 21], [13, 120])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.astype({"userId": "category", "movieId": float}),
        FRAME.set_index(["userId", "movieId"]),
        FRAME.set_axis(range(4), axis=1),
        FRAME.assign(timestamp=pd.to_datetime(FRAME.timestamp, unit="s", utc=True)),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        pa.table(FRAME),
    ],
)
def test_every_frame_gives_it_too(frame):
    assert entries(coreals.Ratings.from_frame(frame)) == set(ROWS)


def test_a_frames_text_stays_text_and_its_weights_follow():
    frame = pl.DataFrame({"user": ["7", " 7"], "item": ["b", "a"], "rating": [1, 2], "w": [3, 4]})
    for weight in ("w", [3, 4]):
        ratings = coreals.Ratings.from_frame(
            frame.with_columns(pl.col("item").cast(pl.Categorical)), weight=weight
        )
        assert (ratings.user_ids.tolist(), ratings.weights.tolist()) == ([" 7", "7"], [4, 3])
    with pytest.raises(ValueError, match=r"row 1 .* the user in column 'userId' is missing"):
        coreals.fit(FRAME.assign(userId=["a", None, "b"]))
    with pytest.raises(ValueError, match="both a number and the same number as text"):
        coreals.fit(FRAME.assign(userId=[7, "7", 8]))


ids = st.sampled_from(
    [
        "007",
        "7",
        "NA",
        "null",
        "9007199254740993",
        "1e3",
        "é",
        "a b",
        'say "hi"',
        "a,b;c",
        "0x1F",
        "=1",
    ]
)


@given(
    st.dictionaries(st.tuples(ids, ids), st.integers(-40, 40), min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_ids_stay_as_typed(read, cells, sep, encoding):
    stream, rows = io.StringIO(), [(*pair, value / 4) for pair, value in cells.items()]
    csv.writer(stream, delimiter=sep).writerows([("user", "item", "rating"), *rows])
    found = entries(read(stream.getvalue().encode(encoding)))
    assert {(str(user), str(item), value) for user, item, value in found} == set(rows)


def test_latin_1_with_escaped_quotes_and_decimal_commas(read):
    contents = '"User-ID";"ISBN";"Book-Rating"\n"12";"004512345X";"7,5"\n"13";"é \\"x\\"";"3"\n'
    expected = {(12, "004512345X", 7.5), (13, 'é "x"', 3)}
    with pytest.warns(UserWarning, match="read as Western"):
        assert entries(read(contents.encode("latin-1"))) == expected
    assert entries(read(contents.encode("cp850"), encoding="cp850")) == expected


def test_two_columns_are_events_and_the_latest_rating_wins(read):
    events = read("a\tx\nb\tx\na\tx\n")
    assert (entries(events), events.feedback) == ({("a", "x", 2), ("b", "x", 1)}, "implicit")
    with pytest.warns(UserWarning, match="1 ratings repeat"):
        assert entries(read("1,1,5,30\n2,1,4,20\n1,1,3,10\n")) == {(1, 1, 5, 30), (2, 1, 4, 20)}


def test_wide_tables(read):
    named = read("user,a,b\nann,1,\nbo,,2.5\n", layout="wide")
    assert entries(named) == {("ann", "a", 1), ("bo", "b", 2.5)}
    counted = read("1,4,99.00\n2,-1,0\n", layout="wide", missing=99, skip_columns=1)
    assert entries(counted) == {(0, 0, 4), (1, 0, -1), (1, 1, 0)}


def test_saved_matrices(read):
    matrix, expected = sp.coo_array(([4.5, 0], ([0, 2], [1, 0]))), {(0, 1, 4.5), (2, 0, 0)}
    dense = np.array([[np.nan, 4.5], [np.nan, np.nan], [0, np.nan]])
    for write, saved in (
        (scipy.io.mmwrite, matrix),
        (sp.save_npz, matrix),
        (np.save, dense),
        (np.savez, dense),
    ):
        assert entries(read(written(lambda stream, w=write, s=saved: w(stream, s)))) == expected


def test_folders(tmp_path):
    for name, contents in {
        "a/mv_1.txt": b"120:\n7,4.5,2005-01-31\n21,1,2005-08-05\n",
        "a/mv_2.txt": b"13:\r\n7,3,2005-02-01",
        "b/0.parquet": written(FRAME[:1].to_parquet),
        "b/1.parquet": written(FRAME[1:].to_parquet),
        "b/_SUCCESS": b"",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(contents)
    assert (
        entries(coreals.read_ratings(tmp_path / "a"))
        == entries(coreals.read_ratings(tmp_path / "b"))
        == set(ROWS)
    )
    (tmp_path / "a/mv_2.txt").write_text("13:\n7,3,2005-02-01\n8,x,2005-02-01\n")
    with pytest.raises(ValueError, match=r"mv_2\.txt line 3"):
        coreals.read_ratings(tmp_path / "a")


@pytest.mark.parametrize(
    ("contents", "message", "settled_by"),
    [
        (
            "a,b,c\n1,2,3\n",
            "'a', 'b', 'c'; name them with user=",
            {"user": "a", "item": 1, "value": "C"},
        ),
        ("user,item,x\n1,2,3\n", "name it with value=", {"value": "x"}),
        ("user,item,score,stars\n1,2,3,4\n", "'score' or column 'stars'", {"value": "score"}),
        ("1,2,3,4,5\n", "5 columns and no header", {"user": 0, "item": 1, "value": 2}),
        ("1,2,3,01/02/2024\n", "line 1.*reads two ways; pass dayfirst=", {"dayfirst": True}),
        ("1,2,3,soon\n", "time=False", {"time": False}),
        ("1;2;3.000\n", "thousands separator", {"decimal": "."}),
        (
            zipped(a_csv="1,2,3", b_csv=""),
            "'a.csv', 'b.csv'; choose one with member=",
            {"member": "a.csv"},
        ),
        (workbook([1, 2, 3], second=True), "choose one with sheet=", {"sheet": "Sheet"}),
        ("1~2~3\n", "pass sep=", {"sep": "~"}),
    ],
    ids=range(10),
)
def test_an_ambiguity_names_the_option_that_settles_it(read, contents, message, settled_by):
    with pytest.raises(ValueError, match=message):
        read(contents)
    assert {entry[:3] for entry in entries(read(contents, **settled_by))} == {(1, 2, 3)}


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (
            text() + "\n\n8,9,good,1\n",
            {},
            "line 7: the value in column 'rating' is 'good', not a number",
        ),
        (text() + "8,9,nan,1\n", {}, "line 5.* not a finite number"),
        (text() + "8,9,,1\n", {}, "line 5.* is missing"),
        (text() + ",9,3,1\n", {}, "line 5: the user .* is missing"),
        (text() + "8,9\n", {}, "line 5 has 2 fields, but the table has 4"),
        ("8,9\n" + text(header=None), {}, "line 1 has 2 fields"),
        ("8,9,x,1\n" + text(header=None), {}, "line 1.* not a number"),
        (
            'user,item,rating,note\n1,2,3,"open\n1,3,3,x\n1,4,3,y\n',
            {},
            "line 2 has a quote that does not close",
        ),
        ('{"user": 1, "item": 2}\n\n{"user": 1,\n', {}, "line 3 is not a JSON object"),
        (
            json.dumps({"user": 1, "item": 2}) + '\n{"user": 2}',
            {},
            "line 2: the item .* is missing",
        ),
        ("1,2,1500000000\n", {}, "looks like times"),
        ("", {}, "it is empty"),
        ("user,item,rating\n", {}, "there are no ratings"),
        (text() + "x" * (2**20 + 1), {}, "line 5 is longer than the limit"),
        (gzip.compress(bytes(10**6)), {"max_bytes": 10**4}, "unpacks to more than 10,000 bytes"),
        (zipped(a="1" * 10**6), {"max_bytes": 10**4}, "unpacks to more than 10,000 bytes"),
        (gzip.compress(text().encode())[:-9], {}, "cannot be unpacked"),
        (written(lambda stream: np.save(stream, np.array([None]))), {}, "allow_pickle"),
        (bytes(range(256)), {}, "neither text nor"),
        (text(), {"skip_columns": 1}, "skip_columns must be None"),
        (SAME["Parquet"], {"sep": ","}, "sep must be None for Parquet"),
        (text(), {"user": "who"}, "user must be the name or the position"),
    ],
    ids=range(22),
)
def test_a_bad_file_is_an_error_that_says_where(read, contents, options, message):
    with pytest.raises(ValueError, match=message):
        read(contents, **options)


@pytest.mark.parametrize(
    "contents",
    [
        'movieId,title,genres\n1,"Up, Down",A|B\n02,Heat,C\n',
        "1::Up, Down::A|B\n02::Heat::C\n",
        "name;id\nUp, Down;1\nHeat;02\n",
    ],
)
def test_titles(read, contents):
    assert read(contents, read_titles) == {"1": "Up, Down", "02": "Heat"}


@pytest.mark.parametrize(
    ("name", "options", "reader"),
    [
        ("ml-latest-small/ratings.csv", {}, workloads.read_movielens),
        ("lastfm-2k/user_artists.dat", {}, workloads.read_lastfm),
        (
            "jester/jester-data-1.zip",
            {"layout": "wide", "missing": 99, "skip_columns": 1},
            workloads.read_jester,
        ),
    ],
)
def test_real_files_match_numpys_reading(real, name, options, reader):
    expected, found = (
        real(reader).tocsr(),
        coreals.read_ratings(workloads.DATA / name, **options).matrix,
    )
    for part in ("indptr", "indices", "data"):
        assert_array_equal(getattr(found, part), getattr(expected, part))


def test_an_id_that_arrow_would_read_as_hexadecimal_stays_text(tmp_path):
    (tmp_path / "r.csv").write_text("user,item,rating\n0xFFFFF,1,5\n1048575,1,4\n")
    assert coreals.read_ratings(tmp_path / "r.csv").user_ids.tolist() == ["0xFFFFF", "1048575"]
