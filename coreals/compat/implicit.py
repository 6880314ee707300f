"""The ALS class of the implicit library, on our kernels. Only the import changes::

    from coreals.compat.implicit import AlternatingLeastSquares

The guide to migrating lists where the two differ.
"""

import os
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._base import checks as check
from .._base.advice import entry_point, warn
from .._base.errors import InputError
from .._base.files import replacing
from .._base.memory import require_memory
from .._base.types import Doubles, Pair, Reals, Seed
from .._kernels.threads import default_threads
from .._model.scorer import ScoredSide, Scorer
from .._model.sweep import Sweep
from .._model.terms.popularity import Popularity
from .._problem.config import Config
from .._problem.rows import Interactions
from ._ranking import positions, top
from ._solving import fit_in_place, solve_rows, terms_of

__all__ = ["AlternatingLeastSquares"]

_SAVED = (
    "factors",
    "regularization",
    "alpha",
    "use_native",
    "use_cg",
    "iterations",
    "calculate_training_loss",
    "num_threads",
)
_SAVED_ARRAYS = ("user_factors", "item_factors", "_popularity", "_unrated_users")
_USUAL_CG_STEPS = 3
_in_their_words = entry_point(
    spelling={"reg": "regularization", "rank": "factors"}, module="coreals.compat.implicit"
)


def _lengths(factors: Reals) -> Reals:
    return np.maximum(np.linalg.norm(factors, axis=-1), 1e-10).astype(factors.dtype)


def _without_biases(factors: Reals, **cold_start: Any) -> ScoredSide:
    return ScoredSide(
        factors, np.broadcast_to(np.zeros(1, factors.dtype), len(factors)), **cold_start
    )


def _resized(array: Any, length: int, fill: Any) -> Any:
    """Partial fits add rows, and scripts may assign fewer."""
    if len(array) >= length:
        return array[:length]
    return np.pad(array, (0, length - len(array)), constant_values=fill)


def _one_or_all(ids: Any, *results: Any) -> Any:
    return tuple(result[0] for result in results) if np.ndim(ids) == 0 else results


