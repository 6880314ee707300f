"""The fitted model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks as check
from .._config import Config
from .._data.ids import IdIndex, id_array
from .._kernels.factors import pair_products
from .._types import Doubles, Integers, Reals
from .history import Sweep


class Parameters(NamedTuple):
    factors: Reals
    bias: Reals


class Seen(NamedTuple):
    """The items that each user rated, in CSR form."""

    indptr: Integers
    indices: NDArray[np.int32]


class Model:
    """A factorization, as :func:`coreals.fit` returns it.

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
    history : tuple of Sweep
    best_sweep : int
        The sweep that the parameters come from: the last, unless ``validation`` chose another.
    stop_reason : {"converged", "max_iter", "validation", "callback"}
    converged : bool
        Whether the fit stopped because it met ``tol``.
    """

    def __init__(
        self,
        *,
        users: Parameters,
        items: Parameters,
        ids: tuple[IdIndex, IdIndex],
        global_mean: float,
        seen: Seen,
        config: Config,
        history: Sequence[Sweep],
        best_sweep: int,
        stop_reason: str,
    ) -> None:
        self._user_side, self._item_side = users, items
        self._users, self._items = ids
        self._seen = seen
        self.global_mean = global_mean
        self.config = config
        self.history = tuple(history)
        self.best_sweep = best_sweep
        self.stop_reason = stop_reason

    # The arrays cannot be replaced, since compiled code relies on their shapes.
    @property
    def user_factors(self) -> Reals:
        return self._user_side.factors

    @property
    def item_factors(self) -> Reals:
        return self._item_side.factors

    @property
    def user_bias(self) -> Reals:
        return self._user_side.bias

    @property
    def item_bias(self) -> Reals:
        return self._item_side.bias

    @property
    def user_ids(self) -> NDArray[Any]:
        return self._users.ids

    @property
    def item_ids(self) -> NDArray[Any]:
        return self._items.ids

    @property
    def converged(self) -> bool:
        return self.stop_reason == "converged"

    def __repr__(self) -> str:
        return (
            f"Model({self._users.size:,} users, {self._items.size:,} items, "
            f"rank {self.config.rank}, method {self.config.method!r}, "
            f"{len(self.history)} sweeps, stopped by {self.stop_reason!r})"
        )

    def _scores(self, rows: Integers, columns: Integers) -> Doubles:
        # A small request on one thread: a server has threads of its own.
        n_threads = self.config.n_threads if len(rows) > 100_000 else 1
        scores = pair_products(self.user_factors, self.item_factors, rows, columns, n_threads)
        scores += self.global_mean
        scores += self.user_bias[rows]
        scores += self.item_bias[columns]
        return scores

    def predict(self, users: Any, items: Any) -> Any:
        """Score pairs of a user and an item.

        Parameters
        ----------
        users, items : id or array of ids
            They are broadcast against each other. An unknown id raises KeyError.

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
        rows, columns = self._users.require(users), self._items.require(items)
        try:
            shape = np.broadcast_shapes(rows.shape, columns.shape)
        except ValueError:
            raise ValueError(
                f"users and items must pair up; got shapes {rows.shape} and {columns.shape}"
            ) from None
        rows, columns = (np.broadcast_to(each, shape).ravel() for each in (rows, columns))
        return self._scores(rows, columns).reshape(shape)[()]

    def recommend(
        self,
        user: Any,
        n: int = 10,
        *,
        exclude_seen: bool = True,
        include: Any = None,
        exclude: Any = None,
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

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3, 1], [4, float("nan"), float("nan")]], rank=1)
        >>> model.recommend(1)[0].tolist()
        [1, 2]
        """
        n = check.integer("n", n, 0)
        if id_array(user).ndim:
            check.refuse("user", user, "one id")
        row = int(self._users.require(user))
        eligible = np.full(self._items.size, include is None)
        if include is not None:
            eligible[self._items.require(include)] = True
        if exclude is not None:
            eligible[self._items.find_any(exclude, "exclude")] = False
        if check.flag("exclude_seen", exclude_seen):
            indptr, indices = self._seen
            eligible[indices[indptr[row] : indptr[row + 1]]] = False
        columns = np.flatnonzero(eligible)
        scores = self._scores(np.full(len(columns), row), columns)
        if 0 < n < len(scores):
            contenders = scores >= np.partition(scores, -n)[-n]
            columns, scores = columns[contenders], scores[contenders]
        best = np.argsort(-scores, kind="stable")[:n]
        return self.item_ids[columns[best]], scores[best]
