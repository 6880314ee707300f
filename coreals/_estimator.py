"""``CoreALS``. This module is imported on first use, since it needs scikit-learn."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ._base import checks as check
from ._base.types import Doubles, Seed
from ._data.convert import is_table
from ._data.entries import Entries
from ._data.id_types import id_array
from ._data.ids import factorize
from ._data.ratings import Ratings
from ._evaluation.held_out import HeldOut
from ._fit.api import fit


def _pairs(X: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    if is_table(X) and len(X.columns) == 2:  # column by column, or text would spread to both
        if hasattr(X, "iloc"):
            return X.iloc[:, 0].to_numpy(), X.iloc[:, 1].to_numpy()
        return np.asarray(X.columns[0] if hasattr(X, "column_names") else X[:, 0]), np.asarray(
            X.columns[1] if hasattr(X, "column_names") else X[:, 1]
        )
    pairs = np.empty((0, 0)) if sp.issparse(X) else id_array(X)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        check.refuse("X", getattr(X, "shape", pairs.shape), "a user and an item in each row")
    return pairs[:, 0], pairs[:, 1]


def _ratings(X: Any, y: Any, weights: Any, duplicates: str | None) -> Ratings:
    users, items = _pairs(X)
    y, weights = (None if column is None else np.asarray(column) for column in (y, weights))
    for name, column in (("y", y), ("sample_weight", weights)):
        if column is not None and column.shape != users.shape:
            check.refuse(name, column.shape, f"of shape {users.shape}, one for each row of X")
    return Ratings._from_entries(
        Entries(factorize(users), factorize(items), y, None, weights), duplicates
    )


class CoreALS(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """:func:`coreals.fit` as a scikit-learn estimator. It needs the extra ``coreals[sklearn]``.

    A sample is one rating: each row of ``X`` holds a user id and an item id, and ``y`` the rating
    or count. The parameters are those of ``fit``. After fitting, ``model_`` is the :class:`Model`.

    Examples
    --------
    >>> X, y = [("ann", 1), ("ann", 2), ("bo", 1), ("bo", 3)], [5, 3, 4, 1]
    >>> CoreALS(rank=2).fit(X, y).predict([("ann", 3), ("new", 1)]).shape
    (2,)
    """

    def __init__(
        self,
        rank: int = 32,
        *,
        method: str = "auto",
        rate: float | None = None,
        sample_size: int | None = None,
        selection: str = "column",
        reg: float | str = "auto",
        reg_scaling: str | None = None,
        biases: bool | None = None,
        feedback: str | None = None,
        alpha: float | str = "auto",
        confidence: str = "log",
        nonnegative: bool = False,
        max_iter: int = 20,
        tol: float = 1e-3,
        init: Any = "auto",
        duplicates: str | None = None,
        backend: str = "cython",
        dtype: str = "float32",
        n_threads: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.rank = rank
        self.method = method
        self.rate = rate
        self.sample_size = sample_size
        self.selection = selection
        self.reg = reg
        self.reg_scaling = reg_scaling
        self.biases = biases
        self.feedback = feedback
        self.alpha = alpha
        self.confidence = confidence
        self.nonnegative = nonnegative
        self.max_iter = max_iter
        self.tol = tol
        self.init = init
        self.duplicates = duplicates
        self.backend = backend
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "CoreALS":
        """Fit the pairs in ``X``. Without ``y``, each row is one implicit event."""
        options = self.get_params(deep=False)
        duplicates = options.pop("duplicates") or ("sum" if self.feedback == "implicit" else None)
        self.model_ = fit(_ratings(X, y, sample_weight, duplicates), progress=False, **options)
        self.n_features_in_ = 2
        return self

    def predict(self, X: Any) -> Doubles:
        """Score the pairs. An unknown id, common in a fold, gets the cold-start score."""
        check_is_fitted(self)
        return self.model_.predict(*_pairs(X), unknown="fallback")

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """R squared, or with implicit feedback NDCG@10."""
        check_is_fitted(self)
        state = self.model_._state
        if not state.config.implicit:
            return float(super().score(X, y, sample_weight))
        if sample_weight is not None:
            check.refuse("sample_weight", "weights", "None with implicit feedback")
        return HeldOut(_ratings(X, y, None, "sum"), state.ids, "X").ranking(state, 10, None)["ndcg"]
