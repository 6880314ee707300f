"""Features of items: what they gain, and what they cost."""

import functools
import io
import time
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from benchmarks.memory import peak_growth
from benchmarks.workloads import DATA, OPTIONS, load, read_citeulike, read_citeulike_words
from sklearn.feature_extraction.text import TfidfTransformer

import coreals

from .method import Table, each_available, in_turns

RANK, K = 128, 20
_MOST_USERS = 3000
Scores = Callable[[Any, Any], Any]  # of some users for some items


def ndcg_among(train: Any, test: Any, items: Any, k: int, scores: Scores) -> float:
    """Return NDCG@k for a sample of the users, with these items ranked among themselves."""
    test = test[:, items]
    users = np.flatnonzero((np.diff(test.indptr) > 0) & (np.diff(train.indptr) > 0))
    users = np.random.default_rng(0).permutation(users)[:_MOST_USERS]
    numbers = np.array(scores(users, items), np.float32)
    numbers[train[users][:, items].nonzero()] = -np.inf
    best = np.argpartition(-numbers, k)[:, :k]
    best = np.take_along_axis(best, np.argsort(-np.take_along_axis(numbers, best, 1)), 1)
    hits = test[users][np.arange(len(users))[:, None], best].toarray() > 0
    gains = 1 / np.log2(np.arange(k) + 2)
    possible = np.cumsum(gains)[np.diff(test.indptr)[users].clip(max=k) - 1]
    return float(np.mean(hits @ gains / possible))


class Withheld:
    """citeulike-t without a fifth of its items, and without a fifth of the other entries."""

    def __init__(self, entries: Any = None) -> None:
        """``entries`` are a part of citeulike-t to split in place of the whole."""
        entries = read_citeulike().astype(np.float32) if entries is None else entries
        self.words = read_citeulike_words()
        self.tf_idf = sp.csr_matrix(TfidfTransformer().fit_transform(self.words), dtype=np.float32)
        rest, new = coreals.split(entries, "items")
        train, known = coreals.split(rest)
        self.train = sp.csr_matrix(train.matrix)
        self.is_rated = self.train.getnnz(axis=0) > 0
        self._tests = {
            "new": (new.matrix, np.unique(new.matrix.indices)),
            "known": (known.matrix, np.flatnonzero(self.is_rated)),
        }

    def ndcg(self, scores: Scores, group: str) -> float:
        """Of any library, with the group's items ranked among themselves."""
        test, items = self._tests[group]
        return ndcg_among(self.train, test, items, K, scores)

    def row(self, label: str, fit: Callable[[], Scores]) -> dict[str, object]:
        began = time.perf_counter()
        scores = fit()
        seconds = time.perf_counter() - began
        figures = {group: f"{self.ndcg(scores, group):.4f}" for group in self._tests}
        return {"model": label, **figures, "s": seconds}


def scores_of(model: coreals.Model) -> Scores:
    return lambda rows, columns: model.predict(model.user_ids[rows, None], model.item_ids[columns])


def ours(data: Withheld, threads: int, **options: Any) -> Scores:
    return scores_of(
        coreals.fit(data.train, RANK, feedback="implicit", n_threads=threads, **options)
    )


def _cosines(data: Withheld) -> Scores:
    profiles = data.train @ data.tf_idf
    return lambda rows, columns: (profiles[rows] @ data.tf_idf[columns].T).toarray()


def words(threads: int, repeats: int) -> Table:
    """NDCG@20 on citeulike-t at rank 128, among withheld items and among known ones"""
    if not each_available(("citeulike-t",)):
        return []
    data = Withheld()
    fits = {
        "TF-IDF cosines": functools.partial(_cosines, data),
        "without features": functools.partial(ours, data, threads),
        "with the word counts": functools.partial(ours, data, threads, item_features=data.words),
        "the same, one sweep": functools.partial(
            ours, data, threads, item_features=data.words, max_iter=1
        ),
    }
    return [data.row(label, fit) for label, fit in fits.items()]


