import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from benchmarks import workloads
from numpy.testing import assert_array_equal
from PIL import Image

import coreals
from coreals._cli.main import cli, main

ODD = ["=1+1", "007", "@x", "-2", "a,b", "\x1b[31m"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cells = coreals.datasets.long_tail(40, 30, 500).train.tocoo()
    items = ODD + [f"i{j}" for j in range(24)]
    rows = [
        (u, items[j], r, t)
        for t, (u, j, r) in enumerate(zip(cells.row, cells.col, cells.data, strict=True))
    ]
    tables = {
        "r.csv": [("user", "item", "rating", "timestamp"), *rows],
        "clicks.csv": [("user", "item"), *(row[:2] for row in rows)],
        "titles.csv": [("item", "title"), *((item, f"={item}!") for item in items)],
    }
    for name, table in tables.items():
        with open(name, "w", newline="") as stream:
            csv.writer(stream).writerows(table)

    def call(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else out

    call("fit r.csv -o model --rank 4")
    return call


def test_fit_passes_its_options_on(run):
    out = run(
        "fit r.csv -o m --rank 4 --method core --rate 0.5 --reg 0.1 --no-biases "
        "--validation r.csv --plot c.png --init model"
    )
    options = {"method": "core", "rate": 0.5, "reg": 0.1, "biases": False, "validation": "r.csv"}
    expected = coreals.fit("r.csv", 4, init=coreals.load("model"), **options)
    assert_array_equal(coreals.load("m").user_factors, expected.user_factors)
    assert "held-out RMSE" in out
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_every_format_holds_the_same_lists_and_text_stays_text(run):
    expected = coreals.load("model").recommend_many(n=30, exclude_seen=False).tolist()
    line = "recommend model --all -n 30 --no-exclude-seen --titles titles.csv"
    run(f"{line} -o out.parquet")
    for rows in (
        json.loads(run(f"{line} --format json")),
        pq.read_table("out.parquet").to_pylist(),
    ):
        assert [tuple(row.values()) for row in rows] == [(*row, f"={row[2]}!") for row in expected]
    rows = list(csv.DictReader(run(f"{line} --format csv").splitlines()))
    assert {"'=1+1", "007", "'@x", "'-2", "a,b"} <= {row["item"] for row in rows}
    assert all(row["title"].startswith("'=") for row in rows)
    assert "\x1b" not in run(line)


def test_recommend_for_one_user_or_a_new_one(run):
    model = coreals.load("model")
    for flags, (items, _) in {
        "--user 3 --exclude i1": model.recommend(3, exclude=["i1"]),
        "--user new --unknown fallback": model.recommend("new", unknown="fallback"),
        "--rated 007=5 --rated =1+1=2": model.recommend_for({"007": 5, "=1+1": 2}),
    }.items():
        assert [
            r["item"] for r in json.loads(run(f"recommend model {flags} --format json"))
        ] == items.tolist()


def test_evaluate_and_tune(run):
    train, test = coreals.split("r.csv", "per-user")
    rows = json.loads(run("evaluate r.csv --rank 4 --split per-user --format json"))
    assert rows == coreals.evaluate(coreals.fit(train, 4), test).rows()
    assert "3 folds" in run("evaluate r.csv --rank 4 --folds 3")
    assert "500 also in training" in run("evaluate r.csv --model model")
    assert "Best: --rank 2 --reg" in run(
        "tune r.csv --rank 2 --reg auto,0.1 -o best --trials t.parquet"
    )
    assert coreals.load("best").config.rank == pq.read_table("t.parquet").num_rows == 2
    assert "--method bayes" in run("tune r.csv --rank 2 --method bayes --max-iter 10")
    assert "--init uniform" in run("tune r.csv --rank 2 --reg 0.1 --init uniform")


def test_two_columns_are_implicit(run):
    assert "fitted as implicit" in run("fit clicks.csv -o m --rank 4")
    assert len(json.loads(run("recommend m --rated i1 --rated i2 -n 3 --format json"))) == 3
    assert "ndcg@10" in run("evaluate clicks.csv --rank 4")
    assert "--alpha" in run("tune clicks.csv --rank 2 --reg 1 --alpha 1,4")


@pytest.mark.jax
def test_diagnose(run):
    assert "Lowest rate" in run("diagnose r.csv --model model --max-rows 2 --plot d.png -o d.csv")
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")


def test_info_and_reproduce(run):
    assert "instruction set" in run("info")
    assert run("reproduce sparsity -o out").split() == ["out/sparsity.csv", "out/sparsity.png"]


@pytest.mark.parametrize(("saved_with", "output"), [({}, "o.webp"), ({"transparency": 0}, "o.png")])
def test_a_16_bit_image_is_scaled_to_8_bits_not_clipped(run, saved_with, output):
    picture = np.outer(*[np.linspace(0.3, 0.95, 24)] * 2)
    Image.fromarray((65535 * picture).astype("u2")).save("in.png", **saved_with)
    Image.fromarray(np.eye(24, dtype=bool)).save("mask.png")
    run(f"restore in.png mask.png -o {output}")
    with Image.open(output) as result:
        is_deep = result.mode.startswith("I")
        shown = np.asarray(result) / 65535 if is_deep else np.asarray(result.convert("L")) / 255
    assert np.abs(shown - picture).mean() < 0.02


@pytest.mark.parametrize(("shape", "dtype"), [((), "u1"), ((3,), "u1"), ((4,), "u1"), ((), "u2")])
def test_restore(run, shape, dtype):
    rng = np.random.default_rng(0)
    image = np.multiply.outer(np.outer(rng.random(40), rng.random(50)), rng.uniform(0.5, 1, shape))
    image, holes = (image * np.iinfo(dtype).max).astype(dtype), rng.random((40, 50)) < 0.3
    damaged = image.copy()
    damaged[holes] = 0
    Image.fromarray(damaged).save("in.png")
    Image.fromarray(holes).save("mask.png")
    Image.fromarray(~holes).convert("RGB").save("inverse.png")
    run("restore in.png mask.png -o out.png")
    run("restore in.png inverse.png -o same.png --invert")
    restored = np.asarray(Image.open("out.png"))
    assert_array_equal(restored[~holes], image[~holes], strict=True)
    assert np.abs(restored - image.astype(float))[holes].mean() < 0.02 * np.iinfo(dtype).max
    assert_array_equal(np.asarray(Image.open("same.png")), restored)
    Image.new("L", (3, 3)).save("small.png")
    assert "the mask is (3, 3) pixels" in run("restore in.png small.png -o out.png", 1)
    assert "image format" in run("restore in.png mask.png -o out.xyz", 1)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit absent.csv -o m", 2, "does not exist"),
        ("fit r.csv", 2, "--output"),
        ("fit r.csv -o r.csv", 2, "is one of the inputs"),
        ("fit r.csv -o no/such/m", 2, "there is no folder"),
        ("fit r.csv -o m --rank 0", 1, "rank must be an integer of at least 1"),
        ("fit r.csv -o m --reg high", 2, "--reg"),
        ("fit r.csv -o m --method full --rate 0.5", 1, "with --method 'full'"),
        ("fit r.csv -o m --value stars", 1, "stars"),
        ("fit model -o m", 1, "model"),
        ("recommend r.csv --user 1", 1, "is not a coreals model"),
        ("recommend model", 2, "pass one of"),
        ("recommend model --user nobody --format csv", 1, "unknown user 'nobody'"),
        ("recommend model --rated i1", 2, "ITEM=RATING"),
        ("recommend model --all --format parquet", 2, "name a file"),
        ("recommend model --all -o out.xlsx", 2, "pass --format"),
        ("evaluate r.csv --model model --rank 3", 2, "--rank has no use with --model"),
        ("evaluate clicks.csv --split temporal", 1, "needs timestamps"),
        ("restore r.csv r.csv -o x.png", 1, "is not an image"),
        ("reproduce sparcity", 1, "did you mean 'sparsity'"),
    ],
)
def test_a_mistake_is_one_line(run, line, status, message):
    error = run(line, status)
    assert error.startswith("coreals: error: ")
    assert error.count("\n") == 1
    assert message in error


def test_movielens_needs_no_other_flag(run, real):
    folder = workloads.DATA / "ml-latest-small"
    real((folder / "ratings.csv").stat)
    run(f"fit '{folder}/ratings.csv' -o ml")
    assert len(run("recommend ml --user 1").splitlines()) == 12
    assert "Shawshank Redemption" in run(f"recommend ml --user 1 --titles '{folder}/movies.csv'")


def test_the_list_of_commands_is_true_and_needs_no_heavy_import():
    script = "import sys; from coreals._cli.main import main; main(['--help']); print(*sys.modules)"
    shown = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    words = shown.stdout.split()
    assert not {"numpy", "scipy"} & set(words)
    for name, command in cli.commands.items():
        assert f"{name} {command.help.splitlines()[0]}" in " ".join(words)
