"""The data and options of each workload.

Real data is read from the folder in COREALS_DATA. COREALS_SMOKE=1 shrinks the simulations, to
check that the benchmarks run.
"""

import functools
import gzip
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import coreals
from coreals._base.types import Pair
from coreals._evaluation.held_out import HeldOut

DATA = Path(os.environ.get("COREALS_DATA") or Path(__file__).parents[3] / "shared" / "data")
SHRINK = 10 if os.environ.get("COREALS_SMOKE") == "1" else 1

OPTIONS: dict[str, dict[str, Any]] = {
    "dense": {"rank": 50, "reg": 0.05, "biases": False},
    "dense-t": {"rank": 50, "reg": 0.05, "biases": False},
    "long-tail": {"rank": 80, "reg": 0.05, "biases": True},
    "jester": {"rank": 16, "reg": 0.5, "biases": True},
    "netflix-size": {"rank": 64, "reg": 0.05, "biases": True},
    "netflix-tenth": {"rank": 64, "reg": 0.05, "biases": True},
    "huge-rows": {"rank": 32, "reg": 0.05, "biases": True},
    "anime": {"rank": 64, "reg": 0.15, "biases": True},
    "movielens": {"rank": 32, "reg": 0.15, "biases": True},
}
# Ones, with the confidence 1 + alpha.
_IMPLICIT = {"rank": 64, "feedback": "implicit", "confidence": "linear"}
OPTIONS["clicks"] = _IMPLICIT | {"alpha": 3, "reg": 150}
OPTIONS["clicks-sparse"] = _IMPLICIT | {"alpha": 7, "reg": 60}
OPTIONS["yelp2018"] = _IMPLICIT | {"alpha": 20, "reg": 100}
_STARS = {
    "long-tail": (40_000, 15_000, 6_000_000),
    "netflix-size": (480_189, 17_770, 100_000_000),
    "netflix-tenth": (480_189, 17_770, 10_000_000),
}
# The last number is held out. With fewer, NDCG varies between seeds by more than the 1% of slack.
_CLICKS = {
    "clicks": (40_000, 15_000, 6_000_000, 600_000),
    "clicks-sparse": (30_000, 41_000, 1_000_000, 500_000),
}


def grid(*axes: tuple[Any, ...]) -> tuple[tuple[Any, ...], ...]:
    """A benchmark's parameters. A smoke run varies only the first."""
    return axes if SHRINK == 1 else (axes[0], *(axis[:1] for axis in axes[1:]))


@dataclass(frozen=True)
class Workload:
    train: Any  # CSR
    test: Any  # COO

    def rmse(self, model: Any) -> float:
        errors = model.predict(self.test.row, self.test.col) - self.test.data
        return float(np.sqrt(np.mean(np.square(errors, dtype=np.float64))))

    def clipped_rmse(self, model: Any) -> float:
        """With predictions held to the scale of the ratings, as published figures have them."""
        return self.clipped_rmse_of(model.predict(self.test.row, self.test.col))

    def clipped_rmse_of(self, predictions: Any) -> float:
        clipped = predictions.clip(self.train.data.min(), self.train.data.max())
        return float(np.sqrt(np.mean(np.square(clipped - self.test.data))))

    def rmse_of(self, mean: float, *sides: tuple[Any, Any, Any]) -> float:
        """Of any library's model. A side is its ids, factors and biases. Other ids get zeros."""
        laid_out = []
        for size, (ids, factors, bias) in zip(self.train.shape, sides, strict=True):
            laid_out.append(np.zeros((size, factors.shape[1] + 1), np.float32))
            laid_out[-1][ids] = np.c_[factors, bias]
        users, items = laid_out[0][self.test.row], laid_out[1][self.test.col]
        scores = np.einsum("ij,ij->i", users[:, :-1], items[:, :-1]) + users[:, -1] + items[:, -1]
        return float(np.sqrt(np.mean((mean + scores - self.test.data) ** 2)))

    def ndcg(
        self, user_factors: Any, item_factors: Any, k: int = 10, most_users: int | None = 10_000
    ) -> float:
        """NDCG@k of any library's factors, by one piece of code."""
        model = self._carrier(user_factors.shape[1])
        model.user_factors[:], model.item_factors[:] = user_factors, item_factors
        state = model._state
        return self._held_out.ranking(state.scorer, state.interactions, k, None, most_users)["ndcg"]

    def _carrier(self, rank: int) -> coreals.Model:
        if rank not in self._carriers:
            self._carriers[rank] = coreals.fit(
                self.train, rank, feedback="implicit", max_iter=1, init="uniform"
            )
        return self._carriers[rank]

    @functools.cached_property
    def _carriers(self) -> dict[int, coreals.Model]:
        return {}

    @functools.cached_property
    def _held_out(self) -> HeldOut:
        test = coreals.Ratings(self.test)
        return HeldOut(test, Pair(test._users, test._items), "test")