def _with_genres() -> dict[str, tuple[Any, Any]]:
    with zipfile.ZipFile(DATA / "anime/anime.zip") as archive:
        ratings, titles = (
            pd.read_csv(io.BytesIO(archive.read(f"anime/anime_{name}.dat")), sep="\t")
            for name in ("ratings", "info")
        )
    folder = DATA / "ml-latest-small"
    return {
        "movielens": (
            folder / "ratings.csv",
            pd.read_csv(folder / "movies.csv")[["movieId", "genres"]],
        ),
        "anime": (
            coreals.Ratings.from_frame(ratings, duplicates="last"),
            titles[["anime_ids", "genre"]],
        ),
    }


def splits_with_genres() -> Iterator[tuple[str, str, coreals.Ratings, coreals.Ratings, Any]]:
    """The name of the data, the kind of split, its two parts, and the table of genres."""
    if len(each_available(("movielens", "anime"))) < 2:
        return
    for name, (ratings, table) in _with_genres().items():
        for method in ("items", "random"):
            train, test = coreals.split(ratings, method)
            yield name, method, train, test, table


def _rmse(model: coreals.Model, test: coreals.Ratings) -> str:
    return f"{coreals.evaluate(model, test, baselines=False)['rmse']:.4f}"


def genres(threads: int, repeats: int) -> Table:
    """RMSE without features, with genres and with 20 columns of noise"""
    rows: Table = []
    for name, method, train, test, table in splits_with_genres():
        noise = np.random.default_rng(0).normal(size=(train.shape[1], 20))
        rows.append({"data": name, "split": method})
        for label, features in {"none": None, "genres": table, "noise": noise}.items():
            model = coreals.fit(train, item_features=features, n_threads=threads)
            rows[-1][label] = _rmse(model, test)
        model = coreals.fit(train, method="bayes", item_features=table, n_threads=threads)
        rows[-1]["genres and bayes"] = _rmse(model, test)
    return rows


def _random_words(n_rows: int, n_columns: int, each: int) -> Any:
    columns = np.random.default_rng(0).integers(n_columns, size=n_rows * each)
    indptr = np.arange(n_rows + 1) * each
    return sp.csr_array((np.ones(len(columns)), columns, indptr), (n_rows, n_columns))


def _telling_words(train: Any, n_columns: int, each: int) -> Any:
    """Return words that follow the items' factors, with noise. Such words set off a trial."""
    rng = np.random.default_rng(0)
    factors = coreals.fit(train, 16, feedback="implicit", max_iter=3).item_factors
    directions = factors / np.linalg.norm(factors, axis=1, keepdims=True).clip(1e-9)
    topics = rng.normal(size=(16, n_columns))
    columns = [
        np.argpartition(-(block @ topics + 2 * rng.gumbel(size=(len(block), n_columns))), each)[
            :, :each
        ].copy()
        for block in np.array_split(directions, 1 + len(directions) // 1000)
    ]
    indices = np.concatenate(columns).ravel()
    indptr = np.arange(len(factors) + 1) * each
    return sp.csr_array((np.ones(len(indices)), indices, indptr), (len(factors), n_columns))


def feature_cost(threads: int, repeats: int) -> Table:
    """ten sweeps at rank 64 with simulated words for each item, against the same without"""
    rows: Table = []
    for name in each_available(("long-tail", "yelp2018")):
        train = load(name).train
        options = OPTIONS[name] | {"rank": 64, "max_iter": 10, "tol": 0, "n_threads": threads}
        plain = functools.partial(coreals.fit, train, **options)
        kinds = {"20 of 5,000 at random": _random_words(train.shape[1], 5000, 20)}
        if name == "yelp2018":
            kinds["20 of 5,000 by taste"] = _telling_words(train, 5000, 20)
            kinds["200 of 5,000 at random"] = _random_words(train.shape[1], 5000, 200)
            kinds["20 of a million at random"] = _random_words(train.shape[1], 1_000_000, 20)
        for label, matrix in kinds.items():
            fit = functools.partial(plain, item_features=matrix)
            without, seconds = in_turns([plain, fit], repeats if "20 of 5" in label else 1)
            row = {"workload": name, "words": label, "s": seconds, "ratio": seconds / without}
            rows.append(row | {"GB": peak_growth(fit) / 1e9})
    return rows
