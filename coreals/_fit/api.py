"""``coreals.fit``: checks its arguments, runs the sweep loop and builds the model."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base import checks as check
from .._base.advice import entry_point, warn
from .._base.blas import serial_blas
from .._base.memory import require_memory
from .._base.progress import wants_progress
from .._base.types import Seed
from .._config import CLUSTER_OPTIONS, MOST_THREADS, OPTIONS, Config
from .._data.convert import as_ratings, is_private_copy, is_table
from .._data.ids import IdIndex
from .._data.ratings import Ratings
from .._data.scan import as_scan
from .._evaluation.held_out import HeldOut
from .._kernels.machine import OPENMP
from .._kernels.sparse import copy_indices
from .._kernels.threads import default_threads, using_threads
from .._model.model import Model
from .._model.state import Seen
from ..backends import Backend, get_backend
from .checkpoint import Checkpoint, identity_of, start_identity
from .loop import Callback
from .problem import digest_of, local_problem, standardize
from .start import init_kind
from .train import Watchers, train


@entry_point(spelling={"weight": "weights"})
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
    keep_seen: bool | None = None,
    n_partitions: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int | None = None,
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
        A pandas, Polars or Arrow table, or a file, has one rating a row. With backend="dask", the
        workers read a Dask DataFrame, Parquet files or a :func:`scan_ratings` themselves.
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
        "auto" is random; explicit fits by the other methods then take one sweep of "auto" first.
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
    keep_seen : bool, optional
        Whether the model holds the ratings, to leave seen items out of lists, to explain and to
        update. By default it does, unless Dask workers read them.
    n_partitions : int, optional
        With backend="dask", the blocks of users and of items. The result does not depend on it.
    checkpoint : path, optional
        A file for the fit's progress. If it exists, the fit resumes from it; one from other data
        or options is refused. Only ``max_iter``, the backend, threads and partitions may differ.
    checkpoint_every : int, optional
        The sweeps between writes; 1 by default.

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
    if checkpoint_every is not None and checkpoint is None:
        check.refuse("checkpoint_every", checkpoint_every, "None without checkpoint")
    if keep_seen is not None:
        check.flag("keep_seen", keep_seen)
    shown = wants_progress(progress)
    threads = default_threads() if n_threads is None else n_threads
    threads = check.integer("n_threads", threads, 1, MOST_THREADS)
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
        n_threads=threads,
        n_partitions=n_partitions,
        random_state=check.seed(random_state),
    )
    scan = as_scan(R, weights) if backend == "dask" else None
    if scan is not None:
        config = configure(feedback=feedback or scan.feedback, weights="weight" in scan.columns)
    else:
        if feedback is not None or not (
            is_table(R) or isinstance(R, Ratings | str | os.PathLike)
        ):  # refuse bad options before reading
            early = configure(feedback=feedback or "explicit", weights=weights is not None)
            _engine(early, n_threads)
        with using_threads(threads):
            ratings = as_ratings(R, "R", duplicates, weights=weights, feedback=feedback)
        feedback = feedback or ratings.feedback or "explicit"
        config = configure(feedback=feedback, weights=ratings.weights is not None)
    engine = _engine(config, n_threads)
    if config.n_threads > 1 and not OPENMP:
        warn(f"coreals was built without OpenMP, so n_threads={n_threads} runs on one thread")
    saved = None if checkpoint is None else Checkpoint(checkpoint, checkpoint_every, config)
    held = None
    if validation is not None:
        rule = None if isinstance(validation, Ratings) else duplicates
        held = as_ratings(validation, "validation", rule, feedback=config.feedback)
        if config.implicit and scan is not None and not keep_seen:
            check.refuse(
                "keep_seen", keep_seen, "True to rank an implicit validation on the driver"
            )

    with serial_blas(), engine.running():
        if scan is not None:
            from .._cluster.ingest import Scanned, spread_problem  # it imports Dask

            private, fingerprint = True, saved is not None
            problem = spread_problem(
                Scanned(scan, duplicates, feedback),
                config,
                duplicates,
                bool(keep_seen),
                fingerprint,
            )
            _require_room(problem.ids, 0, config, engine, validated=held is not None)
        else:
            ids, private = (ratings._users, ratings._items), is_private_copy(ratings, R)
            _require_room(ids, len(ratings), config, engine, validated=held is not None)
            digest = None if saved is None else digest_of(ratings)
            units, seen = standardize(ratings, config, private)
            del ratings  # a converted copy's values are freed before the transpose is made
            problem = local_problem(engine, config, ids, units, seen, digest)
        held_out = None if held is None else HeldOut(held, problem.ids, "validation")
        if saved is not None:
            saved.inputs = {
                "ratings": identity_of(problem.digest, problem.ids),
                "validation": None
                if held is None
                else identity_of(digest_of(held), (held._users, held._items)),
                "init": start_identity(init),
            }
        state = train(problem, config, init, Watchers(held_out, shown, callback, saved))
        del problem  # with the transpose, before the indices are copied

    kept = state.ratings
    if keep_seen is not None and not keep_seen:
        kept = state.counts
    elif isinstance(kept, Seen) and not private:
        kept = kept._replace(indices=copy_indices(kept.indices, config.n_threads))
    return Model(replace(state, ratings=kept))


def _engine(config: Config, n_threads: int | None) -> Backend:
    engine, named = get_backend(config.backend), f"backend={config.backend!r}"
    if config.method not in engine.methods:
        allowed = ", ".join(map(repr, sorted(engine.methods)))
        check.refuse("method", config.method, f"one of {allowed} with {named}")
    for option in OPTIONS + CLUSTER_OPTIONS:
        if config.changed(option) and option not in engine.options:
            raise ValueError(f"{option} must be left at its default with {named}, which lacks it")
    if n_threads is not None and not engine.obeys_n_threads:
        check.refuse("n_threads", n_threads, f"None with {named}, which sets its own threads")
    return engine


def _require_room(
    ids: tuple[IdIndex, IdIndex], n: int, config: Config, engine: Backend, validated: bool
) -> None:
    """``n`` is the number of ratings that this process holds."""
    size, shape = np.dtype(config.dtype).itemsize, (ids[0].size, ids[1].size)
    factors = size * config.rank * (sum(shape) * (1 + validated) + max(shape))
    ratings = n * (4 + 2 * size * (1 + (config.implicit or config.weights)))
    require_memory(
        ratings + factors + 48 * sum(shape) + engine.extra_memory(n, config),
        f"a fit of rank {config.rank:,} to {f'{n:,} ' * (n > 0)}ratings in shape {shape}",
        "lower the rank, or leave out the users and items that have no ratings",
    )
