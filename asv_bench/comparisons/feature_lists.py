"""What real features, partly blank ones and noise do to lists, on four sets of clicks."""

import functools
import io
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from benchmarks.workloads import DATA, read_citeulike, read_citeulike_words
from sklearn.feature_extraction.text import TfidfTransformer, TfidfVectorizer

import coreals

from .features import ndcg_among, scores_of
from .method import Table

RANKS = (16, 64, 128)


def _clicks(table: Any) -> coreals.Ratings:
    pairs = table.iloc[:, :2].set_axis(["user", "item"], axis=1)
    return coreals.Ratings.from_frame(pairs.drop_duplicates())


def _data() -> Iterator[tuple[str, coreals.Ratings, Any]]:
    """Yield the clicks and the features: a table with the ids first, or a matrix of counts."""
    folder = DATA / "ml-latest-small"
    yield (
        "MovieLens",
        _clicks(pd.read_csv(folder / "ratings.csv")),
        pd.read_csv(folder / "movies.csv"),
    )
    with zipfile.ZipFile(DATA / "anime/anime.zip") as archive:
        viewings, titles = (
            pd.read_csv(io.BytesIO(archive.read(f"anime/anime_{name}.dat")), sep="\t")
            for name in ("history", "info")
        )
    yield "anime", _clicks(viewings), titles[["anime_ids", "genre", "type"]]
    yield "citeulike-t", coreals.Ratings(read_citeulike()), read_citeulike_words()
    folder = DATA / "beauty-2014"
    purchases = pd.read_parquet(folder / "published.parquet")[["user", "item"]]
    yield "Beauty", _clicks(purchases), pd.read_parquet(folder / "items.parquet")


def _with_a_fifth_blank(features: Any) -> Any:
    is_kept = np.random.default_rng(0).random(features.shape[0]) > 0.2
    return sp.diags_array(1.0 * is_kept) @ features if sp.issparse(features) else features[is_kept]


def known_items(threads: int, repeats: int) -> Table:
    """NDCG@10 with features of the items over that without, on a random fifth of the clicks"""
    rows: Table = []
    for name, clicks, features in _data():
        train, test = coreals.split(clicks)
        noise = np.random.default_rng(0).normal(size=(clicks.shape[1], 20))
        kinds = {"real": features, "a fifth blank": _with_a_fifth_blank(features), "noise": noise}
        for rank in RANKS:
            fit = functools.partial(
                coreals.fit, train, rank, feedback="implicit", n_threads=threads
            )
            plain, *others = (
                coreals.evaluate(fit(item_features=each), test, baselines=False)["ndcg"]
                for each in (None, *kinds.values())
            )
            ratios = {kind: f"{ndcg / plain:.3f}" for kind, ndcg in zip(kinds, others, strict=True)}
            rows.append({"data": name, "rank": rank, "without": f"{plain:.4f}"} | ratios)
    return rows


def _tf_idf(features: Any, item_ids: Any) -> Any:
    """Return a unit row for each item, from all the words and tags of its features."""
    if sp.issparse(features):
        return TfidfTransformer(sublinear_tf=True).fit_transform(features)
    table = features.set_index(features.columns[0]).reindex(item_ids)
    texts = table.map(str).agg(" ".join, axis=1)
    return TfidfVectorizer(sublinear_tf=True, token_pattern=r"\w+").fit_transform(texts)


def new_items(threads: int, repeats: int) -> Table:
    """NDCG@10 among a withheld fifth of the items, and its ratio to that of TF-IDF cosines"""
    rows: Table = []
    for name, clicks, features in _data():
        train, test = coreals.split(clicks, "items")
        items, vectors = np.unique(test.matrix.indices), _tf_idf(features, clicks.item_ids)
        profiles = sp.csr_matrix(train.matrix) @ vectors
        ndcg = functools.partial(ndcg_among, train.matrix, test.matrix, items, 10)
        cosines = ndcg(lambda users, _, p=profiles, v=vectors[items]: (p[users] @ v.T).toarray())
        rows.append({"data": name, "cosines": f"{cosines:.4f}"})
        for rank in RANKS:
            options = {"feedback": "implicit", "item_features": features, "n_threads": threads}
            found = ndcg(scores_of(coreals.fit(train, rank, **options)))
            rows[-1][f"rank {rank}"] = f"{found / cosines:.3f}"
    return rows