def hold_out(matrix: Any, seed: int = 0) -> Workload:
    """A random 80/20 split; the test keeps the users and items that training knows."""
    coo = sp.coo_array(matrix, dtype=np.float32)
    rows, columns = coo.row.astype(np.int32), coo.col.astype(np.int32)
    train = np.random.default_rng(seed).random(coo.nnz) < 0.8
    test = ~train & np.isin(rows, rows[train]) & np.isin(columns, columns[train])
    parts = [sp.coo_array((coo.data[m], (rows[m], columns[m])), coo.shape) for m in (train, test)]
    return Workload(parts[0].tocsr(), parts[1])


def read_jester() -> Any:
    with zipfile.ZipFile(DATA / "jester" / "jester-data-1.zip") as archive:
        table = np.loadtxt(archive.open(archive.namelist()[0]), delimiter=",")[:, 1:]
    return sp.coo_array((table[table != 99], np.nonzero(table != 99)), table.shape)


def read_triples(source: Any, separator: str) -> Any:
    table = np.loadtxt(source, delimiter=separator, skiprows=1, usecols=(0, 1, 2))
    users, items = (np.unique(table[:, j], return_inverse=True)[1] for j in (0, 1))
    return sp.coo_array((table[:, 2], (users, items)))


def read_movielens() -> Any:
    return read_triples(DATA / "ml-latest-small/ratings.csv", ",")


def read_lastfm() -> Any:
    return read_triples(DATA / "lastfm-2k/user_artists.dat", "\t")


def read_flixster() -> Any:
    return read_triples(DATA / "flixster/train.csv", ",")


def _read_flixster_part(part: str) -> Any:
    table = np.loadtxt(DATA / f"flixster/{part}.csv", np.float32, delimiter=",", skiprows=1)
    users, items = table[:, :2].astype(np.int32).T
    return sp.coo_array((table[:, 2], (users, items)), (3000, 3000))


def read_anime() -> Any:
    with zipfile.ZipFile(DATA / "anime/anime.zip") as archive:
        ratings = read_triples(archive.open("anime/anime_ratings.dat"), "\t")
    return coreals.Ratings(ratings, duplicates="last").matrix


def _as_ones(users: Any, items: Any) -> Any:
    rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in (users, items))
    return sp.csr_array((np.ones(len(rows)), (rows, columns))).sign()


def _read_events(archive_name: str, member: str) -> Any:
    with zipfile.ZipFile(DATA / archive_name) as archive:
        table = np.loadtxt(archive.open(member), delimiter="\t", skiprows=1, usecols=(0, 1))
    return _as_ones(*table.T)


def read_citeulike() -> Any:
    lines = (DATA / "citeulike-t/users.dat").read_text().splitlines()
    saved = [np.array(line.split()[1:], np.int32) for line in lines]
    users = np.arange(len(saved)).repeat([len(items) for items in saved])
    return sp.csr_array((np.ones(len(users)), (users, np.concatenate(saved)))).sign()


