"""The fitted model."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.advice import entry_point, warn
from .._base.errors import InputError
from .._base.progress import wants_progress
from .._base.public import public
from .._base.tabular import as_frame
from .._base.types import ITEMS, USERS, Doubles, Integers, Pair, Reals
from .._data.id_types import id_array
from .._data.ids import IdIndex
from .._data.titles import Titles
from .._problem.config import Config, repeating_options
from . import lists, storage
from .diversity import Diversity
from .explain import Explanation, explain
from .export import Vectors, export
from .fold_in import fold_in, new_users_query
from .index.building import build
from .index.record import Index, read_index
from .index.searcher import Searcher
from .parameters import Parameters
from .requests import Request, similar_rows
from .state import State
from .sweep import History
from .term_table import Terms
from .update import update, update_features
from .user_history import read_history

_FOR_LISTS = ("error", "fallback")


def _positions(index: IdIndex, ids: Any, unknown: str, policies: tuple[str, ...]) -> Integers:
    """Return the position of each id, with -1 for an unknown one unless that is an error."""
    if check.choice("unknown", unknown, policies) == "error":
        return index.require(ids, unknown="fallback")
    wanted = id_array(ids)
    positions = index.find(wanted)
    # One new user is routine. Many and none known, or one known in another type, is a mistake.
    if positions.size and (positions < 0).all():
        first = wanted.item(0)
        if (wanted != wanted.flat[0]).any() or index.find_by_spelling([first]) >= 0:
            warn(f"every {index.kind} is unknown, such as {first!r}; {index}")
    return positions


def _position(index: IdIndex, one: Any, unknown: str = "error") -> int:
    if unknown in _FOR_LISTS and (position := index.find_one(one)) >= 0:
        return position
    if id_array(one).ndim:
        check.refuse(index.kind, one, "one id")
    return int(_positions(index, one, unknown, _FOR_LISTS))


@public()
class Model:
    """A factorization, as :func:`coreals.fit` or :func:`coreals.load` returns it.

    No method changes it, so any number of threads may use it at once.

    Attributes
    ----------
    user_factors, item_factors : ndarray
        One row of ``rank`` columns for each id.
    user_bias, item_bias : ndarray
        One number for each id; zeros in a model without biases.
    global_mean : float
        Zero in a model without biases.
    user_ids, item_ids : ndarray
        The id of each row of the factors.
    config : Config
        The options of the fit.
    options : dict
        The keywords with which :func:`coreals.fit` makes this model again from the same data.
        They hold what the fit resolved, such as ``feedback``, ``alpha`` and ``discount``.
        Data must be passed again: weights, features, validation, a model or an array in ``init``,
        and the rule for duplicates.
    alpha : float or None
        The value used, with implicit feedback. Passed on its own, a number turns the discount
        off; pass ``**options`` to repeat a fit.
    feature_types : dict
        For "user" and for "item", how each column of their features was read.
    terms : Terms or None
        With a horizon, the weights that the fit learnt, and what each term gained.
    history : History
        A :class:`Sweep` for each iteration of the fit.
    best_sweep : int
        The iteration that the parameters come from: the last, unless ``validation`` chose another.
    stop_reason : {"converged", "max_iter", "validation", "callback"}
        Why the fit ended.
    converged : bool
        Whether the fit stopped because it met ``tol``.

    Examples
    --------
    >>> import coreals
    >>> model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1)
    >>> model.user_factors.shape, model.item_factors.shape
    ((2, 1), (3, 1))
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._searcher: Searcher | None = None

    def __getstate__(self) -> dict[str, Any]:
        saved = storage.to_pickle(self._state)
        return saved if self._searcher is None else saved | {"index": self._searcher.index}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._state = storage.from_pickle(saved)
        self._searcher = Searcher(self._state, saved["index"]) if "index" in saved else None

    def __copy__(self) -> "Model":
        copy = Model(self._state)
        copy._searcher = self._searcher
        return copy

    def _request(
        self, n: int, exclude_seen: bool, include: Any, exclude: Any, diversity: float
    ) -> Request:
        state, has_filter = self._state, include is not None or exclude is not None
        return Request(
            state,
            self._searcher,
            check.integer("n", n, 0),
            lists.eligible_items(state.ids.items, include, exclude)
            if has_filter
            else state.all_items,
            check.flag("exclude_seen", exclude_seen),
            Diversity.checked(diversity, state.items.factors),
        )

    @property
    def user_factors(self) -> Reals:
        return self._state.memo.lend(USERS, "factors", self._state.users.factors)

    @property
    def item_factors(self) -> Reals:
        return self._state.memo.lend(ITEMS, "factors", self._state.items.factors)

    @property
    def user_bias(self) -> Reals:
        return self._state.users.bias

    @property
    def item_bias(self) -> Reals:
        return self._state.memo.lend(ITEMS, "bias", self._state.items.bias)

    @property
    def global_mean(self) -> float:
        return self._state.global_mean

    @property
    def user_ids(self) -> NDArray[Any]:
        return self._state.ids.users.ids

    @property
    def item_ids(self) -> NDArray[Any]:
        return self._state.ids.items.ids

    @property
    def config(self) -> Config:
        return self._state.config

    @property
    def options(self) -> dict[str, Any]:
        options = repeating_options(self.config, self.alpha)
        if self._state.data.interactions_or_none is None:
            options["keep_seen"] = False
        users, items = (each.encoding.types if each else {} for each in self._state.features)
        agreed = {
            name: type for name, type in (users | items).items() if users.get(name, type) == type
        }
        return options | ({"feature_types": agreed} if agreed else {})

    @property
    def alpha(self) -> float | None:
        return self._state.loss.alpha

    @property
    def feature_types(self) -> dict[str, dict[str, str]]:
        return {
            index.kind: {} if features is None else features.encoding.types
            for index, features in zip(self._state.ids, self._state.features, strict=True)
        }

    @property
    def terms(self) -> Terms | None:
        return Terms._of(self._state)

    @property
    def history(self) -> History:
        return History(self._state.history)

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
        users, items = self._state.ids
        return (
            f"Model({users.size:,} users, {items.size:,} items, "
            f"rank {self.config.rank}, method {self.config.method!r}, "
            f"{len(self.history)} sweeps, stopped by {self.stop_reason!r})"
        )

    @entry_point()
    def predict(self, users: Any, items: Any, *, unknown: str = "error") -> Any:
        """Score pairs of a user and an item.

        An id that the model knows, but that had no ratings, gets the cold-start score.

        Parameters
        ----------
        users, items : id or array of ids
            They are broadcast against each other.
        unknown : {"error", "fallback", "nan"}
            Whether an unknown id is an error, gets the cold-start score, or gives NaN.

        Returns
        -------
        float, or ndarray of the broadcast shape

        Raises
        ------
        UnknownIdError
            If an id is unknown, and ``unknown`` is "error".

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3], [4, float("nan")]], rank=1)
        >>> model.predict([0, 1], [0, 1]).shape, model.predict(0, [0, 1]).shape
        ((2,), (2,))
        """
        policies = ("error", "fallback", "nan")
        rows = _positions(self._state.ids.users, users, unknown, policies)
        columns = _positions(self._state.ids.items, items, unknown, policies)
        try:
            shape = np.broadcast_shapes(rows.shape, columns.shape)
        except ValueError:
            problem = f"users and items must pair up; got shapes {rows.shape} and {columns.shape}"
            raise InputError(problem) from None
        rows, columns = (np.broadcast_to(each, shape).ravel() for each in (rows, columns))
        scores = self._state.scorer.predict(rows, columns)
        if unknown == "nan":
            scores[(rows < 0) | (columns < 0)] = np.nan
        return scores.reshape(shape)[()]

    @entry_point()
    def recommend(
        self,
        user: Any,
        n: int = 10,
        *,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
        diversity: float = 0.0,
        unknown: str = "error",
    ) -> tuple[NDArray[Any], Doubles]:
        """List a user's best items.

        Parameters
        ----------
        user : id
        n : int
            The length of the list. It is shorter where fewer items qualify.
        exclude_seen : bool
            Whether to leave out the items that the user rated in training.
        include : ids, optional
            The only items to consider.
        exclude : ids, optional
            Items to leave out. It may name items that the model does not know.
        diversity : float
            From 0 to 1: how much an item's score is traded for being unlike those above it.
        unknown : {"error", "fallback"}
            Whether an unknown user is an error, or gets the cold-start list.

        Returns
        -------
        items, scores : ndarray
            Best first, or with ``diversity`` in the order of choice. Ties go to the earlier item.

        Raises
        ------
        UnknownIdError
            If the user or an item in ``include`` is unknown.
        InputError
            If seen items are to be left out, and the model does not hold its ratings.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.recommend(1)[0].tolist()
        [1, 2]
        """
        row = _position(self._state.ids.users, user, unknown)
        best, scores = self._request(n, exclude_seen, include, exclude, diversity).for_user(row)
        return self.item_ids[best], scores

    @entry_point()
    def recommend_many(
        self,
        users: Any = None,
        n: int = 10,
        *,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
        diversity: float = 0.0,
        unknown: str = "error",
        progress: bool | None = False,
    ) -> NDArray[Any]:
        """List the best items of many users at once.

        Parameters
        ----------
        users : ids, optional
            By default, all.
        n, exclude_seen, include, exclude, diversity, unknown
            As in :meth:`recommend`.
        progress : bool or None
            Whether to show a bar; None shows one in a terminal or a notebook.

        Returns
        -------
        structured array
            A record for each item offered: ``user``, ``rank`` (from 1), ``item`` and ``score``.
            ``pandas.DataFrame`` takes it as it is.

        Raises
        ------
        UnknownIdError, InputError
            As in :meth:`recommend`.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.recommend_many()[["user", "rank", "item"]].tolist()
        [(1, 1, 1), (1, 2, 2)]
        """
        ids = self.user_ids if users is None else id_array(users).ravel()
        rows = _positions(self._state.ids.users, ids, unknown, _FOR_LISTS)
        request = self._request(n, exclude_seen, include, exclude, diversity)
        best, scores = request.for_users(rows, wants_progress(progress))
        return lists.as_records(lists.as_columns(best, scores, ids, self.item_ids))

    @entry_point(passes_on=("exclude_seen", "include", "exclude", "diversity", "unknown"))
    def recommend_frame(
        self, users: Any = None, n: int = 10, *, titles: Any = None, **options: Any
    ) -> Any:
        """List the best items of one user or many, as a frame. It needs ``coreals[pandas]``.

        Parameters
        ----------
        users, n, **options
            As in :meth:`recommend_many`.
        titles : mapping, Series, table or path, optional
            The title of each item. A table, or a text or Excel file, has a column of ids and one of
            titles.

        Returns
        -------
        pandas.DataFrame
            A row for each item offered: ``user``, ``rank``, ``item``, ``score`` and any ``title``.

        Raises
        ------
        UnknownIdError, InputError
            As in :meth:`recommend`.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.recommend_frame(1, titles={1: "Heat", 2: "Up"})["title"].tolist()
        ['Heat', 'Up']
        """
        check.import_extra("pandas", "pandas")
        known = None if titles is None else Titles.of(titles, self._state.ids.items)
        frame = as_frame(self.recommend_many(users, n, **options))
        return frame if known is None else frame.assign(title=known.of_each(frame["item"].tolist()))

    @entry_point()
    def fold_in(
        self, history: Any = None, *, features: Any = None, unknown: str = "error"
    ) -> Parameters:
        """Find the parameters of a new user, without changing the model.

        Parameters
        ----------
        history : mapping, Series or table, optional
            The user's rating of each item. With implicit feedback, a list of items will do. In a
            model with a half-life, the rows of a table decay by their times, as in the fit. With a
            horizon the order counts: that of the times, or without them oldest first.
        features : mapping, Series or vector, optional
            The user's value in each of some columns of the users' features, or their row of that
            matrix.
        unknown : {"error", "skip"}
            Whether an unknown item is an error, or is left out.

        Returns
        -------
        Parameters
            The pair ``(factors, bias)``.

        Raises
        ------
        UnknownIdError
            If an item is unknown, and ``unknown`` is "error".
        InputError
            If the history has another form, or a rating that is not a finite number.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1)
        >>> model.fold_in({0: 5, 2: 1}).factors.shape
        (1,)
        """
        rated = read_history(self._state, history, unknown).interactions
        return fold_in(self._state, rated, features)

    @entry_point()
    def recommend_for(
        self,
        history: Any = None,
        n: int = 10,
        *,
        features: Any = None,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
        diversity: float = 0.0,
        unknown: str = "error",
    ) -> tuple[NDArray[Any], Doubles]:
        """List the best items for a new user. With nothing to go on, it is the cold-start list.

        Parameters
        ----------
        history, features, unknown
            As in :meth:`fold_in`.
        n, exclude_seen, include, exclude, diversity
            As in :meth:`recommend`.

        Returns
        -------
        items, scores : ndarray
            Best first.

        Raises
        ------
        UnknownIdError, InputError
            As in :meth:`fold_in`.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1)
        >>> model.recommend_for({0: 5})[0].tolist()
        [1, 2]
        """
        rated = read_history(self._state, history, unknown)
        request = self._request(n, exclude_seen, include, exclude, diversity)
        query = new_users_query(self._state, rated, features)
        best, scores = request.for_query(query, rated.interactions.indices)
        return self.item_ids[best], scores

    @entry_point()
    def similar_items(
        self, item: Any, n: int = 10, *, min_ratings: int = 0
    ) -> tuple[NDArray[Any], Doubles]:
        """List the other items whose factors have the largest cosine to this one's.

        In a model with neighbours, their share of each number is the item's weight as a neighbour
        of this one, over the largest such weight.

        Parameters
        ----------
        item : id
        n : int
            The length of the list.
        min_ratings : int
            Leave out items with fewer ratings, whose direction is mostly chance.

        Returns
        -------
        items, cosines : ndarray
            Most similar first. An item without ratings is similar to none.

        Raises
        ------
        UnknownIdError
            If the item is unknown.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 5, 1], [1, 1, 5]], rank=1, reg=0.1)
        >>> model.similar_items(0, 1)[0].tolist()
        [1]
        """
        state = self._state
        eligible = state.data.counts.items >= check.integer("min_ratings", min_ratings, 0)
        row = _position(state.ids.items, item)
        n = check.integer("n", n, 0)
        best, cosines = similar_rows(state, ITEMS, row, n, eligible, self._searcher)
        return self.item_ids[best], cosines

    @entry_point()
    def similar_users(
        self, user: Any, n: int = 10, *, min_ratings: int = 0
    ) -> tuple[NDArray[Any], Doubles]:
        """List the other users whose factors have the largest cosine to this one's.

        Parameters
        ----------
        user : id
        n, min_ratings
            As in :meth:`similar_items`.

        Returns
        -------
        users, cosines : ndarray
            Most similar first.

        Raises
        ------
        UnknownIdError
            If the user is unknown.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 1], [1, 5], [5, 1]], rank=1, reg=0.1)
        >>> model.similar_users(0, 1)[0].tolist()
        [2]
        """
        state = self._state
        eligible = state.data.user_counts >= check.integer("min_ratings", min_ratings, 0)
        row = _position(state.ids.users, user)
        best, cosines = similar_rows(state, USERS, row, check.integer("n", n, 0), eligible)
        return self.user_ids[best], cosines

    @entry_point()
    def explain(self, user: Any, item: Any) -> Explanation:
        """Take a score apart into the share of each item that the user rated.

        Parameters
        ----------
        user, item : id

        Returns
        -------
        Explanation

        Raises
        ------
        UnknownIdError
            If either id is unknown.
        InputError
            If the model does not hold its ratings.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 5, 1], [1, 1, 5], [5, float("nan"), 2]], rank=1, reg=0.1)
        >>> model.explain(2, 1).items.tolist()
        [0, 2]
        """
        users, items = self._state.ids
        return explain(self._state, _position(users, user), _position(items, item))

    @entry_point(spelling={"weight": "weights"})
    def update(
        self,
        new_ratings: Any = None,
        *,
        weights: Any = None,
        user_features: Any = None,
        item_features: Any = None,
    ) -> "Model":
        """Take in new ratings, users and items, without a refit.

        Parameters
        ----------
        new_ratings : anything that ``fit`` takes, or ``{user: {item: rating}}``, optional
            A pair that the model has is replaced, or with implicit feedback added to.
        weights : optional
            As in :func:`coreals.fit`.
        user_features, item_features : optional
            In the form that the fit had. A new id joins the model, and one that it has gets these
            features in place of its own.

        Returns
        -------
        Model
            A new one. It has no index, and a warning says so if this one has.

        Raises
        ------
        InputError
            If the ratings cannot be read, or the model does not hold its own.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit(coreals.Ratings([[5, 3], [4, 1]], ["ann", "bo"], [10, 20]), rank=1)
        >>> model.update({"cy": {10: 5, 30: 4}}).item_ids.tolist()
        [10, 20, 30]
        """
        state = self._state
        if self._searcher is not None:
            warn("the updated model has no index; give it a new one, from build_index")
        if user_features is not None or item_features is not None:
            state = update_features(state, Pair(user_features, item_features))
            if new_ratings is None and weights is None:
                return Model(state)
        if new_ratings is None:
            check.refuse("new_ratings", None, "given, unless there are features and no weights")
        return Model(update(state, new_ratings, weights))

    @entry_point()
    def items_with(self, column: str, value: Any) -> NDArray[Any]:
        """List the items that have a category, a tag or a word, to pass as ``include``.

        Parameters
        ----------
        column : str
            A column of the items' features.
        value : str or int
            If it holds several tags or words, the items must have them all.

        Returns
        -------
        ndarray
            Their ids.

        Raises
        ------
        InputError
            If the items have no such column, or none of them has that value.

        Examples
        --------
        >>> import coreals
        >>> films = {"item": [0, 1, 2], "genres": ["Action|Comedy", "Action", "Comedy"]}
        >>> model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1, item_features=films)
        >>> model.items_with("genres", "Comedy").tolist()
        [0, 2]
        """
        features = self._state.features.items
        if features is None:
            raise InputError("the model was fitted without features of items")
        cells = features.matrix[:, features.encoding.places(column, value)].toarray()
        return self.item_ids[cells.all(axis=1)]

    @entry_point()
    def build_index(self, *, recall: float = 0.98) -> Index:
        """Cluster the items, so that a list need score only a small part of them.

        It is meant for large catalogues in which the exact search can skip few items.

        Parameters
        ----------
        recall : float
            The share of the items of exact top tens that the index is to find. It is measured on a
            sample of the users, and of the items for similar ones. A higher one takes longer.

        Returns
        -------
        Index
            For :meth:`with_index`.

        Raises
        ------
        InputError
            If ``recall`` is not above 0 and at most 1.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit(coreals.datasets.simulate(200, 900, 3).train, 3)
        >>> quick = model.with_index(model.build_index())
        >>> quick.recommend(0, 3)[0].tolist() == model.recommend(0, 3)[0].tolist()
        True
        """
        return build(self._state, recall)

    @entry_point()
    def export_vectors(self) -> Vectors:
        """Give each user and item one vector, for a database that searches by inner product.

        The mean and the biases are folded in. A warning names any part of a score that is left out.

        Returns
        -------
        Vectors

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3], [4, 1]], rank=1)
        >>> vectors = model.export_vectors()
        >>> bool(abs(vectors.users[0] @ vectors.items[1] - model.predict(0, 1)) < 1e-5)
        True
        """
        return export(self._state)

    @entry_point()
    def with_index(self, index: Index | str | os.PathLike[str]) -> "Model":
        """Make a model whose lists and similar items come through an approximate index.

        The filters hold as they do without it, and the scores are exact.

        Parameters
        ----------
        index : Index or path
            From :meth:`build_index`, or the file to which it was saved.

        Returns
        -------
        Model
            A new one, which shares this one's arrays.

        Raises
        ------
        InputError
            If the index was built from another model, or its file is damaged.

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.with_index(model.build_index()).recommend(1)[0].tolist()
        [1, 2]
        """
        if isinstance(index, str | os.PathLike):
            index = read_index(index)
        result = Model(self._state)
        result._searcher = Searcher(self._state, check.instance("index", index, Index))
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, with its training ratings if it holds them.

        Parameters
        ----------
        path : path

        Raises
        ------
        OSError
            If it cannot be written. A file that was already there stays whole.

        Examples
        --------
        >>> import coreals, os, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     coreals.fit([[5, 3], [4, 1]], rank=1).save(f"{folder}/model")
        ...     os.listdir(folder)
        ['model']
        """
        storage.write(self._state, path)


@entry_point()
def load(path: str | os.PathLike[str], *, mmap: bool = False) -> Model:
    """Read a model that any release saved. Nothing in the file is executed.

    Parameters
    ----------
    path : path
    mmap : bool
        Map the file instead of copying it, so that processes share one read-only copy.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is no model, is damaged, or is from a newer release.

    Examples
    --------
    >>> import coreals, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     coreals.fit([[5, 3], [4, 1]], rank=1).save(f"{folder}/model")
    ...     coreals.load(f"{folder}/model").config.rank
    1
    """
    return Model(storage.read(path, check.flag("mmap", mmap)))
