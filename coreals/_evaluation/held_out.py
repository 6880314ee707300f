"""Held-out ratings lined up with a model's ids, and the metrics on them."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._data.ids import IdIndex
from .._data.ratings import Ratings
from .._kernels.sparse import locate
from .._model.state import State
from .._model.top import best_for_users

_BLOCK = 1 << 18


class HeldOut:
    """A position of -1 is a user or an item that the model does not know."""

    def __init__(self, ratings: Ratings, ids: tuple[IdIndex, IdIndex], name: str) -> None:
        pairs, shape = (
            zip(ids, (ratings._users, ratings._items), strict=True),
            (ids[0].size, ids[1].size),
        )
        if any(
            ours.positional and theirs.positional and ours.size != theirs.size
            for ours, theirs in pairs
        ):
            raise ValueError(
                f"{name} must have the shape of the ratings, {shape}; got {ratings.shape}"
            )
        self.ids, self.matrix = ids, ratings.matrix
        self.users, self.items = ids[0].match(ratings._users), ids[1].match(ratings._items)
        self.n_unknown = sum(int(((r < 0) | (c < 0)).sum()) for _, r, c in self._blocks())

    def __len__(self) -> int:
        return int(self.matrix.nnz)

    def _blocks(self) -> Iterator[tuple[slice, Integers, Integers]]:
        for first in range(0, len(self), _BLOCK):
            span = slice(first, min(first + _BLOCK, len(self)))
            counts = np.diff(self.matrix.indptr.clip(span.start, span.stop))
            yield span, np.repeat(self.users, counts), self.items[self.matrix.indices[span]]

    def scores(self, state: State) -> Doubles:
        return np.concatenate([state.scores(rows, columns) for _, rows, columns in self._blocks()])

    def in_training(self, state: State) -> NDArray[np.bool_]:
        """Which of the pairs the model was trained on."""
        seen = state.seen
        return np.concatenate(
            [
                locate(seen.indptr, seen.indices, r.clip(0), c)[1] & (r >= 0)
                for _, r, c in self._blocks()
            ]
        )

    def errors(self, state: State) -> dict[str, float]:
        squares = sizes = 0.0
        for span, rows, columns in self._blocks():
            errors = state.scores(rows, columns) - self.matrix.data[span]
            squares, sizes = squares + np.square(errors).sum(), sizes + np.abs(errors).sum()
        return {"rmse": math.sqrt(squares / len(self)), "mae": float(sizes / len(self))}

    def relevant(self, state: State, least: float | None) -> NDArray[np.bool_]:
        """What a list should hold: ratings from ``least``, or positive counts. A pair that is in
        the training ratings is never offered, so it does not count."""
        values = self.matrix.data
        return (values > 0 if least is None else values >= least) & ~self.in_training(state)

    def ranking(
        self, state: State, k: int, least: float | None, most_users: int | None = None
    ) -> dict[str, float]:
        """Metrics of the top k unseen items, averaged over the users with a relevant item."""
        owners = np.repeat(np.arange(len(self.users)), np.diff(self.matrix.indptr))
        keep = self.relevant(state, least)
        judged = np.flatnonzero(np.bincount(owners[keep]))
        if len(judged) == 0:
            raise ValueError(
                "no held-out rating is both relevant and absent from the training ratings"
            )
        if most_users is not None and len(judged) > most_users:
            judged = np.sort(np.random.default_rng(0).choice(judged, most_users, replace=False))
            keep &= np.isin(owners, judged)
        who, columns = np.searchsorted(judged, owners[keep]), self.items[self.matrix.indices[keep]]
        n_relevant = np.bincount(who)
        hits, n_offered = _hits(
            state, self.users[judged], who[columns >= 0], columns[columns >= 0], k
        )
        return _summary(hits, n_relevant, k) | {"coverage": n_offered / self.ids[1].size}


def _hits(
    state: State, rows: Integers, who: Integers, columns: Integers, k: int
) -> tuple[NDArray[np.bool_], int]:
    """Which places of each list hold a relevant item; and the number of distinct items offered.

    The other items are ranked first and the relevant ones merged in, so that they lose every tie.
    """
    seen, n_items = state.seen, state.ids[1].size
    k, known = min(k, n_items), sp.diags_array((rows >= 0).astype(np.int8), dtype=np.int8)
    pattern = (np.ones(len(seen.indices), np.int8), seen.indices, seen.indptr)
    taken = known @ sp.csr_array(pattern, (state.ids[0].size, n_items))[rows.clip(0)]
    taken = sp.csr_array(
        taken + sp.csr_array((np.ones(len(who), np.int8), (who, columns)), taken.shape)
    )
    bounds = taken.indptr.astype(np.int64)
    left_out = (bounds[:-1], bounds[1:], taken.indices.astype(np.int32))
    rivals = best_for_users(state, rows, k, np.arange(n_items), left_out)

    rival_of, offered = np.nonzero(rivals >= 0)[0], rivals[rivals >= 0]
    users, items = np.r_[rival_of, who], np.r_[offered, columns]
    is_hit = np.arange(len(users)) >= len(offered)
    order = np.lexsort((is_hit, -state.scores(rows[users], items), users))
    users, items, is_hit = users[order], items[order], is_hit[order]
    places = np.arange(len(users)) - np.searchsorted(users, users)
    listed = places < k
    hits = np.zeros((len(rows), k), bool)
    hits[users[listed], places[listed]] = is_hit[listed]
    return hits, len(np.unique(items[listed]))


def _summary(hits: NDArray[np.bool_], n_relevant: Integers, k: int) -> dict[str, float]:
    places, found = np.arange(1, hits.shape[1] + 1), hits.sum(axis=1)
    possible = np.minimum(n_relevant, k)
    discounts = 1 / np.log2(np.arange(max(len(places), possible.max())) + 2)
    each = {
        "precision": found / k,
        "recall": found / n_relevant,
        "hit_rate": found > 0,
        "ndcg": (hits * discounts[: len(places)]).sum(axis=1) / np.cumsum(discounts)[possible - 1],
        "map": (hits * hits.cumsum(axis=1) / places).sum(axis=1) / possible,
        "mrr": (hits / places).max(axis=1),
    }
    return {name: float(values.mean()) for name, values in each.items()}
