"""``coreals.fit``: checks its arguments, runs the sweep loop and builds the model."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks as check
from .._config import Config
from .._data.convert import as_ratings, is_private_copy
from .._data.ratings import Ratings
from .._kernels.machine import OPENMP
from .._model.model import Model, Parameters, Seen
from .._progress import wants_progress
from .._resources import default_threads, require_memory, serial_blas
from .._types import Seed
from ..backends import Backend, Side, get_backend
from .loop import Callback, Sweeper
from .penalty import Penalty
from .problem import Units, both_ways, standardize
from .start import init_kind, resumed_penalty, start
from .validation import Validation


def fit(
    R: Any,
    rank: int = 32,
    *,
    method: str = "auto",
    rate: float | None = None,
    reg: float | str = "auto",
    reg_scaling: str | None = None,
    biases: bool | None = None,
    max_iter: int = 20,
    tol: float = 1e-3,
    validation: Any = None,
    patience: int | None = None,
    init: Any = "auto",
    duplicates: str | None = None,
    backend: str = "cython",
    dtype: DTypeLike = "float32",
    n_threads: int | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Model:
    """Factorize ratings by alternating least squares.

    The model predicts ``mean + a[i] + b[j] + U[i] @ M[j]``, and the fit minimizes ::

        sum over the ratings of (rating - prediction) ** 2
            + sum of p[i] * |U[i]| ** 2 + sum of p[j] * |M[j]| ** 2 + 5 * (|a| ** 2 + |b| ** 2)

    where ``p`` is ``reg`` times the row's number of ratings.

    Parameters
    ----------
    R : SciPy sparse matrix, dense or masked array, or Ratings
        Users by items. Stored entries, zeros too, are the ratings; in an array NaN is missing.
    rank : int
        The number of factors.
    method : {"auto", "full", "core", "fast-core"}
        "auto" takes cheap descent steps to the optimum of "full", which is exact ALS. "core" and
        "fast-core" are the paper's sketched estimators; they are less accurate.
    rate : float, optional
        The share of each column of factors kept as core elements: 0.15 by default for the paper's
        estimators. With "auto" it sets only the preconditioner of long rows.
    reg : "auto" or float
        "auto" makes ``p = noise * (0.06 * count + 9)``, and estimates the noise as it goes.
    reg_scaling : {"count", "none"}, optional
        With "none", ``p`` is ``reg`` itself.
    biases : bool, optional
        Whether to fit the mean and the biases; by default, yes.
    max_iter : int
        The most sweeps to run. A sweep updates all users, then all items.
    tol : float
        Stop when a sweep lowers the objective by less than this share. 0 runs every sweep.
    validation : like R, optional
        Held-out ratings. The model returned is that of the sweep that predicts them best.
    patience : int, optional
        With ``validation``, stop this many sweeps after the best; 3 by default.
    init : "auto", "uniform", array of items by rank, or Model
        "uniform" is the paper's start, on [0, 1). A model is matched by id, and may lack some.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        What a repeated (user, item) pair means. The default keeps the last, with a warning.
    backend : str
        One of :func:`available_backends`.
    dtype : {"float32", "float64"}
    n_threads : int, optional
        By default, the CPUs that this process may use. The result does not depend on it.
    random_state : int, Generator, RandomState or None
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.
    callback : callable, optional
        Called with each :class:`Sweep`. If it returns True, the fit stops.

    Returns
    -------
    Model

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.simulate(300, 200, rank=4, noise=0.1)
    >>> model = coreals.fit(data.train, rank=4)
    >>> held_out = data.test.tocoo()
    >>> errors = model.predict(held_out.row, held_out.col) - held_out.data
    >>> print(f"{errors.std():.1f}")
    0.1
    """
    if patience is not None and validation is None:
        check.refuse("patience", patience, "None without validation")
    if callback is not None and not callable(callback):
        check.refuse("callback", callback, "callable or None")
    shown = wants_progress(progress)
    config = Config(
        rank=rank,
        method=method,
        rate=rate,
        reg=reg,
        reg_scaling=reg_scaling,
        biases=biases,
        max_iter=max_iter,
        tol=tol,
        patience=Config.patience if patience is None else patience,
        init=init_kind(init),
        backend=backend,
        dtype=dtype,  # type: ignore[arg-type]
        n_threads=default_threads() if n_threads is None else n_threads,
        random_state=check.seed(random_state),
    )
    engine = _engine(config, n_threads)
    ratings = as_ratings(R, "R", duplicates)
    _require_room(ratings, config, engine, validated=validation is not None)

    with serial_blas():
        private = is_private_copy(ratings, R)
        units, values = standardize(ratings.matrix.data, config, overwrite=private)
        held_out = None
        if validation is not None:
            rule = None if isinstance(validation, Ratings) else duplicates
            held_out = Validation(
                as_ratings(validation, "validation", rule), ratings, units, config.n_threads
            )
        sides = start(init, ratings, config, units)
        ids, indptr, indices = (
            (ratings._users, ratings._items),
            ratings.matrix.indptr,
            ratings.matrix.indices,
        )
        del ratings  # if it is a converted copy, its values are freed before the transpose is made
        rows = both_ways(indptr, indices, values, ids[1].size, config.n_threads)
        penalty = Penalty(config, units, [each.counts for each in rows], resumed_penalty(init))
        sweeper = Sweeper(engine, config, units, rows, sides, penalty, held_out)
        history, reason = sweeper.run(shown, callback)

    by_user = rows[0]
    del sweeper, rows
    best_sweep = len(history)
    if held_out is not None and held_out.best is not None:
        sides, best_sweep = held_out.best, held_out.best_sweep
    return Model(
        users=_in_rating_units(sides[0], units),
        items=_in_rating_units(sides[1], units),
        ids=ids,
        global_mean=units.mean,
        seen=Seen(by_user.indptr, by_user.indices if private else by_user.indices.copy()),
        config=config,
        history=history,
        best_sweep=best_sweep,
        stop_reason=reason,
    )


def _engine(config: Config, n_threads: int | None) -> Backend:
    engine = get_backend(config.backend)
    if config.method not in engine.methods:
        allowed = ", ".join(map(repr, sorted(engine.methods)))
        check.refuse("method", config.method, f"one of {allowed} with backend={config.backend!r}")
    if n_threads is not None and not engine.obeys_n_threads:
        allowed = f"None with backend={config.backend!r}, which sets its own threads"
        check.refuse("n_threads", n_threads, allowed)
    if config.n_threads > 1 and not OPENMP:
        check.warn(f"coreals was built without OpenMP, so n_threads={n_threads} runs on one thread")
    return engine


def _require_room(ratings: Ratings, config: Config, engine: Backend, validated: bool) -> None:
    size, n_rows = np.dtype(config.dtype).itemsize, sum(ratings.shape)
    factors = size * config.rank * (n_rows * (1 + validated) + max(ratings.shape))
    needed = len(ratings) * (4 + 2 * size) + factors + 48 * n_rows
    require_memory(
        needed + engine.extra_memory(len(ratings), config),
        f"a fit of rank {config.rank:,} to {len(ratings):,} ratings in shape {ratings.shape}",
        "lower the rank, or leave out the users and items that have no ratings",
    )


def _in_rating_units(side: Side, units: Units) -> Parameters:
    np.multiply(side.factors, units.root, out=side.factors)
    if side.bias is None:
        return Parameters(side.factors, np.zeros(len(side.factors), side.factors.dtype))
    return Parameters(side.factors, side.bias * units.scale)