def read_citeulike_words() -> Any:
    """The count of each word in each article."""
    with gzip.open(DATA / "citeulike-t/mult.dat.gz", "rt") as lines:
        rows = [np.array(line.replace(":", " ").split()[1:], np.int32) for line in lines]
    pairs = np.concatenate(rows).reshape(-1, 2)
    indptr = np.r_[0, np.cumsum([len(row) // 2 for row in rows])]
    return sp.csr_array((pairs[:, 1].astype(np.float32), pairs[:, 0], indptr))


def read_beauty() -> Any:
    return _as_ones(*np.loadtxt(DATA / "amazon-beauty/train.txt.gz", usecols=(0, 1)).T)


REAL_CLICKS = {
    "citeulike-t": read_citeulike,
    "amazon-beauty": read_beauty,
    "anime-viewings": lambda: _read_events("anime/anime.zip", "anime/anime_history.dat"),
    "steam-purchases": lambda: _read_events("steam/steam.zip", "steam/game_purchase.dat"),
    "lastfm-2k": read_lastfm,
}
REAL_RATINGS = {
    "movielens": read_movielens,
    "jester": read_jester,
    "flixster": read_flixster,
    "anime": read_anime,
}


@functools.cache
def load(name: str) -> Workload:
    """Raises FileNotFoundError for real data that is absent."""
    if name in REAL_RATINGS:
        return hold_out(REAL_RATINGS[name]())
    if name in REAL_CLICKS:
        return hold_out(REAL_CLICKS[name]())
    if name == "flixster-published":
        return Workload(_read_flixster_part("train").tocsr(), _read_flixster_part("test"))
    if name == "yelp2018":  # the published split
        train, test = (sp.load_npz(DATA / name / f"{part}.npz") for part in ("train", "test"))
        return Workload(sp.csr_array(train, dtype=np.float32), sp.coo_array(test))
    if name in _CLICKS:
        users, items, n, n_test = _CLICKS[name]
        data = coreals.datasets.clicks(
            users // SHRINK, items // SHRINK, n // SHRINK**2, n_test=n_test // SHRINK**2
        )
    elif name in _STARS:
        users, items, n = _STARS[name]
        n_test = min(n // 10, 1_000_000) // SHRINK**2
        data = coreals.datasets.long_tail(
            users // SHRINK, items // SHRINK, n // SHRINK**2, n_test=n_test
        )
    elif name == "huge-rows":  # three items, of which a thread that took whole rows would get two
        data = coreals.datasets.simulate(
            1_000_000 // SHRINK**2, 3, 2, density=0.9, test_density=0.01
        )
    else:
        size, distribution = 5000 // SHRINK, {"dense": "normal", "dense-t": "t"}[name]
        data = coreals.datasets.simulate(
            size, size, 50, distribution=distribution, test_density=0.02
        )
    return Workload(data.train, data.test.tocoo())


def load_or_skip(name: str) -> Workload:
    try:
        return load(name)
    except FileNotFoundError as error:
        raise NotImplementedError(error) from None  # asv's way to skip


def copies(matrix: Any, n_copies: int) -> Any:
    """Copies of some clicks, with three entries in ten moved to another copy, and shuffled ids."""
    rng, cells, (n_users, n_items) = np.random.default_rng(0), matrix.tocoo(), matrix.shape
    home = np.arange(n_copies).repeat(cells.nnz)
    away = (home + rng.integers(1, n_copies, len(home))) % n_copies
    shape = n_copies * n_users, n_copies * n_items
    users = np.tile(cells.row, n_copies) + n_users * home
    item_copies = np.where(rng.random(len(home)) < 0.3, away, home)
    items = np.tile(cells.col, n_copies) + n_items * item_copies
    user_ids, item_ids = (rng.permutation(size).astype(np.int32) for size in shape)
    return sp.csr_array((np.ones(len(home), np.float32), (user_ids[users], item_ids[items])), shape)
