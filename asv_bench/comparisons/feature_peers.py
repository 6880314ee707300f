"""Other libraries that take features, each with the best of a grid of settings."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

import coreals

from .features import RANK, Scores, Withheld, ours, splits_with_genres
from .method import Contender, Table, each_available, in_turns, race

#: A peer's training. After each round, it yields what makes its scores.
Rounds = Iterator[Callable[[], Scores]]
_COMPONENTS = 1024


def _products(users: Any, items: Any) -> Scores:
    return lambda rows, columns: users[rows] @ items[columns].T


@functools.cache
def _components(data: Withheld) -> Any:
    """Of the words. Both ALS peers need dense work in the features, and do better on these."""
    left, values, _ = randomized_svd(data.tf_idf, _COMPONENTS, n_iter=2, random_state=0)
    return np.asarray(left * values, np.float32)


def _lightfm(data: Withheld, threads: int, penalty: float) -> Rounds:
    from lightfm import LightFM

    own = sp.diags(1.0 * data.is_rated)  # a new item has only its words
    features = sp.hstack([own, data.tf_idf], "csr", np.float32)
    options = {"item_alpha": penalty, "user_alpha": penalty, "max_sampled": 30}
    model = LightFM(RANK, loss="warp", random_state=0, **options)

    def scores() -> Scores:
        bias, items = model.get_item_representations(features)
        users = model.user_embeddings
        return _products(np.c_[users, np.ones(len(users))], np.c_[items, bias])

    for _ in range(8):
        model.fit_partial(data.train, item_features=features, epochs=4, num_threads=threads)
        yield scores


def _irspack(data: Withheld, threads: int, alpha: float, reg: float, of_map: float) -> Rounds:
    from irspack import IALSRecommender

    features = _components(data)
    options = {"nu": 0, "loss_type": "ORIGINAL", "n_threads": threads}
    with_features = {"item_features": features, "lambda_item_feature": of_map / alpha}
    model = IALSRecommender(data.train, RANK, 1 / alpha, reg / alpha, **options, **with_features)

    def scores() -> Scores:
        of_features = model.compute_item_embedding_from_features(features)
        items = np.where(data.is_rated[:, None], model.get_item_embedding(), of_features)
        return _products(model.get_user_embedding(), items)

    model.start_learning()
    for _ in range(8):
        model.run_epoch()
        yield scores


def _cmfrec(data: Withheld, threads: int, alpha: float, reg: float, weight: float) -> Rounds:
    """It cannot go on from where it was, so it has one round."""
    import cmfrec

    features, is_rated = _components(data), data.is_rated
    options = {"lambda_": reg, "alpha": alpha, "w_item": weight, "niter": 5, "nthreads": threads}
    with threadpool_limits(1, "blas"):
        model = cmfrec.CMF_implicit(RANK, precompute_for_predictions=False, **options)
        model.fit(data.train[:, is_rated].tocoo(), I=features[is_rated])

    def scores() -> Scores:
        centred = features - features[is_rated].mean(axis=0)
        gram = model.D_.T @ model.D_ + reg / weight * np.eye(RANK)
        items = np.linalg.solve(gram, model.D_.T @ centred.T).T
        items[is_rated] = model.B_
        return _products(model.A_, items)

    yield scores


#: The best of each grid in ``tuning_word_peers``.
_PEERS: dict[str, tuple[Callable[..., Rounds], tuple[float, ...]]] = {
    "LightFM": (_lightfm, (6e-4,)),
    "irspack": (_irspack, (200, 200, 15)),
    "cmfrec": (_cmfrec, (200, 200, 300)),
}
_GRIDS = {
    "LightFM": [(1e-4,), (3e-4,), (6e-4,), (1e-3,)],
    "irspack": [(100, 150, 15), (100, 80, 15), (200, 200, 15), (200, 200, 60), (400, 300, 50)],
    "cmfrec": [(30, 60, 100), (100, 100, 100), (100, 100, 300), (200, 200, 300), (100, 150, 30)],
}


def _trace(data: Withheld, rounds: Rounds) -> list[tuple[float, float, float]]:
    """After each round, the seconds of training so far, and NDCG on new and on known items."""
    trace, seconds = [], 0.0
    began = time.perf_counter()
    for make_scores in rounds:
        seconds += time.perf_counter() - began
        scores = make_scores()
        trace.append((seconds, data.ndcg(scores, "new"), data.ndcg(scores, "known")))
        began = time.perf_counter()
    return trace


def tuning_word_peers(threads: int, repeats: int) -> Table:
    """each peer's grid for ``word_peers``, on a split of its training part"""
    if not each_available(("citeulike-t",)):
        return []
    data = Withheld(Withheld().train)
    rows: Table = []
    for name, (train, _) in _PEERS.items():
        for settings in _GRIDS[name]:
            _, new, known = max(_trace(data, train(data, threads, *settings)), key=_sum_of_ndcg)
            rows.append({"peer": name, "settings": settings, "new": new, "known": known})
    return rows


