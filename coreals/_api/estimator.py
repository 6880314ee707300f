"""``CoreALS``. This module is imported on first use, since it needs scikit-learn."""

from inspect import Parameter, Signature
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._base import checks as check
from .._base.advice import entry_point
from .._base.errors import InputError
from .._base.public import public
from .._base.types import Doubles, Pair
from .._data.convert import from_entries, is_frame
from .._data.entries import Entries
from .._data.id_types import id_array
from .._data.ids import factorize
from .._data.names import role_of
from .._data.ratings import Ratings
from .._data.tables.frames import read_column_of_times
from .._data.weights import checked_weights
from .._evaluation.held_out import HeldOut
from .._problem.config import FEATURE_ARGUMENTS, OPTIONS, SPELLINGS
from .arguments import FitArguments
from .fit import fit

#: The options of ``fit`` that a sample of pairs leaves no use for.
NOT_PARAMETERS = (
    "patience",
    "n_partitions",
    "progress",
    "keep_seen",
    "checkpoint_every",
    "half_life",
)
_DEFAULTS = {
    name: option.default for name, option in OPTIONS.items() if name not in NOT_PARAMETERS
} | dict.fromkeys((*SPELLINGS, "duplicates", *FEATURE_ARGUMENTS))
_WITH_TIMES = "a user, an item and a time in each row, with a horizon"
_takes_parameters = entry_point(passes_on=_DEFAULTS, spelling={"weights": "sample_weight"})


def _signature() -> Signature:
    """Return that of the constructor, from which scikit-learn learns the parameters."""
    by_position = Parameter.POSITIONAL_OR_KEYWORD
    parameters = [
        Parameter(name, by_position if name == "rank" else Parameter.KEYWORD_ONLY, default=default)
        for name, default in _DEFAULTS.items()
    ]
    return Signature([Parameter("self", by_position), *parameters])


def _labels(X: Any) -> list[Any] | None:
    if not (is_frame(X) and hasattr(X, "columns")):
        return None
    return list(X.column_names if hasattr(X, "column_names") else X.columns)


def _feature_names(X: Any) -> list[str] | None:
    labels = _labels(X)
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _has_items_first(names: list[str] | None) -> bool:
    if names is None:
        return False
    first, second = map(role_of, names)
    return first != second and (first == "item" or second == "user")


def _without_times(X: Any) -> tuple[Any, Any]:
    """Return a sample of three columns as its pairs and its times; and any other as it is."""
    labels = _labels(X)
    if labels is not None:
        if len(labels) != 3:
            return X, None
        time = next((label for label in labels if role_of(label) == "time"), labels[2])
        if role_of(time) in ("user", "item", "value"):
            check.refuse("X", labels, _WITH_TIMES)
        others = [label for label in labels if label != time]
        return (X.select(others) if hasattr(X, "column_names") else X[others]), X[time]
    rows = X if isinstance(X, np.ndarray) or sp.issparse(X) else np.array(X, dtype=object)
    if sp.issparse(rows) or rows.shape[1:] != (3,):
        return X, None
    return rows[:, :2].tolist(), rows[:, 2].tolist()


def _two_columns(X: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    labels = _labels(X)
    if labels is not None and len(labels) == 2:  # one by one, or text would spread to both
        columns = (
            (X.iloc[:, 0], X.iloc[:, 1]) if hasattr(X, "iloc") else (X[label] for label in labels)
        )
        first, second = map(id_array, columns)
        return first, second
    pairs = np.empty((0, 0)) if sp.issparse(X) else id_array(X)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) == 0:
        check.refuse("X", getattr(X, "shape", pairs.shape), "a user and an item in each row")
    return pairs[:, 0], pairs[:, 1]


def _one_for_each_row(name: str, given: Any, n_rows: int) -> NDArray[Any] | None:
    if given is None:
        return None
    column = np.asarray(given)
    if column.shape != (n_rows,):
        check.refuse(name, column.shape, f"of shape {(n_rows,)}, one for each row of X")
    return column


def _ratings(
    pairs: Pair[NDArray[Any]],
    times: Any,
    y: Any,
    weights: Any,
    duplicates: str | None,
    feedback: str | None,
) -> Ratings:
    n_rows = len(pairs.users)
    weights = _one_for_each_row("sample_weight", weights, n_rows)
    name = getattr(y, "name", None)
    entries = Entries(
        factorize(pairs.users),
        factorize(pairs.items),
        _one_for_each_row("y", y, n_rows),
        times=None if times is None else read_column_of_times(times),
        weights=None if weights is None else checked_weights(weights),
        value_name=name if isinstance(name, str) else None,
    )
    return from_entries(entries, duplicates, feedback)


