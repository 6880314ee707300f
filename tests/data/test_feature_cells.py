"""The forms that a cell of features may have, in a fit and in later rows."""

import datetime
import decimal
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import coreals
from coreals._data.features.encoding import read_features
from coreals._data.features.lists import opened
from coreals._data.features.raw import read_raw, read_visitor
from coreals._data.features.words import words
from coreals._data.ids import IdIndex

N = 60
RNG = np.random.default_rng(0)
INDEX = IdIndex("item", N, np.arange(N))
AMOUNTS = np.round(RNG.uniform(5, 4000, N), 2)
COUNTS = RNG.integers(100, 5000, N)
DATES = pd.Timestamp("2001-01-01") + pd.to_timedelta(RNG.integers(0, 5000, N), "D")
TAGS = [RNG.choice(["Action", "Comedy", "Drama", "Kids'"], 1 + i % 3, False) for i in range(N)]
TAGS = [each.tolist() for each in TAGS]
VECTORS = RNG.normal(size=(N, 30)).round(4)


def as_frame(cells):
    return pd.DataFrame({"item": np.arange(N), "x": cells})


def read(source, **types):
    return read_features(source, INDEX, types)


@pytest.fixture
def saved(tmp_path):
    def save(cells, **options):
        as_frame(cells).to_csv(tmp_path / "items.csv", index=False, **options)
        return tmp_path / "items.csv"

    return save


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


