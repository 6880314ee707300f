"""Reading and encoding features."""

import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.feature_extraction.text import TfidfTransformer

import coreals
from coreals._data.features.encoding import read_features
from coreals._data.ids import IdIndex

N = 24
TABLE = pd.DataFrame(
    {
        "title": [f"The {['red', 'blue', 'old'][i % 3]} house number {i}" for i in range(N)],
        "movieId": np.arange(N)[::-1],
        "genres": ["Action|Comedy", "Drama", None, "Comedy"] * 6,
        "cast": ["Ann Lee, Bo", "Bo, Cy", "Cy"] * 8,
        "year": [1990, 2000, np.nan, 2020] * 6,
        "country": ["United States", "France"] * 12,
    }
)
TYPES = {"title": "text", "genres": "tags", "cast": "tags", "year": "number", "country": "category"}
R = np.random.default_rng(0).integers(1, 6, (10, N)).astype(float)


def read(source, **types):
    return read_features(source, IdIndex("item", N, np.arange(N)), types)


def written(path, write):
    write(path)
    return path


FORMS = {
    "polars": lambda _: pl.from_pandas(TABLE),
    "arrow": lambda _: pa.Table.from_pandas(TABLE),
    "dict": lambda _: TABLE.to_dict("list"),
    "index": lambda _: TABLE.set_index("movieId"),
    "nameless index": lambda _: TABLE.set_index("movieId").rename_axis(None),
    "categories": lambda _: TABLE.astype({"country": "category"}),
    "lists": lambda _: TABLE.assign(genres=TABLE["genres"].str.split("|")),
    "csv": lambda path: written(path, lambda p: TABLE.to_csv(p, index=False)),
    "csv with an index": lambda path: written(path, TABLE.to_csv),
    "utf-16 tabs": lambda path: written(
        path, lambda p: TABLE.to_csv(p, sep="\t", index=False, encoding="utf-16", na_rep="NA")
    ),
    "gzip": lambda path: written(
        path, lambda p: p.write_bytes(gzip.compress(TABLE.to_csv(index=False).encode()))
    ),
    "parquet": lambda path: written(path, TABLE.to_parquet),
    "json lines": lambda path: written(
        path, lambda p: TABLE.to_json(p, orient="records", lines=True)
    ),
    **{
        f"json by {orient}": lambda path, orient=orient: written(
            path, lambda p: TABLE.to_json(p, orient=orient)
        )
        for orient in ("columns", "records", "split", "table")
    },
    "json by id": lambda path: written(
        path, lambda p: TABLE.set_index("movieId").to_json(p, orient="index")
    ),
    "mapping by id": lambda _: TABLE.set_index("movieId").to_dict("index"),
    "mapping by column": lambda _: TABLE.set_index("movieId").to_dict(),
    "parquet with a range": lambda path: written(
        path, TABLE.drop(columns="movieId").set_axis(pd.RangeIndex(N - 1, -1, -1)).to_parquet
    ),
    "csv keyed by its index": lambda path: written(
        path, TABLE.set_index("movieId").rename_axis(None).to_csv
    ),
    "spare separators": lambda path: written(
        path, lambda p: TABLE.to_csv(p, index=False, lineterminator=",,\n")
    ),
    "workbook": lambda path: written(
        path.with_suffix(".xlsx"), lambda p: TABLE.to_excel(p, index=False)
    ),
}


@pytest.mark.filterwarnings("ignore:the feature 'index' differs")  # as orient="table" adds
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_features(form, tmp_path):
    features = read(FORMS[form](tmp_path / "features"))
    assert features.encoding.types.items() >= TYPES.items()
    assert list(map(int, features.ids.ids)) == TABLE["movieId"].tolist()
    assert_allclose(features.matrix.toarray(), read(TABLE).matrix.toarray())


