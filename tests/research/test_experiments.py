import csv
from dataclasses import replace

import numpy as np
import pytest

import coreals
from coreals._api.plots import new_figure
from coreals._research.experiments import accuracy, common, pictures, runner

TINY = common.Settings(
    size=60,
    rank=3,
    ranks=(2, 3),
    replications=1,
    reference=(60, 3),
    dense=(60, 3),
    sparse=(60, 50, 600, 3),
    most_active=40,
)


@pytest.fixture(autouse=True)
def _tiny(monkeypatch):
    monkeypatch.setitem(common.SCALES, "quick", TINY)


SLOWEST = ("distributions", "ratings", "penalties")


def is_quick(estimator):
    return (estimator["method"], estimator["rate"]) in (("full", None), ("core", 0.1))


@pytest.mark.parametrize(
    "estimator",
    [
        pytest.param(each, marks=[] if is_quick(each) else pytest.mark.long)
        for each in common.estimators()
    ],
    ids=lambda each: f"{each['method']}-{each['rate']}",
)
def test_the_published_results_are_reproduced(estimator):
    (row,) = accuracy.EXPERIMENTS["reference"].run(common.SCALES["paper"], **estimator)
    assert row["p_remse"] == pytest.approx(row["published"], rel=0.05)


def test_a_texture_is_restored():
    image, masked, restored = pictures.restorations("brick")
    errors = {n: np.sqrt(np.mean((r - image)[np.isnan(masked)] ** 2)) for n, r in restored.items()}
    assert errors["core"] <= 1.1 * errors["full"]
    assert errors["defaults"] < min(errors["core"], errors["full"])


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.long if name in SLOWEST else [])
        for name in runner.EXPERIMENTS
        if name != "image"
    ],
)
def test_an_experiment_writes_its_table_and_figure(name, tmp_path):
    table, figure = coreals.reproduce(tmp_path, [name])
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert len(rows) >= len(runner.EXPERIMENTS[name].cases(TINY))
    assert not {"nan", "inf"} & {cell for row in rows for cell in row.values()}
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_a_run_resumes_and_notices_other_ratings(tmp_path, monkeypatch):
    original, ran, stop_after = runner.EXPERIMENTS["ratings"], [], [5]

    def run(settings, **case):
        if len(ran) in stop_after:
            raise KeyboardInterrupt
        ran.append(case)
        return original.run(settings, **case)

    plot = lambda *_: new_figure(1, 1)[0]  # noqa: E731
    monkeypatch.setitem(runner.EXPERIMENTS, "ratings", replace(original, run=run, plot=plot))
    ratings = coreals.datasets.long_tail(50, 45, 900).train
    with pytest.raises(KeyboardInterrupt):
        coreals.reproduce(tmp_path / "a", "ratings", ratings=ratings)
    stop_after.clear()
    resumed, _ = coreals.reproduce(tmp_path / "a", "ratings", ratings=ratings)
    assert ran == original.cases(TINY)
    whole, _ = coreals.reproduce(tmp_path / "b", "ratings", ratings=ratings)
    assert resumed.read_text() == whole.read_text()
    other, _ = coreals.reproduce(tmp_path / "a", "ratings", ratings=ratings[1:])
    assert other.read_text() != whole.read_text()


def test_the_most_active_are_kept():
    matrix = np.tril(np.ones((5, 5))) + np.triu(np.full((5, 5), np.nan), 1)
    kept = accuracy.most_active(coreals.Ratings(matrix), 2)
    assert (kept.user_ids.tolist(), kept.item_ids.tolist(), len(kept)) == ([3, 4], [0, 1], 4)