class AlternatingLeastSquares:
    """``implicit.als.AlternatingLeastSquares``, with its arguments and conventions.

    A stored value r has the confidence ``alpha * abs(r)``, with no 1 added, and the preference 1 if
    it is positive. Ids are positions. The methods take and return what implicit's do.

    Parameters
    ----------
    factors, regularization, alpha, dtype, iterations, random_state
        As in implicit.
    use_cg : bool
        Whether to use our method "auto", or "full".
    use_native : bool
        In implicit it chooses between two implementations of one solver. We have one.
    use_gpu : bool
        It must be False.
    calculate_training_loss : bool
        Whether a callback is given the loss.
    num_threads : int
        0 for all that are allowed.

    Attributes
    ----------
    user_factors, item_factors : ndarray
        They may be assigned.
    fit_callback : callable or None
        Called as ``fit`` calls its ``callback``, where that is not given.

    Raises
    ------
    InputError
        If a GPU is asked for.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> from coreals.compat.implicit import AlternatingLeastSquares
    >>> plays = sp.csr_matrix([[3, 1, 0, 0], [2, 1, 1, 0], [0, 0, 1, 4]])
    >>> model = AlternatingLeastSquares(factors=2, regularization=0.1, random_state=0)
    >>> model.fit(plays, show_progress=False)
    >>> model.recommend(0, plays[0], N=1)[0].tolist()
    [2]
    """

    fit_callback: Any = None
    cg_steps = _USUAL_CG_STEPS
    _popularity: Doubles | None = None  # for the users who had no entries in the fit
    _unrated_users: Any = None

    def __init__(
        self,
        factors: int = 100,
        regularization: float = 0.01,
        alpha: float = 1.0,
        dtype: Any = np.float32,
        use_native: bool = True,
        use_cg: bool = True,
        use_gpu: bool = False,
        iterations: int = 15,
        calculate_training_loss: bool = False,
        num_threads: int = 0,
        random_state: Seed = None,
    ) -> None:
        if use_gpu:
            check.refuse("use_gpu", use_gpu, "False: coreals runs on the CPU")
        self.factors = factors
        self.regularization = regularization
        self.alpha = alpha
        self.dtype = np.dtype(dtype)
        self.use_native = use_native
        self.use_cg = use_cg
        self.iterations = iterations
        self.calculate_training_loss = calculate_training_loss
        self.num_threads = num_threads
        self.random_state = random_state
        self.user_factors: Any = None
        self.item_factors: Any = None

    def _config(self) -> Config:
        return Config(
            rank=check.integer("factors", self.factors, 1),
            method="auto" if self.use_cg else "full",
            reg=check.non_negative("regularization", self.regularization),
            feedback="implicit",
            alpha=check.non_negative("alpha", self.alpha),
            confidence="linear",
            max_iter=check.integer("iterations", self.iterations, 0) or 1,
            tol=0,
            dtype=self.dtype.name,
            n_threads=check.integer("num_threads", self.num_threads, 0) or default_threads(),
        )

    def _terms(self, name: str, counts: Any, shape: tuple[int, int] | None = None) -> Interactions:
        return terms_of(name, counts, self.alpha, self.dtype, shape)

    def _factors(self, name: str) -> Reals:
        """Scripts assign these attributes, so they are checked at each use."""
        if getattr(self, name) is None:
            raise InputError("the model has no factors yet: call fit first")
        factors = np.asarray(getattr(self, name))
        if factors.ndim != 2 or factors.size == 0 or factors.dtype.kind not in "iuf":
            check.refuse(name, (factors.dtype.name, factors.shape), "a matrix of real numbers")
        is_real = factors.dtype in (np.float32, np.float64)
        return np.require(factors, None if is_real else self.dtype, ["C", "A"])

    def _both_factors(self) -> Pair[Reals]:
        users, items = self._factors("user_factors"), self._factors("item_factors")
        if users.shape[1] != items.shape[1]:
            raise InputError(
                f"user_factors has {users.shape[1]} columns, but item_factors has {items.shape[1]}"
            )
        return Pair(users, items)

    def _start(self, shape: tuple[int, int]) -> Pair[Reals]:
        """Return the model's own factors where it has any, and random ones of the same width."""
        names = ("user_factors", "item_factors")
        assigned = [name for name in names if getattr(self, name) is not None]
        rank = self._factors(assigned[0]).shape[1] if assigned else self._config().rank
        require_memory(16 * rank * (sum(shape) + 16 * rank), "this fit", "lower factors")
        seed = self.random_state
        rng = np.random.default_rng(
            check.seed(seed) if isinstance(seed, np.random.RandomState) else seed
        )
        for name, size in zip(names, shape, strict=True):
            start = (
                self._factors(name)
                if name in assigned
                else 0.01 * rng.random((size, rank), self.dtype)
            )
            if start.shape != (size, rank) or not np.isfinite(start).all():
                check.refuse(name, start.shape, f"None, or finite and of shape {size, rank}")
            setattr(self, name, np.require(start, self.dtype, ["C", "A", "W", "E"]))
        return Pair(self.user_factors, self.item_factors)

    @_in_their_words
    def fit(self, user_items: Any, show_progress: bool = True, callback: Any = None) -> None:
        """Fit a sparse matrix of users by items, from the model's factors if it has any."""
        config = self._config()
        terms = self._terms("user_items", user_items)
        if len(terms.values) == 0:
            raise InputError("user_items must hold at least one entry")
        if self.use_cg and self.cg_steps != _USUAL_CG_STEPS:
            warn("cg_steps has no effect: our solver chooses its own steps, to the same optimum")
        n_users, n_items = len(terms.indptr) - 1, user_items.shape[-1]
        factors = self._start((n_users, n_items))
        self._unrated_users = np.diff(terms.indptr) == 0
        self._popularity = np.bincount(terms.indices, terms.values, n_items) / n_users
        if self.iterations == 0:
            return
        callback = callback or self.fit_callback

        def report(sweep: Sweep, loss: float) -> None:
            callback(sweep.sweep - 1, sweep.seconds, loss if self.calculate_training_loss else None)

        config = replace(config, rank=factors.users.shape[1])
        fit_in_place(terms, factors, config, bool(show_progress), report if callback else None)

    def _solve(self, name: str, ids: Any, counts: Any, fixed: Reals) -> Reals:
        config = replace(self._config(), method="full", rank=fixed.shape[1])
        solved = solve_rows(self._terms(name, counts, (np.size(ids), len(fixed))), fixed, config)
        if not np.isfinite(solved).all():
            raise FloatingPointError(
                f"the factors are not finite, or {name} is too large for {self.dtype}"
            )
        return solved[0] if np.ndim(ids) == 0 else solved

    def recalculate_user(self, userid: Any, user_items: Any) -> Reals:
        """Return the exact factors for these rows of counts, without storing them."""
        return self._solve("user_items", userid, user_items, self._factors("item_factors"))

    def recalculate_item(self, itemid: Any, item_users: Any) -> Reals:
        """Return the exact factors of items, given a row of users for each."""
        return self._solve("item_users", itemid, item_users, self._factors("user_factors"))

    def _store(self, name: str, ids: Any, solved: Reals) -> None:
        self._both_factors()
        rows = positions("the ids", ids, 2**31)
        factors = np.require(self._factors(name), requirements="W")
        n_new = rows.max(initial=-1) + 1 - len(factors)
        if n_new > 0:
            factors = np.pad(factors, ((0, n_new), (0, 0)))
        factors[rows] = solved
        setattr(self, name, factors)

    def _scorer(self, users: Reals, items: Reals, unrated: Any) -> Scorer:
        """Return one that gives a user without entries the popular items, and not all zeros."""
        popularity = self._popularity
        if popularity is None or unrated is None or len(popularity) > len(items):
            return Scorer(_without_biases(users), _without_biases(items))
        return Scorer(
            _without_biases(users, counts=~_resized(unrated, len(users), True)),
            _without_biases(items),
            terms=(Popularity(_resized(popularity, len(items), 0)),),
        )

    def partial_fit_users(self, userids: Any, user_items: Any) -> None:
        """Recalculate these users and store them; they may be new."""
        self._store("user_factors", userids, self.recalculate_user(userids, user_items))

    def partial_fit_items(self, itemids: Any, item_users: Any) -> None:
        """Recalculate these items and store them; they may be new."""
        self._store("item_factors", itemids, self.recalculate_item(itemids, item_users))

    def recommend(
        self,
        userid: Any,
        user_items: Any,
        N: int = 10,
        filter_already_liked_items: bool = True,
        filter_items: Any = None,
        recalculate_user: bool = False,
        items: Any = None,
    ) -> Any:
        """Return ``(ids, scores)`` for one user, or a row of each for an array of users."""
        users, candidates = self._both_factors()
        shape = np.size(userid), len(candidates)
        liked = None
        if filter_already_liked_items or recalculate_user:
            terms = self._terms("user_items", user_items, shape)
        if filter_already_liked_items:
            liked = sp.csr_array((terms.values, terms.indices, terms.indptr), shape)
        if recalculate_user:
            users = np.atleast_2d(self.recalculate_user(userid, user_items))
            scorer = self._scorer(users, candidates, np.diff(terms.indptr) == 0)
            rows = np.arange(len(users))
        else:
            scorer = self._scorer(users, candidates, self._unrated_users)
            rows = positions("userid", userid, len(users))
        return _one_or_all(userid, *top(scorer, rows, N, items, filter_items, liked))

    def recommend_all(
        self,
        user_items: Any,
        N: int = 10,
        recalculate_user: bool = False,
        filter_already_liked_items: bool = True,
        filter_items: Any = None,
        users_items_offset: int = 0,
    ) -> Any:
        """Return the ids alone, for each row of ``user_items``."""
        users = np.arange(user_items.shape[0]) + users_items_offset
        return self.recommend(
            users, user_items, N, filter_already_liked_items, filter_items, recalculate_user
        )[0]

    def rank_items(
        self, userid: Any, user_items: Any, selected_items: Any, recalculate_user: bool = False
    ) -> Any:
        """Return the selected items in order, liked or not."""
        return self.recommend(
            userid, user_items, len(selected_items), False, None, recalculate_user, selected_items
        )

    def _similar(
        self, ids: Any, queries: Reals, factors: Reals, n: int, only: Any, never: Any
    ) -> Any:
        queries = np.atleast_2d(queries)
        directions = (
            _without_biases(each / _lengths(each)[:, None]) for each in (queries, factors)
        )
        cosines = Scorer(next(directions), next(directions))
        return _one_or_all(ids, *top(cosines, np.arange(len(queries)), n, only, never))

    def similar_users(
        self, userid: Any, N: int = 10, filter_users: Any = None, users: Any = None
    ) -> Any:
        """Return ``(ids, cosines)``. The user is among them."""
        factors = self._factors("user_factors")
        queries = factors[positions("userid", userid, len(factors))]
        return self._similar(userid, queries, factors, N, users, filter_users)

    def similar_items(
        self,
        itemid: Any,
        N: int = 10,
        recalculate_item: bool = False,
        item_users: Any = None,
        filter_items: Any = None,
        items: Any = None,
    ) -> Any:
        """Return ``(ids, cosines)``. The item is among them."""
        factors = self._factors("item_factors")
        if recalculate_item:
            self._both_factors()
            queries = self.recalculate_item(itemid, item_users)
        else:
            queries = factors[positions("itemid", itemid, len(factors))]
        return self._similar(itemid, queries, factors, N, items, filter_items)

    def explain(
        self, userid: int, user_items: Any, itemid: int, user_weights: Any = None, N: int = 10
    ) -> Any:
        """Return a score, the N liked items that add most to it, and a factorization to reuse."""
        factors = self._factors("item_factors")
        row = sp.csr_array(user_items)[positions("userid", userid, user_items.shape[0])]
        _, rated, liked, weights = self._terms("user_items", row, (1, len(factors)))
        x = factors[rated].astype(np.float64)
        confidence = np.add(1, np.asarray(weights))
        if user_weights is None:
            ridge = self.regularization * np.eye(x.shape[1])
            user_weights = scipy.linalg.cho_factor(self.YtY + (x.T * (confidence - 1)) @ x + ridge)
        target = factors[positions("itemid", itemid, len(factors))[0]]
        shares = (confidence * (x @ scipy.linalg.cho_solve(user_weights, target)))[liked > 0]
        best = np.argsort(-shares, kind="stable")[:N]
        return (
            shares.sum(),
            list(zip(rated[liked > 0][best], shares[best], strict=True)),
            user_weights,
        )

    @property
    def user_norms(self) -> Reals:
        return _lengths(self._factors("user_factors"))

    @property
    def item_norms(self) -> Reals:
        return _lengths(self._factors("item_factors"))

    @property
    def XtX(self) -> Reals:
        factors = self._factors("user_factors")
        return factors.T @ factors

    @property
    def YtY(self) -> Reals:
        factors = self._factors("item_factors")
        return factors.T @ factors

    def save(self, fileobj_or_path: Any) -> None:
        """Write an .npz file that implicit can load too."""
        names = (*_SAVED, *_SAVED_ARRAYS)
        saved = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        saved["dtype"] = self.dtype.name
        if isinstance(self.random_state, int | np.integer):
            saved["random_state"] = self.random_state
        if not isinstance(fileobj_or_path, str | os.PathLike):
            np.savez(fileobj_or_path, **saved)
            return
        with replacing(os.fspath(fileobj_or_path).removesuffix(".npz") + ".npz") as stream:
            np.savez(stream, **saved)

    @classmethod
    def load(cls, fileobj_or_path: Any) -> Self:
        """Read a file that this class or implicit saved."""
        if isinstance(fileobj_or_path, str | os.PathLike):
            fileobj_or_path = os.fspath(fileobj_or_path).removesuffix(".npz") + ".npz"
        with np.load(fileobj_or_path, allow_pickle=False) as saved:
            if "regularization" not in saved:
                raise InputError(f"{fileobj_or_path} is not a saved ALS model")
            names = (*_SAVED, "dtype", "random_state")
            model = cls(**{name: saved[name].item() for name in names if name in saved})
            for name in _SAVED_ARRAYS:
                setattr(model, name, saved.get(name))
        return model
