"""``coreals.fit``: checks its arguments, runs the sweep loop and builds the model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks as check
from .._config import OPTIONS, Config
from .._data.convert import as_ratings, is_private_copy, may_lack_values
from .._data.ids import IdIndex
from .._data.ratings import Ratings
from .._evaluation.held_out import HeldOut
from .._kernels.machine import OPENMP
from .._model.model import Model
from .._model.state import Parameters, Seen, State
from .._objective import implicit_terms
from .._progress import wants_progress
from .._resources import default_threads, require_memory, serial_blas
from .._types import Seed
from ..backends import Backend, Side, get_backend
from .implicit import resolve_alpha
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
    sample_size: int | None = None,
    selection: str = "column",
    reg: float | str = "auto",
    reg_scaling: str | None = None,
    biases: bool | None = None,
    feedback: str | None = None,
    alpha: float | str = "auto",
    confidence: str = "log",
    weights: Any = None,
    nonnegative: bool = False,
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

    where ``p`` is ``reg`` times the row's number of ratings. docs/implicit.md gives the objective
    for implicit feedback. An option that does not apply raises ValueError; none is ignored.

    Parameters
    ----------
    R : SciPy sparse matrix, dense or masked array, table, path or Ratings
        Users by items. Stored entries, zeros too, are the ratings; in an array NaN is missing.
        A pandas, Polars or Arrow table, or a file, has one rating a row.
    rank : int
        The number of factors.
    method : {"auto", "full", "core", "fast-core", "unif", "blev"}
        "auto" takes cheap descent steps to the optimum of "full", which is exact ALS. "core" and
        "fast-core" are the paper's sketched estimators, and "unif" and "blev" its baselines, which
        draw ratings uniformly or by leverage. Those four are less accurate.
    rate : float, optional
        The share of each column of factors kept as core elements: 0.15 by default for the paper's
        estimators. With "auto" it sets only the preconditioner of long rows.
    sample_size : int, optional
        A fixed number to keep, in place of ``rate``.
    selection : {"column", "row", "block"}
        Where the core elements are the largest: in each column, in each row, or overall.
    reg : "auto" or float
        "auto" makes ``p = noise * (0.06 * count + 9)``, and estimates the noise as it goes.
    reg_scaling : {"count", "none", "frequency"}, optional
        With "none", the default for implicit feedback, ``p`` is ``reg`` itself. With "frequency"
        it is ``reg`` times the row's total weight or confidence, over all cells.
    biases : bool, optional
        Whether to fit the mean and the biases; by default, yes for explicit feedback.
    feedback : {"explicit", "implicit"}, optional
        "explicit" unless the table or file has no values. Implicit values are counts: a zero is
        absent, a negative one is a dislike, and repeated pairs are summed.
    alpha : "auto" or float
    confidence : {"log", "linear"}
        An implicit count r has the confidence ``1 + alpha * f(abs(r))``, where f is ``log1p`` or
        the identity.
    weights : matrix, 1-D array or column name, optional
        How many ratings each one counts as: a matrix like R, a number for each entry of ``R.data``
        or row of a table, or the column that holds them.
    nonnegative : bool
        Whether the factors must be at least zero. The biases stay free.
    max_iter : int
        The most sweeps to run. A sweep updates all users, then all items.
    tol : float
        Stop when a sweep lowers the objective by less than this share. 0 runs every sweep.
    validation : like R, optional
        Held-out ratings. The model returned is that of the sweep that predicts them best: by
        RMSE, or with implicit feedback by NDCG@10.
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
    configure = partial(
        Config,
        rank=rank,
        method=method,
        rate=rate,
        sample_size=sample_size,
        selection=selection,
        reg=reg,
        reg_scaling=reg_scaling,
        biases=biases,
        alpha=alpha,
        confidence=confidence,
        nonnegative=nonnegative,
        max_iter=max_iter,
        tol=tol,
        patience=Config.patience if patience is None else patience,
        init=init_kind(init),
        backend=backend,
        dtype=dtype,  # type: ignore[arg-type]
        n_threads=default_threads() if n_threads is None else n_threads,
        random_state=check.seed(random_state),
    )
    if feedback is not None or not may_lack_values(R):  # refuse bad options before reading
        _engine(configure(feedback=feedback or "explicit", weights=weights is not None), n_threads)
    ratings = as_ratings(R, "R", duplicates, weights=weights, implicit=feedback == "implicit")
    config = configure(
        feedback=feedback or ratings.feedback or "explicit", weights=ratings.weights is not None
    )
    engine = _engine(config, n_threads)
    if config.n_threads > 1 and not OPENMP:
        check.warn(f"coreals was built without OpenMP, so n_threads={n_threads} runs on one thread")
    _require_room(ratings, config, engine, validated=validation is not None)
    ids, held_out = (ratings._users, ratings._items), None
    if validation is not None:
        rule = None if isinstance(validation, Ratings) else duplicates
        held = as_ratings(validation, "validation", rule, implicit=config.implicit)
        held_out = HeldOut(held, ids, "validation")

    with serial_blas():
        private = is_private_copy(ratings, R)
        units, seen = standardize(ratings, config, private)
        sides = start(init, ratings, config, units)
        del ratings  # if it is a converted copy, its values are freed before the transpose is made
        state = _train(engine, config, units, ids, seen, sides, init, held_out, shown, callback)
    return Model(
        state if private else replace(state, seen=seen._replace(indices=seen.indices.copy()))
    )


def _train(
    engine: Backend,
    config: Config,
    units: Units,
    ids: tuple[IdIndex, IdIndex],
    seen: Seen,
    sides: tuple[Side, Side],
    init: Any,
    held_out: HeldOut | None,
    progress: bool,
    callback: Callback | None,
) -> State:
    alpha, by_user = None, seen
    if config.implicit:
        alpha = resolve_alpha(config, seen.values, (ids[0].size, ids[1].size))
        by_user = Seen(seen.indptr, seen.indices, *implicit_terms(config, alpha, seen.values))
    rows = both_ways(by_user, ids[1].size, config.n_threads)

    def view(users: Side, items: Side) -> State:
        sides = _parameters(users), _parameters(items)
        return State(config, ids, *sides, units.mean, alpha, seen, scale=units.scale)

    validation = None if held_out is None else Validation(held_out, view)
    penalty = Penalty(config, units, rows, resumed_penalty(init))
    sweeper = Sweeper(engine, config, units, rows, sides, penalty, validation)
    history, reason = sweeper.run(progress, callback)
    best_sweep = len(history)
    if validation is not None and validation.best is not None:
        sides, best_sweep = validation.best, validation.best_sweep

    state = view(*sides)
    for side in (state.users, state.items):
        np.multiply(side.factors, units.root, out=side.factors)
        np.multiply(side.bias, units.scale, out=side.bias)
    if units.scale != 1:
        np.multiply(seen.values, units.scale, out=seen.values)
    return replace(
        state, scale=1.0, history=tuple(history), best_sweep=best_sweep, stop_reason=reason
    )


def _engine(config: Config, n_threads: int | None) -> Backend:
    engine, named = get_backend(config.backend), f"backend={config.backend!r}"
    if config.method not in engine.methods:
        allowed = ", ".join(map(repr, sorted(engine.methods)))
        check.refuse("method", config.method, f"one of {allowed} with {named}")
    for option in OPTIONS:
        if config.changed(option) and option not in engine.options:
            raise ValueError(f"{option} must be left at its default with {named}, which lacks it")
    if n_threads is not None and not engine.obeys_n_threads:
        check.refuse("n_threads", n_threads, f"None with {named}, which sets its own threads")
    return engine


def _require_room(ratings: Ratings, config: Config, engine: Backend, validated: bool) -> None:
    size, n_rows = np.dtype(config.dtype).itemsize, sum(ratings.shape)
    factors = size * config.rank * (n_rows * (1 + validated) + max(ratings.shape))
    needed = (
        len(ratings) * (4 + 2 * size * (1 + (config.implicit or config.weights)))
        + factors
        + 48 * n_rows
    )
    require_memory(
        needed + engine.extra_memory(len(ratings), config),
        f"a fit of rank {config.rank:,} to {len(ratings):,} ratings in shape {ratings.shape}",
        "lower the rank, or leave out the users and items that have no ratings",
    )


def _parameters(side: Side) -> Parameters:
    bias = np.zeros(len(side.factors), side.factors.dtype) if side.bias is None else side.bias
    return Parameters(side.factors, bias)
