"""Files as other programs and people really write them."""

import json

import openpyxl
import pandas as pd
import pytest
from sample_files import entries, workbook, written

import coreals
from coreals._data.files.titles import read_titles

HEADER = "user,item,rating\n"
MARKET = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 4\n"


@pytest.mark.parametrize(
    ("contents", "options", "expected"),
    [
        ("5 1 2 3\n6 2\n7 1 3\n", {}, {5: [1, 2, 3], 6: [2], 7: [1, 3]}),
        ("3 1 2 3\n1 2\n2 1 3\n", {}, {0: [1, 2, 3], 1: [2], 2: [1, 3]}),
        ("3 1 2 3\n1 2\n2 1 3\n", {"layout": "lists"}, {3: [1, 2, 3], 1: [2], 2: [1, 3]}),
        ("ann,Up,The Fly\nbo,Up\n", {"layout": "lists"}, {"ann": ["Up", "The Fly"], "bo": ["Up"]}),
    ],
)
def test_a_line_for_each_user(read, contents, options, expected):
    ratings = read(contents, **options)
    assert ratings.feedback == "implicit"
    assert entries(ratings) == {(user, item, 1) for user in expected for item in expected[user]}


def test_lists_of_words_and_counts(read):
    assert entries(read("2 10:3 11:1\n1 10:2\n")) == {(0, 10, 3), (0, 11, 1), (1, 10, 2)}
    with pytest.raises(ValueError, match=r"line 2.*but the line has 1 items"):
        read("2 10:3 11:1\n4 10:2\n", layout="counted-lists")


@pytest.mark.parametrize("bad", [",2,3", "1,2,good", "1,2", "1,2,3,4,5", "1,2,inf"])
def test_bad_rows_are_skipped_only_on_request_and_are_counted(read, bad):
    contents = f"{HEADER}1,1,5\n{bad}\n2,1,4\n{bad}\n2,2,1\n"
    with pytest.raises(ValueError, match=r"line 3.*bad_rows='skip'"):
        read(contents)
    with pytest.warns(UserWarning, match=r"\b2 .*line 3") as said:
        assert entries(read(contents, bad_rows="skip")) == {(1, 1, 5), (2, 1, 4), (2, 2, 1)}
    assert len(said) == 1


def test_a_marker_of_no_rating_in_a_long_table(read):
    assert entries(read(HEADER + "1,1,5\n1,2,-1\n", missing=-1)) == {(1, 1, 5)}


def test_one_stray_byte_spoils_only_its_own_id(read):
    rows = "".join(f"zoë{number},amélie,5\n" for number in range(20)).encode()
    with pytest.warns(UserWarning, match="UTF-8"):
        ratings = read(HEADER.encode() + rows + b"ren\xe9,up,3\n")
    assert ratings.item_ids.tolist() == ["amélie", "up"]
    assert "zoë7" in ratings.user_ids


def test_a_first_row_is_kept_despite_one_familiar_word(read):
    assert entries(read("ann,movie,5\nbo,book,3\n")) == {("ann", "movie", 5), ("bo", "book", 3)}


def test_files_that_were_joined_with_their_headers(read):
    assert entries(read(f"{HEADER}1,1,5\n{HEADER}2,1,3\n")) == {(1, 1, 5), (2, 1, 3)}


@pytest.mark.parametrize(
    ("last", "value"), [("3 ", 3), ("1.5D+02\n", 150), ("-2e-1\r\n\r\n", -0.2)]
)
def test_matrix_market_numbers(read, last, value):
    assert read(f"{MARKET}2 2 {last}").matrix.data.tolist() == [4, pytest.approx(value)]


@pytest.mark.parametrize("last", ["2 2 3x\n", "3 2 1\n", "", "2 2 1\n1 2 1\n"])
def test_a_broken_matrix_market_file_is_refused(read, last):
    with pytest.raises(coreals.InputError, match=r"line|entr"):
        read(MARKET + last)


@pytest.mark.parametrize("day", ["31/02/2023", "29/02/2023", "31/04/2023"])
def test_a_day_that_does_not_exist(read, day):
    with pytest.raises(ValueError, match=f"line 3.*{day}"):
        read(f"user,item,rating,date\n1,1,5,28/02/2023\n1,2,3,{day}\n")


def test_backslash_escapes(read):
    contents = HEADER + r'ann,"say \"hi\", a\\b",3' + "\n"
    assert entries(read(contents)) == {("ann", r'say "hi", a\b', 3)}


def test_cells_of_a_workbook_that_hold_no_value(read):
    with pytest.raises(ValueError, match="formula"):
        read(workbook(["user", "a", "b"], ["ann", 1, "=1+2"]), layout="wide")
    with pytest.raises(ValueError, match="#N/A"):
        read(workbook(["user", "item", "rating"], ["ann", "a", 3], ["bo", "#N/A", 4]))


def test_a_workbooks_text_is_not_a_formula(read):
    book = openpyxl.Workbook()
    book.active.append(["user", "item", "rating"])
    book.active.append(["ann", "=1+2", 3])
    book.active["B2"].data_type = "s"
    assert entries(read(written(book.save))) == {("ann", "=1+2", 3)}


@pytest.mark.parametrize("contents", ["id,year,title\n1,1995,Heat\n", "1,1995,Heat\n"])
def test_a_year_is_not_a_title(read, contents):
    assert read(contents, read_titles) == {"1": "Heat"}


def save(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_parquet(path)


def test_parquet_in_subfolders_and_partitions(tmp_path):
    save(tmp_path / "plain/a.parquet", user=[1], item=[1], rating=[5])
    save(tmp_path / "plain/2024/b.parquet", user=[2], item=[2], rating=[3])
    assert entries(coreals.read_ratings(tmp_path / "plain")) == {(1, 1, 5), (2, 2, 3)}
    for user in ("007", "7", "a%2Fb"):
        save(tmp_path / f"hive/user={user}/a.parquet", item=[1], rating=[5])
    assert coreals.read_ratings(tmp_path / "hive").user_ids.tolist() == ["007", "7", "a/b"]


def test_a_delta_table_is_what_its_log_says(tmp_path):
    save(tmp_path / "old.parquet", user=[1], item=[1], rating=[5])
    save(tmp_path / "new.parquet", user=[2], item=[2], rating=[3])
    commits = [
        [{"protocol": {"minReaderVersion": 1}}, {"add": {"path": "old.parquet"}}],
        [{"remove": {"path": "old.parquet"}}, {"add": {"path": "new.parquet"}}],
    ]
    (tmp_path / "_delta_log").mkdir()
    for version, actions in enumerate(commits):
        lines = "\n".join(map(json.dumps, actions))
        (tmp_path / f"_delta_log/{version:020}.json").write_text(lines)
    assert entries(coreals.read_ratings(tmp_path)) == {(2, 2, 3)}