@public()
class CoreALS(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """:func:`coreals.fit` as a scikit-learn estimator. It needs the extra ``coreals[sklearn]``.

    A sample is one rating. ``X`` has two columns, which hold ids and not measurements: the
    user and then the item, unless a frame's names say otherwise. ``y`` is the rating or the count.
    With a ``horizon``, a third column has the times; ``predict`` does not need it.

    Parameters
    ----------
    rank, method, rate, sample_size, selection, reg, reg_scaling, biases, feedback, alpha
        As in :func:`coreals.fit`.
    confidence, nonnegative, max_iter, tol, init, duplicates, backend, dtype, n_threads
        As in :func:`coreals.fit`.
    discount, neighbours, neighbors, user_features, item_features, feature_types, random_state
        As in :func:`coreals.fit`.
    horizon, neighbour_discount
        As in :func:`coreals.fit`.

    Attributes
    ----------
    model_ : Model
        The fitted model, for lists and all else that it can do.
    n_iter_ : int
        The number of iterations that were run.
    n_features_in_ : int
        2, or with a horizon 3.
    feature_names_in_ : ndarray
        The names of the columns, if ``X`` had any.

    Examples
    --------
    >>> import coreals
    >>> X, y = [("ann", 1), ("ann", 2), ("bo", 1), ("bo", 3)], [5, 3, 4, 1]
    >>> coreals.CoreALS(rank=2).fit(X, y).predict([("ann", 3), ("new", 1)]).shape
    (2,)
    """

    horizon: Any
    _items_come_first = False
    _time_name: str | None = None

    def __init__(self, rank: int = _DEFAULTS["rank"], **options: Any) -> None:
        for name in options.keys() - _DEFAULTS.keys():
            raise TypeError(f"CoreALS() got an unexpected keyword argument {name!r}")
        for name, value in (_DEFAULTS | options | {"rank": rank}).items():
            setattr(self, name, value)

    __init__.__signature__ = _signature()  # type: ignore[attr-defined]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # not any matrix of numbers, as most checks would pass
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.target_tags.required = False
        return tags

    def _parts(self, X: Any) -> tuple[Any, Any]:
        """Return the two columns of ids, and with a horizon any times."""
        return (X, None) if self.horizon is None else _without_times(X)

    def _pairs(self, X: Any) -> Pair[NDArray[Any]]:
        """Return the ids. Named columns are matched to the fit's, and others taken in its order."""
        X, _ = self._parts(X)
        first, second = _two_columns(X)
        names = _feature_names(X)
        fitted = [
            name for name in getattr(self, "feature_names_in_", ()) if name != self._time_name
        ]
        items_come_first = self._items_come_first
        if names is not None and not fitted:
            items_come_first = _has_items_first(names)
        elif names is not None and names != fitted:
            if names[::-1] != fitted:
                raise InputError(
                    f"the feature names must be those of the fit, {fitted}; got {names}"
                )
            items_come_first = not items_come_first
        return Pair(second, first) if items_come_first else Pair(first, second)

    @_takes_parameters
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "CoreALS":
        """Fit the pairs in ``X``.

        Parameters
        ----------
        X : array or frame of shape (n, 2)
        y : array of shape (n,), optional
            Without it, each row is one implicit event.
        sample_weight : array of shape (n,), optional

        Returns
        -------
        CoreALS
            Itself.

        Raises
        ------
        InputError
            As :func:`coreals.fit` does.

        Examples
        --------
        >>> import coreals
        >>> X, y = [(0, 0), (0, 1), (1, 0)], [5, 3, 4]
        >>> coreals.CoreALS(rank=1, max_iter=3, tol=0).fit(X, y).n_iter_
        3
        """
        options = self.get_params(deep=False)
        duplicates = options.pop("duplicates")
        feedback = FitArguments(options).known_feedback
        ids, times = self._parts(X)
        if self.horizon is not None and times is None:
            check.refuse("X", np.shape(X), _WITH_TIMES)
        columns = _two_columns(ids)
        names, id_names = _feature_names(X), _feature_names(ids)
        items_come_first = _has_items_first(id_names)
        pairs = Pair(*columns).swapped() if items_come_first else Pair(*columns)
        ratings = _ratings(pairs, times, y, sample_weight, duplicates, feedback)
        self.model_ = fit(ratings, progress=False, **options)
        self.n_iter_ = len(self.model_.history)
        self.n_features_in_ = 2 if times is None else 3
        self._time_name = next((name for name in names or () if name not in (id_names or ())), None)
        self._items_come_first = items_come_first
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    @_takes_parameters
    def predict(self, X: Any) -> Doubles:
        """Score the pairs in ``X``. An unknown id, common in a fold, gets the cold-start score.

        Parameters
        ----------
        X : array or frame of shape (n, 2)

        Returns
        -------
        ndarray of shape (n,)

        Raises
        ------
        InputError
            If the columns of ``X`` are not those of the fit.

        Examples
        --------
        >>> import coreals
        >>> coreals.CoreALS(rank=1).fit([(0, 0), (0, 1), (1, 0)], [5, 3, 4]).predict([(1, 1)]).shape
        (1,)
        """
        check_is_fitted(self, "model_")
        return self.model_.predict(*self._pairs(X), unknown="fallback")

    @entry_point()
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Judge the model on held-out pairs.

        Parameters
        ----------
        X, y, sample_weight
            As in :meth:`fit`. Weights apply to ratings only.

        Returns
        -------
        float
            R squared, or with implicit feedback NDCG@10.

        Raises
        ------
        InputError
            If there are weights with implicit feedback.

        Examples
        --------
        >>> import coreals
        >>> X, y = [(0, 0), (0, 1), (1, 0)], [5, 3, 4]
        >>> coreals.CoreALS(rank=1).fit(X, y).score(X, y) > 0
        True
        """
        check_is_fitted(self, "model_")
        state = self.model_._state
        if "rmse" in state.loss.metrics:
            return float(super().score(X, y, sample_weight))
        if sample_weight is not None:
            check.refuse_unused("sample_weight", "weights", "with implicit feedback")
        held_out = HeldOut.for_model(
            _ratings(self._pairs(X), self._parts(X)[1], y, None, None, "implicit"), state, "X"
        )
        return held_out.ranking(state.scorer, state.interactions, 10, None)["ndcg"]


# For a pickle that is older than some of the parameters.
_NEWER = ("discount", "neighbours", "neighbour_discount", "horizon")
for _name in (*_NEWER, *SPELLINGS, *FEATURE_ARGUMENTS):
    setattr(CoreALS, _name, _DEFAULTS[_name])