SPELLINGS = {
    "thousands": (AMOUNTS, "{:,.2f}".format),
    "whole thousands": (COUNTS, "{:,}".format),
    "dollars": (AMOUNTS, "${:,.2f}".format),
    "a currency code": (AMOUNTS, "USD {:.2f}".format),
    "euros": (AMOUNTS, lambda x: f"{european(x)} €"),
    "thin spaces": (COUNTS, lambda x: f"{x:,}".replace(",", "\N{NARROW NO-BREAK SPACE}")),
    "apostrophes": (AMOUNTS, lambda x: f"{x:,.2f}".replace(",", "'")),
    "lakhs": (100_000 + COUNTS, lambda x: f"₹1,{str(x)[1:3]},{str(x)[3:]}"),
    "a unit": (COUNTS, "{} min".format),
    "a unit in the plural": (COUNTS % 4, lambda x: "1 Season" if x == 1 else f"{x} Seasons"),
    "percent": (AMOUNTS, "{}%".format),
    "ISO dates": (DATES, "{:%Y-%m-%d}".format),
    "the day first": (DATES, "{:%d/%m/%Y}".format),
    "the month first": (DATES, "{:%m/%d/%Y}".format),
    "named months": (DATES, "{:%B %d, %Y}".format),
    "Python's lists": (TAGS, repr),
    "NumPy's text in lists": (TAGS, lambda tags: repr(list(np.array(tags)))),
    "NumPy's arrays of text": (TAGS, lambda tags: str(np.array(tags))),
    "JSON lists": (TAGS, json.dumps),
    "lists without quotes": (TAGS, lambda tags: f"[{', '.join(tags)}]"),
    "PostgreSQL's arrays": (TAGS, lambda tags: "{" + ",".join(tags) + "}"),
    "nested lists": (TAGS, lambda tags: repr([tags])),
    "records": (TAGS, lambda tags: json.dumps([{"id": len(t), "name": t} for t in tags])),
    "counts by tag": (TAGS, lambda tags: repr(dict.fromkeys(tags, 7))),
    **{f"tags with {mark!r}": (TAGS, mark.join) for mark in ("|", "; ", ", ", "/", "、")},
    "vectors": (VECTORS.tolist(), repr),
    "NumPy's vectors": (VECTORS.tolist(), lambda vector: str(np.array(vector))),
    "tensors": (VECTORS.tolist(), "tensor({})".format),
    "bare vectors": (VECTORS.tolist(), lambda vector: " ".join(map(str, vector))),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_cell_as_text_is_what_it_spells_in_the_fit_and_later(name, saved):
    values, spelt = SPELLINGS[name]
    texts = list(map(spelt, values))
    expected = read(as_frame(values)).matrix.toarray()
    features = read(saved(texts))
    assert_allclose(features.matrix.toarray(), expected, atol=1e-6)
    later = read_raw(saved(texts), INDEX, features.encoding.types_for_reading, is_later=True)
    assert_allclose(features.encoding.encode(later).toarray(), expected, atol=1e-6)
    for row in range(0, N, 4):  # one cell alone cannot show the decimal mark or the order of a date
        for cell in (texts[row], values[row]):
            visitor = features.encoding.encode(read_visitor({"x": cell}, "item"))
            assert_allclose(visitor.toarray()[0], expected[row], atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (DATES.date, DATES),
        ([decimal.Decimal(str(each)) for each in AMOUNTS], AMOUNTS),
        (pd.to_timedelta(COUNTS, "s"), COUNTS),
        ([datetime.timedelta(minutes=int(each)) for each in COUNTS], COUNTS),
        (pd.array(COUNTS, "Int64"), COUNTS),
    ],
)
def test_quantities_of_other_types_are_numbers(cells, numbers):
    found, expected = (read(as_frame(each)).matrix.toarray() for each in (cells, numbers))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "type", "message"),
    [
        ([f"{c // 60} h {c % 60} min" for c in COUNTS // 50], "category", "may be quantities"),
        ([",".join(str(101 + len(t) * 7 % 9) for t in tags) for tags in TAGS], "tags", "numbered"),
        ([f"{c:,} €".replace(",", ".") for c in COUNTS], "number", "which was read as"),
        ([f"{c % 50:05}" for c in COUNTS], "category", "leading zeros"),
        ([f"[0.1 0.{c} ... 0.3]" for c in COUNTS], "ignore", "cut short"),
        ([json.dumps([{"k": t} for t in tags]) for tags in TAGS], "tags", "without a name"),
        ([f"0{1 + c % 9}/1{c % 3}/2020" for c in COUNTS], "number", "with the month first"),
    ],
)
def test_a_doubt_is_said_once_with_the_entry_that_settles_it(cells, type, message, saved):
    path = saved(cells)
    pd.read_csv(path, dtype=str).assign(other=np.arange(N) % 2).to_csv(path, index=False)
    with pytest.warns(UserWarning, match=message) as said:
        model = coreals.fit(np.ones((3, N)) + np.eye(3, N), 1, item_features=path, max_iter=1)
    (warning,) = said
    assert f"feature_types={{'x': '{type}'}}" in str(warning.message)
    assert read(path, x=type).encoding.types == model.feature_types["item"]


def test_words_among_numbers_are_gaps_in_later_rows_too(saved):
    with pytest.warns(UserWarning, match="'Demo' and the like, taken as a gap in 2 rows"):
        encoding = read(saved(["Free", "Demo", *AMOUNTS[2:]])).encoding
    assert encoding.encode(read_visitor({"x": "Free"}, None)).nnz == 0
    with pytest.raises(coreals.InputError, match="must hold numbers; got 'Dear'"):
        encoding.encode(read_visitor({"x": "Dear"}, None))


def test_later_rows_in_another_unit_are_pointed_out(saved):
    encoding = read(saved([f"{each} kg" for each in COUNTS])).encoding
    with pytest.raises(coreals.InputError, match="numbers in 'kg'; got '500 g'"):
        encoding.encode(read_visitor({"x": "500 g"}, None))
    for fitted, cell, wanted in ((COUNTS, "1.2k", "numbers"), (DATES, 2008, "dates")):
        with pytest.raises(coreals.InputError, match=f"must hold {wanted}"):
            read(as_frame(fitted)).encoding.encode(read_visitor({"x": cell}, None))
    with pytest.warns(UserWarning, match="check their unit"):
        read(as_frame(DATES)).encoding.encode(read_visitor({"x": 1.2e12}, None))


@pytest.mark.parametrize(
    ("cells", "type"),
    [
        (["2D", "3D"] * 30, "category"),
        (["18-24", "25-34"] * 30, "category"),
        ([f"Road {i % 7}, The ({1950 + i})" for i in range(N)], "text"),
        (["(no genres listed)", "Action|Drama"] * 30, "tags"),
        ([f"Writer{i // 2}" + ", Writer0" * (i % 8 == 7) for i in range(N)], "tags"),
        ([[i % 5, 7 + i % 3] for i in range(N)], "tags"),
        ([[i % 2, 0, 1] for i in range(N)], "number"),
        ([f"关于{'爱情' if i % 2 else '战争'}的故事{chr(0x4E00 + i)}" for i in range(N)], "text"),
    ],
)
def test_what_only_looks_like_another_type_is_not_taken_for_it(cells, type, saved):
    assert read(saved(cells)).encoding.types == {"x": type}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("दिल की कहानी", ["दिल", "की", "कहानी"]),
        ("İstanbul Cafe\u0301", ["istanbul", "café"]),
        ("爱情故事 DVD版", ["爱情", "情故", "故事", "dvd", "版"]),
    ],
)
def test_words_stay_whole_in_any_script(text, expected):
    assert words(text) == expected


@given(st.lists(st.text(min_size=1), max_size=4), st.sampled_from([repr, json.dumps]))
def test_any_list_of_text_comes_back_from_its_spelling(tags, spelt):
    assert opened(spelt(tags)) == tags


def test_a_long_code_keeps_its_digits(tmp_path):
    codes = 2 * 10**18 + np.arange(N) % 2
    pd.DataFrame({"item": range(N), "brand_id": codes}).to_csv(tmp_path / "f.csv", index=False)
    assert read(tmp_path / "f.csv").encoding.columns[0].terms == tuple(map(str, codes[:2]))


def test_bins_are_categories():
    assert read(as_frame(pd.cut(AMOUNTS, 3))).encoding.columns[0].width == 3
