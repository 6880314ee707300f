"""Exported vectors, against the model's own scores."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._cli.main import cli
from coreals.backends.contract import example, example_counts

GROUPS = {"item": np.arange(30), "group": list("abc") * 10}


@pytest.mark.parametrize(
    "options",
    [{}, {"biases": False}, {"item_features": GROUPS}, {"method": "bayes", "max_iter": 5}],
    ids=["biases", "none", "features", "bayes"],
)
def test_products_are_the_scores_of_all_ids_with_ratings_or_not(options):
    model = coreals.fit(example(), 3, dtype="float64", **options)
    vectors = coreals.export_vectors(model)
    scores = model.predict(vectors.user_ids[:, None], vectors.item_ids)
    assert_allclose(vectors.users @ vectors.items.T, scores, atol=1e-12)
    assert vectors.left_out == ()


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({}, "popularity"),
        ({"neighbours": 0.3}, "neighbours"),
        ({"item_features": GROUPS}, "content"),
    ],
)
def test_a_part_that_they_leave_out_is_named(options, part):
    model = coreals.fit(example_counts(), 3, feedback="implicit", **options)
    with pytest.warns(UserWarning, match=f"leave out .*{part}"):
        assert part in coreals.export_vectors(model).left_out[0]


def test_the_command_writes_parquet_and_text_stays_text(tmp_path):
    table = pd.DataFrame({"user": ["007", "=1", "007"], "item": [5, 5, 9], "rating": [4, 2, 5]})
    model = coreals.fit(table, 2)
    model.save(tmp_path / "m")
    result = CliRunner().invoke(cli, ["export", str(tmp_path / "m"), "-o", str(tmp_path / "v")])
    assert result.exit_code == 0, result.output
    users, items = (pd.read_parquet(tmp_path / f"v/{name}.parquet") for name in ("users", "items"))
    assert_array_equal(users["id"], ["007", "=1"])
    products = np.stack(users["vector"]) @ np.stack(items["vector"]).T
    assert_allclose(products, model.predict(model.user_ids[:, None], items["id"]), rtol=1e-6)


def test_vectors_are_plain_lists_in_any_number_of_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("coreals._model.export._NUMBERS_AT_A_TIME", 12)
    vectors = coreals.export_vectors(coreals.fit(example(), 3))
    vectors.to_parquet(tmp_path)
    column = pq.read_table(tmp_path / "items.parquet")["vector"]
    assert pa.types.is_list(column.type)
    assert_array_equal(column.to_pylist(), vectors.items)
