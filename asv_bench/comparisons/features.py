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
        test = test[:, items]
        users = np.flatnonzero((np.diff(test.indptr) > 0) & (self.train.getnnz(axis=1) > 0))
        users = np.random.default_rng(0).permutation(users)[:_MOST_USERS]
        numbers = np.array(scores(users, items), np.float32)
        numbers[self.train[users][:, items].nonzero()] = -np.inf
        best = np.argpartition(-numbers, K)[:, :K]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(numbers, best, 1)), 1)
        hits = test[users][np.arange(len(users))[:, None], best].toarray() > 0
        gains = 1 / np.log2(np.arange(K) + 2)
        possible = np.cumsum(gains)[np.diff(test.indptr)[users].clip(max=K) - 1]
        return float(np.mean(hits @ gains / possible))

    def row(self, label: str, fit: Callable[[], Scores]) -> dict[str, object]:
        began = time.perf_counter()
        scores = fit()
        seconds = time.perf_counter() - began
        figures = {group: f"{self.ndcg(scores, group):.4f}" for group in self._tests}
        return {"model": label, **figures, "s": seconds}


def ours(data: Withheld, threads: int, **options: Any) -> Scores:
    model = coreals.fit(data.train, RANK, feedback="implicit", n_threads=threads, **options)
    scorer = model._state.scorer
    return lambda rows, columns: scorer.block_scores(
        scorer.query(rows), columns, scorer.item_vectors(columns)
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


def genres(threads: int, repeats: int) -> Table:
    """RMSE without features, with genres and with 20 columns of noise"""
    rows: Table = []
    for name, method, train, test, table in splits_with_genres():
        noise = np.random.default_rng(0).normal(size=(train.shape[1], 20))
        rows.append({"data": name, "split": method})
        for label, features in {"none": None, "genres": table, "noise": noise}.items():
            model = coreals.fit(train, item_features=features, n_threads=threads)
            rows[-1][label] = f"{coreals.evaluate(model, test, baselines=False)['rmse']:.4f}"
    return rows


def noise_with_clicks(threads: int, repeats: int) -> Table:
    """NDCG@10 without features, and with 20 columns of noise for each item or user"""
    rows: Table = []
    for name in each_available(("citeulike-t", "lastfm-2k", "steam-purchases", "anime-viewings")):
        data, rng = load(name), np.random.default_rng(0)
        n_users, n_items = data.train.shape
        rows.append({"data": name})
        for label, features in {
            "none": {},
            "of items": {"item_features": rng.normal(size=(n_items, 20))},
            "of users": {"user_features": rng.normal(size=(n_users, 20))},
        }.items():
            model = coreals.fit(data.train, 64, feedback="implicit", n_threads=threads, **features)
            rows[-1][label] = f"{coreals.evaluate(model, data.test, baselines=False)['ndcg']:.4f}"
    return rows


def _random_words(n_rows: int, n_columns: int, each: int) -> Any:
    columns = np.random.default_rng(0).integers(n_columns, size=n_rows * each)
    indptr = np.arange(n_rows + 1) * each
    return sp.csr_array((np.ones(len(columns)), columns, indptr), (n_rows, n_columns))


def feature_cost(threads: int, repeats: int) -> Table:
    """ten sweeps at rank 64 with random words for each item, against the same without"""
    rows: Table = []
    for name in each_available(("long-tail", "yelp2018")):
        train = load(name).train
        options = OPTIONS[name] | {"rank": 64, "max_iter": 10, "tol": 0, "n_threads": threads}
        plain = functools.partial(coreals.fit, train, **options)
        sizes = [(20, 5000), (200, 5000), (20, 1_000_000)] if name == "yelp2018" else [(20, 5000)]
        for each, n_columns in sizes:
            fit = functools.partial(
                plain, item_features=_random_words(train.shape[1], n_columns, each)
            )
            without, seconds = in_turns([plain, fit], repeats if n_columns * each < 1e6 else 1)
            row = {"workload": name, "words": each, "of": n_columns, "s": seconds}
            rows.append(row | {"ratio": seconds / without, "GB": peak_growth(fit) / 1e9})
    return rows