def test_numbers_are_standardized_and_gaps_are_the_mean():
    years = TABLE["year"]
    expected = ((years - years.mean()) / years.std(ddof=0)).fillna(0)
    assert_allclose(read(TABLE[["movieId", "year"]]).matrix.toarray()[:, 0], expected, rtol=1e-6)


@given(st.integers(0, 2**31))
def test_counts_are_weighted_by_rarity(seed):
    counts = sp.csr_array(np.random.default_rng(seed).poisson(0.5, (20, 9)))
    expected = TfidfTransformer().fit_transform(sp.csr_matrix(counts).log1p())
    assert_allclose(read(counts).matrix.toarray(), expected.toarray(), rtol=1e-5)


def test_embeddings_may_be_a_matrix_or_a_column_of_lists():
    vectors = np.random.default_rng(0).normal(size=(N, 5))
    as_column = read({"item": np.arange(N), "vector": vectors.tolist()})
    assert_allclose(as_column.matrix.toarray(), read(vectors).matrix.toarray())


def test_a_file_may_have_decimal_commas_and_any_form_of_accents(tmp_path):
    path = tmp_path / "features.csv"
    path.write_text("id;size;genre\n1;1,5;caf\u00e9\n2;\uff12,5;cafe\u0301\n3;3,5;tea\n", "utf-8")
    size, genre = read(path).encoding.columns
    assert (size.centres.tolist(), genre.terms) == ([2.5], ("caf\u00e9", "tea"))


def test_a_stray_word_among_numbers_is_a_gap_with_a_warning(tmp_path):
    TABLE.assign(year=["about 1990", *range(0, 46, 2)]).to_csv(tmp_path / "f.csv", index=False)
    with pytest.warns(UserWarning, match="'year' is numbers but for 'about 1990'"):
        assert read(tmp_path / "f.csv").encoding.types == TYPES


def test_a_type_can_be_overridden():
    types = read(TABLE, year="category", title="ignore").encoding.types
    assert types == TYPES | {"year": "category", "title": "ignore"}


@pytest.mark.parametrize("cells", [[f"tt{i}" for i in range(N)], np.arange(N) + 7])
def test_a_column_that_differs_in_every_row_is_left_out(cells):
    with pytest.warns(UserWarning, match="'code' differs in every row"):
        assert read(TABLE.assign(code=cells)).encoding.types["code"] == "ignore"


def test_few_rows_with_features_give_a_warning():
    with pytest.warns(UserWarning, match="only 8 of the 24 items have features"):
        coreals.fit(R, 2, item_features=TABLE[:8])


@pytest.mark.parametrize(
    ("features", "types", "message"),
    [
        (TABLE.assign(movieId=TABLE["movieId"] + 99), None, "match none of the ratings"),
        (TABLE.assign(movieId=TABLE["movieId"] // 2), None, "the item 0 has several rows"),
        (TABLE.assign(year=np.inf), None, "'year' is infinite"),
        (np.full((N, 2), -np.inf), None, "is infinite"),
        (sp.csr_array(np.full((N, 2), np.inf)), None, "is infinite"),
        (np.eye(N - 1), None, "a row for each of the 24 items"),
        (np.arange(N), None, "a matrix of numbers with a row for each item"),
        ([["a"]] * N, None, "a matrix of numbers"),
        (np.ones((N, 2)), None, "no column to learn from"),
        (sp.csr_array((N, 2)), None, "no column to learn from"),
        (TABLE[["movieId"]], None, "no column to learn from"),
        (TABLE[:0], None, "have no rows"),
        (TABLE, {"genre": "tags"}, "feature_types names 'genre'"),
        (TABLE, {"year": "numeric"}, "did you mean 'number'"),
        (TABLE, {"country": "number"}, "'country' must hold numbers"),
        (None, {"year": "number"}, "feature_types must be None without features"),
    ],
)
def test_bad_features_are_named(features, types, message):
    with pytest.raises(coreals.InputError, match=message):
        coreals.fit(R, 2, item_features=features, feature_types=types)