def _sum_of_ndcg(point: tuple[float, float, float]) -> float:
    return point[1] + point[2]


def word_peers(threads: int, repeats: int) -> Table:
    """on citeulike-t, the time to within 1% of each peer's best NDCG@20 on new and known items"""
    if not each_available(("citeulike-t",)):
        return []
    data = Withheld()
    (of_components,) = in_turns([functools.partial(_components, data)], 1)
    rows: Table = [{"peer": "the components, which are not charged", "its s": of_components}]
    for name, (train, settings) in _PEERS.items():
        trace = _trace(data, train(data, threads, *settings))
        _, *best = max(trace, key=_sum_of_ndcg)
        target = 0.99 * np.array(best)
        taken = next(seconds for seconds, *found in trace if (found >= target).all())
        for sweeps in range(1, 21):
            fit = functools.partial(ours, data, threads, item_features=data.words, max_iter=sweeps)
            scores = fit()
            if ([data.ndcg(scores, "new"), data.ndcg(scores, "known")] >= target).all():
                break
        else:
            raise LookupError(f"20 sweeps do not reach the NDCG of {name}, {best}")
        (seconds,) = in_turns([fit], repeats)
        figures = {"new": f"{best[0]:.4f}", "known": f"{best[1]:.4f}", "its s": taken}
        rows.append(
            {"peer": name, **figures, "our sweeps": sweeps, "our s": seconds}
            | {"ratio": taken / seconds}
        )
    return rows


def _tags(ratings: coreals.Ratings, table: Any) -> Any:
    """A row of zeros and ones for each item."""
    texts = table.set_index(table.columns[0]).iloc[:, 0].reindex(ratings.item_ids).fillna("")
    vectorizer = CountVectorizer(binary=True, token_pattern=r"[^|,\s][^|,]*")
    return vectorizer.fit_transform(texts).toarray().astype(np.float32)


def _cmfrec_on_ratings(
    train: Any, tags: Any, threads: int, reg: float, weight: float, sweeps: int = 10
) -> Any:
    import cmfrec

    options = {"lambda_": reg, "w_item": weight, "niter": sweeps, "nthreads": threads}
    model = cmfrec.CMF(32, finalize_chol=False, precompute_for_predictions=False, **options)
    with threadpool_limits(1, "blas"):
        return model.fit(sp.coo_matrix(train.matrix), I=tags)


def _rmse(model: Any, test: coreals.Ratings) -> float:
    """Of our model or of cmfrec's."""
    cells = test.matrix.tocoo()
    if isinstance(model, coreals.Model):
        scores = model.predict(test.user_ids[cells.row], test.item_ids[cells.col])
    else:
        scores = model.predict(cells.row, cells.col)
    return float(np.sqrt(np.mean(np.square(scores - cells.data))))


def genre_peers(threads: int, repeats: int) -> Table:
    """RMSE with genres beside cmfrec, which is tuned on a split of the training part"""
    rows: Table = []
    for name, method, train, test, table in splits_with_genres():
        inner, held = coreals.split(train, method, random_state=1)
        tags = _tags(train, table)
        grid = [(reg, weight) for reg in (10, 18, 30) for weight in (1, 5, 25)]
        errors = [_rmse(_cmfrec_on_ratings(inner, tags, threads, *each), held) for each in grid]
        peer = functools.partial(_cmfrec_on_ratings, train, tags, threads, *grid[np.argmin(errors)])
        options = {"item_features": sp.csr_array(tags), "n_threads": threads}
        fit = functools.partial(coreals.fit, train, **options)
        error = _rmse(peer(), test)
        contenders = (
            Contender(lambda n, fit=fit: fit(max_iter=n), functools.partial(_rmse, test=test)),
            Contender(peer, functools.partial(_rmse, test=test)),
        )
        row = race(f"{name}, {method}", *contenders, 1.002 * error, repeats)
        rows.append(row | {"its RMSE": f"{error:.4f}", "ours": f"{_rmse(fit(), test):.4f}"})
    return rows
