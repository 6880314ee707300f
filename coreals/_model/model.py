"""The fitted model."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.advice import warn
from .._base.progress import wants_progress
from .._base.types import Doubles, Integers, Reals
from .._config import Config
from .._data.id_types import id_array
from .._data.ids import IdIndex
from . import fold, storage, top
from .history import Sweep
from .state import Parameters, State
from .update import update


def _positions(index: IdIndex, ids: Any, unknown: str, policies: tuple[str, ...]) -> Integers:
    if check.choice("unknown", unknown, policies) == "error":
        return index.require(ids)
    wanted = id_array(ids)
    positions = index.find(wanted)
    # One new user is routine. Many and none known, or one known in another spelling, is a mistake.
    if positions.size and (positions < 0).all():
        distinct = (wanted != wanted.flat[0]).any()
        if distinct or (index.find(index.respell(wanted.ravel()[:1])) >= 0).any():
            warn(f"every {index.kind} is unknown, such as {wanted.flat[0]!r}; {index}")
    return positions


def _one(index: IdIndex, one: Any, unknown: str = "error") -> int:
    if id_array(one).ndim:
        check.refuse(index.kind, one, "one id")
    return int(_positions(index, one, unknown, ("error", "fallback")))


class Model:
    """A factorization, as :func:`coreals.fit` or :func:`coreals.load` returns it.

    No method changes it, so any number of threads may use it at once.

    Attributes
    ----------
    user_factors, item_factors : ndarray
        One row of ``rank`` columns for each id.
    user_bias, item_bias : ndarray
    global_mean : float
        These three are zero in a model without biases.
    user_ids, item_ids : ndarray
    config : Config
        The options of the fit.
    alpha : float or None
        The value used, with implicit feedback.
    history : tuple of Sweep
    best_sweep : int
        The sweep that the parameters come from: the last, unless ``validation`` chose another.
    stop_reason : {"converged", "max_iter", "validation", "callback"}
    converged : bool
        Whether the fit stopped because it met ``tol``.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._users, self._items = state.ids

    @property
    def user_factors(self) -> Reals:
        return self._state.users.factors

    @property
    def item_factors(self) -> Reals:
        return self._state.items.factors

    @property
    def user_bias(self) -> Reals:
        return self._state.users.bias

    @property
    def item_bias(self) -> Reals:
        return self._state.items.bias

    @property
    def global_mean(self) -> float:
        return self._state.global_mean

    @property
    def user_ids(self) -> NDArray[Any]:
        return self._state.ids[0].ids

    @property
    def item_ids(self) -> NDArray[Any]:
        return self._state.ids[1].ids

    @property
    def config(self) -> Config:
        return self._state.config

    @property
    def alpha(self) -> float | None:
        return self._state.alpha

    @property
    def history(self) -> tuple[Sweep, ...]:
        return self._state.history

    @property
    def best_sweep(self) -> int:
        return self._state.best_sweep

    @property
    def stop_reason(self) -> str:
        return self._state.stop_reason

    @property
    def converged(self) -> bool:
        return self.stop_reason == "converged"

    def __repr__(self) -> str:
        return (
            f"Model({self._users.size:,} users, {self._items.size:,} items, "
            f"rank {self.config.rank}, method {self.config.method!r}, "
            f"{len(self.history)} sweeps, stopped by {self.stop_reason!r})"
        )

    def predict(self, users: Any, items: Any, *, unknown: str = "error") -> Any:
        """Score pairs of a user and an item.

        Parameters
        ----------
        users, items : id or array of ids
            They are broadcast against each other.
        unknown : {"error", "fallback", "nan"}
            An unknown id raises KeyError, gets the cold-start score, or gives NaN.

        Returns
        -------
        float64, or an array of the broadcast shape

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3], [4, float("nan")]], rank=1)
        >>> model.predict([0, 1], [0, 1]).shape, model.predict(0, [0, 1]).shape
        ((2,), (2,))
        """
        policies = ("error", "fallback", "nan")
        rows = _positions(self._users, users, unknown, policies)
        columns = _positions(self._items, items, unknown, policies)
        try:
            shape = np.broadcast_shapes(rows.shape, columns.shape)
        except ValueError:
            raise ValueError(
                f"users and items must pair up; got shapes {rows.shape} and {columns.shape}"
            ) from None
        rows, columns = (np.broadcast_to(each, shape).ravel() for each in (rows, columns))
        scores = self._state.scores(rows, columns)
        if unknown == "nan":
            scores[(rows < 0) | (columns < 0)] = np.nan
        return scores.reshape(shape)[()]

    def recommend(
        self,
        user: Any,
        n: int = 10,
        *,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
        unknown: str = "error",
    ) -> tuple[NDArray[Any], Doubles]:
        """Return a user's best items and their scores, best first.

        Parameters
        ----------
        user : id
        n : int
            The list is shorter where fewer items qualify. Ties go to the earlier item.
        exclude_seen : bool
            Whether to leave out the items that the user rated in training.
        include : ids, optional
            The only items to consider. An unknown id raises KeyError.
        exclude : ids, optional
            Items to leave out. It may name items that the model does not know.
        unknown : {"error", "fallback"}
            An unknown user raises KeyError, or gets the cold-start list.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.recommend(1)[0].tolist()
        [1, 2]
        """
        n, row = check.integer("n", n, 0), _one(self._users, user, unknown)
        eligible = top.eligible_items(self._state, include, exclude)
        if check.flag("exclude_seen", exclude_seen) and row >= 0:
            seen = self._state.seen
            eligible[seen.indices[seen.of(row)]] = False
        columns = np.flatnonzero(eligible)
        scores = self._state.scores(np.full(len(columns), row), columns)
        best = top.best_of(scores, n)
        return self.item_ids[columns[best]], scores[best]

    def recommend_many(
        self,
        users: Any = None,
        n: int = 10,
        *,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
        unknown: str = "error",
        progress: bool | None = False,
    ) -> NDArray[Any]:
        """Return the lists of many users, by default all. The options are those of ``recommend``.

        Returns
        -------
        structured array
            A record for each item offered: ``user``, ``rank`` (from 1), ``item`` and ``score``.
            ``pandas.DataFrame`` takes it as it is.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.recommend_many()[["user", "rank", "item"]].tolist()
        [(1, 1, 1), (1, 2, 2)]
        """
        state, n = self._state, check.integer("n", n, 0)
        ids = self.user_ids if users is None else id_array(users).ravel()
        rows = _positions(self._users, ids, unknown, ("error", "fallback"))
        columns = np.flatnonzero(top.eligible_items(state, include, exclude))
        seen = state.seen if check.flag("exclude_seen", exclude_seen) else None
        left_out = top.seen_by(seen, rows)
        best = top.best_for_users(state, rows, n, columns, left_out, wants_progress(progress))
        return top.long_table(state, ids, rows, best)

    def fold_in(self, history: Any, *, unknown: str = "error") -> Parameters:
        """Return ``(factors, bias)`` for a new user, without changing the model.

        Parameters
        ----------
        history : mapping of item to rating
            With implicit feedback it may be a list of items.
        unknown : {"error", "skip"}
            An unknown item raises KeyError, or is left out.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1)
        >>> model.fold_in({0: 5, 2: 1}).factors.shape
        (1,)
        """
        return fold.fold_in(self._state, *fold.read_history(self._state, history, unknown))

    def recommend_for(
        self,
        history: Any,
        n: int = 10,
        *,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
        unknown: str = "error",
    ) -> tuple[NDArray[Any], Doubles]:
        """Return the list for a new user. The options are those of ``fold_in`` and ``recommend``.

        An empty history gets the cold-start list.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1)
        >>> model.recommend_for({0: 5})[0].tolist()
        [1, 2]
        """
        state, n = self._state, check.integer("n", n, 0)
        rated, values = fold.read_history(state, history, unknown)
        eligible = top.eligible_items(state, include, exclude)
        if check.flag("exclude_seen", exclude_seen):
            eligible[rated] = False
        if len(rated):
            factors, bias = fold.fold_in(state, rated, values)
            scores = np.einsum("ij,j->i", self.item_factors, factors) + self.item_bias + bias
        else:
            scores = state.strangers[0]
        best = top.best_of(np.where(eligible, scores, -np.inf), n)
        return self.item_ids[best], scores[best] + self.global_mean

    def similar_items(
        self, item: Any, n: int = 10, *, min_ratings: int = 0
    ) -> tuple[NDArray[Any], Doubles]:
        """Return the other items whose factors have the largest cosine to this one's.

        ``min_ratings`` leaves out rarely rated items, whose direction is mostly chance.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 5, 1], [1, 1, 5]], rank=1, reg=0.1)
        >>> model.similar_items(0, 1)[0].tolist()
        [1]
        """
        eligible = self._state.counts.items >= check.integer("min_ratings", min_ratings, 0)
        row, n = _one(self._items, item), check.integer("n", n, 0)
        best, cosines = top.most_similar(self.item_factors, row, n, eligible)
        return self.item_ids[best], cosines

    def similar_users(
        self, user: Any, n: int = 10, *, min_ratings: int = 0
    ) -> tuple[NDArray[Any], Doubles]:
        """Return the other users whose factors have the largest cosine to this one's.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 1], [1, 5], [5, 1]], rank=1, reg=0.1)
        >>> model.similar_users(0, 1)[0].tolist()
        [2]
        """
        eligible = self._state.user_counts >= check.integer("min_ratings", min_ratings, 0)
        row, n = _one(self._users, user), check.integer("n", n, 0)
        best, cosines = top.most_similar(self.user_factors, row, n, eligible)
        return self.user_ids[best], cosines

    def explain(self, user: Any, item: Any) -> fold.Explanation:
        """Return each rated item's share of a score, as an :class:`Explanation`.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 5, 1], [1, 1, 5], [5, float("nan"), 2]], rank=1, reg=0.1)
        >>> model.explain(2, 1).items.tolist()
        [0, 2]
        """
        return fold.explain(self._state, _one(self._users, user), _one(self._items, item))

    def update(self, new_ratings: Any, *, weights: Any = None) -> "Model":
        """Return a model that has taken in new ratings, users and items. This one is unchanged.

        Parameters
        ----------
        new_ratings : anything that ``fit`` takes, or ``{user: {item: rating}}``
            A pair that the model has is replaced, or with implicit feedback added to.
        weights : optional
            As in ``fit``.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit(coreals.Ratings([[5, 3], [4, 1]], ["ann", "bo"], [10, 20]), rank=1)
        >>> model.update({"cy": {10: 5, 30: 4}}).item_ids.tolist()
        [10, 20, 30]
        """
        return Model(update(self._state, new_ratings, weights))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file. If that fails, a file already there stays whole.

        The file holds the training ratings, if the model does. :func:`coreals.load` has an example.
        """
        storage.write(self._state, path)


def load(path: str | os.PathLike[str], *, mmap: bool = False) -> Model:
    """Read a model that any release saved. Nothing in the file is executed.

    Parameters
    ----------
    path : path
    mmap : bool
        Map the file instead of copying it, so that processes share one read-only copy.

    Examples
    --------
    >>> import coreals, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     coreals.fit([[5, 3], [4, 1]], rank=1).save(f"{folder}/model")
    ...     coreals.load(f"{folder}/model").config.rank
    1
    """
    return Model(storage.read(path, check.flag("mmap", mmap)))
