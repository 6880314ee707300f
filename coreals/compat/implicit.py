"""The ALS class of the implicit library, on our kernels. Only the import changes::

    from coreals.compat.implicit import AlternatingLeastSquares

docs/migrating.md lists where the two differ.
"""

import os
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._base import checks as check
from .._base.blas import serial_blas
from .._base.files import replacing
from .._base.memory import require_memory
from .._base.types import Reals, Seed
from .._config import Config
from .._data.ratings import Ratings
from .._fit.loop import Sweeper
from .._fit.penalty import Penalty
from .._fit.problem import as_rows, both_ways, sizes_of
from .._fit.units import Units
from .._kernels.threads import default_threads
from .._model.history import Sweep
from .._model.state import Seen
from ..backends import Side, Step, get_backend
from ._ranking import positions, top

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


def _lengths(factors: Reals) -> Reals:
    return np.maximum(np.linalg.norm(factors, axis=-1), 1e-10).astype(factors.dtype)


def _one_or_all(ids: Any, *results: Any) -> Any:
    return tuple(result[0] for result in results) if np.ndim(ids) == 0 else results


class AlternatingLeastSquares:
    """``implicit.als.AlternatingLeastSquares``, with its arguments and conventions.

    A stored value r has the confidence ``alpha * abs(r)``, with no 1 added, and the preference 1 if
    it is positive. Ids are positions. ``use_cg`` chooses between ``method="auto"`` and ``"full"``.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> plays = sp.csr_matrix([[3, 1, 0, 0], [2, 1, 1, 0], [0, 0, 1, 4]])
    >>> model = AlternatingLeastSquares(factors=2, regularization=0.1, random_state=0)
    >>> model.fit(plays, show_progress=False)
    >>> model.recommend(0, plays[0], N=1)[0].tolist()
    [2]
    """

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
        if not use_native:
            check.refuse("use_native", use_native, "True: coreals has no pure-Python solver")
        self.factors, self.regularization, self.alpha = factors, regularization, alpha
        self.dtype, self.use_native, self.use_cg = np.dtype(dtype), use_native, use_cg
        self.iterations, self.calculate_training_loss = iterations, calculate_training_loss
        self.num_threads, self.random_state = num_threads, random_state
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

    def _terms(self, name: str, counts: Any, shape: tuple[int, int] | None = None) -> Seen:
        """The preferences, and the confidences less 1."""
        if not sp.issparse(counts):
            raise ValueError(f"{name} must be a sparse matrix; got {type(counts).__name__}")
        matrix = Ratings(
            counts.reshape(1, -1) if counts.ndim == 1 else counts, duplicates="sum"
        ).matrix
        if shape is not None and (matrix.shape[0] != shape[0] or matrix.shape[1] > shape[1]):
            raise ValueError(
                f"{name} must have a row for each id, in shape {shape}; got {matrix.shape}"
            )
        weights = (self.alpha * np.abs(matrix.data) - 1).astype(self.dtype)
        preferences = (self.alpha * matrix.data > 0).astype(self.dtype)
        return Seen(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), preferences, weights
        )

    def _fitted(self) -> tuple[Reals, Reals]:
        if self.user_factors is None or self.item_factors is None:
            raise ValueError("the model has no factors yet: call fit first")
        return self.user_factors, self.item_factors

    def fit(self, user_items: Any, show_progress: bool = True, callback: Any = None) -> None:
        """Fit a sparse matrix of users by items, from the model's factors if it has any."""
        config, by_user = self._config(), self._terms("user_items", user_items)
        if len(by_user.values) == 0:
            raise ValueError("user_items must hold at least one entry")
        require_memory(
            16 * config.rank * (sum(user_items.shape) + 8 * config.rank),
            "this fit",
            "lower factors",
        )
        seed = self.random_state
        rng = np.random.default_rng(
            check.seed(seed) if isinstance(seed, np.random.RandomState) else seed
        )
        for name, size in zip(("user_factors", "item_factors"), user_items.shape, strict=True):
            start, shape = getattr(self, name), (size, config.rank)
            if start is None:
                start = 0.01 * rng.random(shape, self.dtype)
            if np.shape(start) != shape or not np.isfinite(start).all():
                check.refuse(name, np.shape(start), f"None, or finite and of shape {shape}")
            setattr(self, name, np.require(start, self.dtype, ["C", "A", "W", "E"]))
        if self.iterations == 0:
            return

        def report(sweep: Sweep) -> None:
            loss = sweep.objective / sweeper.total_weight if self.calculate_training_loss else None
            callback(sweep.sweep - 1, sweep.seconds, loss)

        with serial_blas():
            rows, units = both_ways(by_user, user_items.shape[1], config.n_threads), Units(0, 1, 1)
            sides = Side(self.user_factors, None), Side(self.item_factors, None)
            halves, sizes = [get_backend("cython").prepare(r, config) for r in rows], sizes_of(rows)
            sweeper = Sweeper(
                halves, config, units, sizes, sides, Penalty(config, units, sizes, None)
            )
            sweeper.run(bool(show_progress), callback and report)

    def _solve(self, name: str, ids: Any, counts: Any, fixed: Reals) -> Reals:
        config = replace(self._config(), method="full")
        terms = self._terms(name, counts, (np.size(ids), len(fixed)))
        solved = Side(np.zeros((np.size(ids), config.rank), self.dtype), None)
        if len(terms.values):
            penalty = np.full(np.size(ids), float(self.regularization))
            step = Step(
                fixed=Side(np.asarray(fixed), None), solved=solved, penalty=penalty, bias_penalty=0
            )
            with serial_blas():
                get_backend("cython").prepare(as_rows(terms, np.empty(0)), config)(step)
        if not np.isfinite(solved.factors).all():
            raise FloatingPointError(
                f"the factors overflowed: {name} is too large for {self.dtype}"
            )
        return solved.factors[0] if np.ndim(ids) == 0 else solved.factors

    def recalculate_user(self, userid: Any, user_items: Any) -> Reals:
        """Return the exact factors for these rows of counts, without storing them."""
        return self._solve("user_items", userid, user_items, self._fitted()[1])

    def recalculate_item(self, itemid: Any, item_users: Any) -> Reals:
        """The same for items, given a row of users for each."""
        return self._solve("item_users", itemid, item_users, self._fitted()[0])

    def _store(self, name: str, ids: Any, solved: Reals) -> None:
        rows, old = positions("the ids", ids, 2**31), getattr(self, name)
        missing = max(0, rows.max(initial=-1) + 1 - len(old))
        grown = np.pad(old, ((0, missing), (0, 0))) if missing else old
        grown[rows] = solved
        setattr(self, name, grown)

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
        (users, candidates), liked = self._fitted(), None
        if filter_already_liked_items:
            terms = self._terms("user_items", user_items, (np.size(userid), len(candidates)))
            liked = sp.csr_array(
                (terms.values, terms.indices, terms.indptr), (np.size(userid), len(candidates))
            )
        if recalculate_user:
            queries = np.atleast_2d(self.recalculate_user(userid, user_items))
        else:
            queries = users[positions("userid", userid, len(users))]
        return _one_or_all(userid, *top(queries, candidates, N, items, filter_items, liked))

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
        directions = [each / _lengths(each)[:, None] for each in (np.atleast_2d(queries), factors)]
        return _one_or_all(ids, *top(directions[0], directions[1], n, only, never))

    def similar_users(
        self, userid: Any, N: int = 10, filter_users: Any = None, users: Any = None
    ) -> Any:
        """Return ``(ids, cosines)``. The user is among them."""
        factors = self._fitted()[0]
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
        factors = self._fitted()[1]
        if recalculate_item:
            queries = self.recalculate_item(itemid, item_users)
        else:
            queries = factors[positions("itemid", itemid, len(factors))]
        return self._similar(itemid, queries, factors, N, items, filter_items)

    def explain(
        self, userid: int, user_items: Any, itemid: int, user_weights: Any = None, N: int = 10
    ) -> Any:
        """Return a score, the N liked items that add most to it, and a factorization to reuse."""
        factors = self._fitted()[1]
        row = sp.csr_array(user_items)[positions("userid", userid, user_items.shape[0])]
        _, rated, liked, weights = self._terms("user_items", row, (1, len(factors)))
        x, confidence = factors[rated].astype(np.float64), np.add(1, np.asarray(weights))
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
        return _lengths(self._fitted()[0])

    @property
    def item_norms(self) -> Reals:
        return _lengths(self._fitted()[1])

    @property
    def XtX(self) -> Reals:
        return self.user_factors.T @ self._fitted()[0]

    @property
    def YtY(self) -> Reals:
        return self.item_factors.T @ self._fitted()[1]

    def save(self, fileobj_or_path: Any) -> None:
        """Write an .npz file that implicit can load too."""
        names = (*_SAVED, "user_factors", "item_factors")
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
                raise ValueError(f"{fileobj_or_path} is not a saved ALS model")
            names = (*_SAVED, "dtype", "random_state")
            model = cls(**{n: saved[n].item() for n in names if n in saved and n != "use_native"})
            model.user_factors, model.item_factors = (
                saved.get("user_factors"),
                saved.get("item_factors"),
            )
        return model
