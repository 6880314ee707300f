"""Reading, updating and diagnosing."""

import tempfile
import time
from pathlib import Path

from benchmarks.memory import peak_growth
from benchmarks.workloads import OPTIONS, SHRINK, load

import coreals

from .method import Table, in_turns


def _pair(label: str, seconds: list[float]) -> dict[str, object]:
    return {"ours: s": seconds[0], f"{label}: s": seconds[1], "ratio": seconds[1] / seconds[0]}


def reading(threads: int, repeats: int) -> Table:
    """a CSV of 20 million rows to Ratings, against pandas, factorizing and building a CSR matrix"""
    from benchmarks.reading import read_with_pandas, write_csv

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings.csv")
        write_csv(path, 20_000_000 // SHRINK**2)
        actions = [lambda: coreals.read_ratings(path), lambda: read_with_pandas(path)]
        we, *others = in_turns([*actions, lambda: read_with_pandas(path, "pyarrow")], repeats)
    engines = zip(("c", "pyarrow"), others, strict=True)
    return [{"pandas engine": name, **_pair("pandas", [we, taken])} for name, taken in engines]


def updates(threads: int, repeats: int) -> Table:
    """an update with 1% new ratings of long-tail, against a refit"""
    data, rows = load("long-tail"), []
    old, new = coreals.split(data.train, test_size=0.01)
    for label, options in {"rank 80, reg 0.05": OPTIONS["long-tail"], "none": {}}.items():
        model = coreals.fit(old, n_threads=threads, **options)
        actions = [
            lambda model=model: model.update(new),
            lambda options=options: coreals.fit(data.train, n_threads=threads, **options),
        ]
        errors = {
            f"{who}: RMSE": f"{data.rmse(act()):.4f}"
            for who, act in zip(("ours", "refit"), actions, strict=True)
        }
        rows.append({"options": label, **_pair("refit", in_turns(actions, repeats)), **errors})
    return rows


def diagnosis(threads: int, repeats: int) -> Table:
    """diagnose on long-tail, with JAX's import and compilation"""
    train = load("long-tail").train
    model, began = (
        coreals.fit(train, n_threads=threads, **OPTIONS["long-tail"]),
        time.perf_counter(),
    )
    growth = peak_growth(lambda: print(coreals.diagnose(train, model), end="\n\n"))
    return [{"s": time.perf_counter() - began, "peak growth: GB": growth / 1e9}]
