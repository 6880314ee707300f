"""``coreals.fit``."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from numpy.typing import DTypeLike

from .._backends.problem import LocalSource, Problem, Source, digest_of, ids_of
from .._base import checks as check
from .._base.advice import entry_point
from .._base.blas import serial_blas
from .._base.progress import wants_progress
from .._base.types import Pair, Seed
from .._data.convert import as_ratings, from_entries
from .._data.features.encoding import Features
from .._data.ratings import Ratings
from .._data.scan import as_scan
from .._evaluation.held_out import HeldOut
from .._kernels.sparse import copy_indices
from .._kernels.threads import using_threads
from .._model.model import Model
from .._model.state import State
from .._model.terms.blend import Blend
from .._model.training_data import TrainingData
from .._problem.config import Config, loss_of
from .._problem.rows import Interactions
from .._train.checkpoint import (
    Checkpoint,
    identity_of_features,
    identity_of_ratings,
    identity_of_start,
)
from .._train.horizon.learning import learn_weights, with_learnt_weights
from .._train.loop import Callback
from .._train.outcome import ids_with_features
from .._train.train import Watchers, train
from .._train.trainer import FitInputs
from .arguments import FitArguments
from .features import check_features, in_order_of, read_both
from .memory import require_memory_to_fit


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
    discount: float | None = None,
    neighbours: float = 0.0,
    neighbors: float | None = None,
    neighbour_discount: float = 0.4,
    half_life: float | str | timedelta | None = None,
    horizon: float | str | timedelta | None = None,
    weights: Any = None,
    user_features: Any = None,
    item_features: Any = None,
    feature_types: Mapping[str, str] | None = None,
    nonnegative: bool = False,
    max_iter: int | None = None,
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

    where ``p`` is the regularization of a user or an item. With implicit feedback, the first sum
    is over every cell of the matrix, and each is weighted by its confidence.

    Parameters
    ----------
    R : SciPy sparse matrix, dense or masked array, table, path or Ratings
        Users by items. Stored entries, zeros too, are the ratings; in an array NaN is missing.
        A pandas, Polars or Arrow table, or a file, has one rating a row, or is pivoted. With the
        Dask backend, the workers read a Dask DataFrame, Parquet files or a :func:`scan_ratings`.
    rank : int
        The number of factors.
    method : {"auto", "bayes", "full", "core", "fast-core", "unif", "blev"}
        "auto" takes cheap descent steps to the optimum of "full", which is exact ALS. "bayes"
        averages the draws of a Gibbs sampler: it predicts ratings best, learns its regularization,
        and takes longer. "core" and "fast-core" are the paper's sketched estimators, and "unif" and
        "blev" its baselines, which draw ratings uniformly or by leverage. Those four are less
        accurate.
    reg : "auto" or float
        The strength of the L2 regularization; "auto" sets it from the data. For ratings, a number
        makes ``p = reg * count``.
    feedback : {"explicit", "implicit"}, optional
        By default "implicit" if there are no values or all are 1, and otherwise "explicit".
        Implicit values are counts: a zero is absent, a negative one is a dislike, and repeated
        pairs are summed.
    horizon : "next", float, str or timedelta, optional
        With implicit feedback, predict each user's next event, or their events in a coming period
        such as "14d". The scores then follow order, trend and repeats too, with weights that the
        fit learns on the latest events. These must have times, or places in each user's order.

    The model
    ---------
    reg_scaling : {"count", "none", "frequency"}, optional
        With "none", the default for implicit feedback, ``p`` is ``reg`` itself. With "frequency"
        it is ``reg`` times the row's total weight or confidence, over all cells.
    biases : bool, optional
        Whether to fit the mean and the biases; by default, yes for explicit feedback.
    nonnegative : bool
        Whether the factors must be at least zero. The biases stay free.
    init : "auto", "uniform", array of items by rank, or Model
        "auto" is random. With ratings, other methods then take one iteration of "auto" first, or
        with "bayes" twelve. "uniform" is the paper's start, on [0, 1). A model is matched by id,
        and may lack some. Its options are not taken over.

    The data
    --------
    weights : matrix, 1-D array or column name, optional
        How many ratings each one counts as: a matrix like R, a number for each entry of ``R.data``
        or row of a table, or the column that holds them. It multiplies an implicit count. A
        rating of weight 0 is the same as none. With "bayes", only their ratios matter.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        What a repeated (user, item) pair means. The default keeps the last, or with times the
        latest, with a warning.
    half_life : float, str or timedelta, optional
        The age at which a rating's weight has halved: a duration such as "30d", or a number in
        the units of the times. The ratings must have times.

    Implicit feedback
    -----------------
    alpha : "auto" or float
        How much more an implicit entry counts than an absent one; "auto" sets it from the density.
    confidence : {"log", "linear"}
        An implicit count r has the confidence ``1 + alpha * f(abs(r))``, where f is ``log1p`` or
        the identity.
    discount : float, optional
        From 0 to 1: how much less the implicit entries of popular items and busy users count. It
        is 0 by default if ``alpha`` is a number, and otherwise 0.25.
    neighbours, neighbors : float or bool
        With implicit feedback, the share of each score, from 0 to 1, that comes from the items
        closest to the user's own and not from the factors. True is 0.2. Give either spelling.
    neighbour_discount : float
        From 0 to 1: how much less a popular item counts as a neighbour.

    Features
    --------
    user_features, item_features : table, path, or sparse or dense matrix, optional
        What is known of each user or item. A table has a column of the rated ids, and others of
        numbers, categories, tags or text. A matrix has a row for each id, in their order. An id
        that has features and no ratings is a full member of the model.
    feature_types : dict, optional
        For the columns whose type is not to be guessed: "number", "category", "tags", "text", "id"
        or "ignore", by name. ``model.feature_types`` tells what was guessed.

    Stopping
    --------
    max_iter : int, optional
        The most iterations to run: by default 20, or with "bayes" 200. Each updates all users, and
        then all items.
    tol : float
        Stop when an iteration lowers the objective by less than this share; with "bayes", when the
        Monte Carlo error adds less than this share to the squared error. 0 runs all of them.
    validation : like R, optional
        Held-out ratings. The model returned is that of the iteration that predicts them best: by
        RMSE, or with implicit feedback by NDCG@10.
    patience : int, optional
        With ``validation``, stop this many iterations after the best; 3, or with "bayes" 20.
    callback : callable, optional
        Called after each iteration with its :class:`Sweep`. If it returns True, the fit stops.

    Resources
    ---------
    backend : str
        One of :func:`available_backends`.
    dtype : {"float32", "float64"}
        The working precision.
    n_threads : int, optional
        By default, the CPUs that this process may use. The result does not depend on it.
    random_state : int, Generator, RandomState or None
        The seed of the start, and of any draws.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.
    keep_seen : bool, optional
        Whether the model holds the ratings, to leave seen items out of lists, to explain and to
        update. By default it does, unless Dask workers read them and the scores do without.
    n_partitions : int, optional
        With the Dask backend, the blocks of users and of items. The result does not depend on it.
    checkpoint : path, optional
        A file for the fit's progress. If it exists, the fit resumes from it; one from other data
        or options is refused. Only ``max_iter``, the backend, threads and partitions may differ.
    checkpoint_every : int, optional
        The iterations between writes; 1 by default.

    Estimators of the paper
    -----------------------
    rate : float, optional
        The share of each column of factors kept as core elements: 0.15 by default for the paper's
        estimators. With "auto" it asks for core elements in the preconditioner of long rows.
    sample_size : int, optional
        A fixed number to keep, in place of ``rate``.
    selection : {"column", "row", "block"}
        Where the core elements are the largest: in each column, in each row, or overall.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the ratings cannot be read, or an option is out of range or would be ignored.
    MemoryError
        Before the work, if the fit cannot fit in memory.
    FloatingPointError
        If the factors overflow, as a sketch's may without regularization.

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
    given = {name: value for name, value in locals().items() if name != "R"}
    arguments = FitArguments(given)
    check_features(given)
    with serial_blas(), arguments.backend.running():
        source = _read(R, arguments)
        feedback = arguments.feedback_for(source.clues(), source.has_weights)
        config = arguments.config(feedback, source.has_weights)
        arguments.warn_of_a_change_of_feedback(feedback)
        arguments.warn_of_lost_terms(config)
        features = in_order_of(read_both(given, source.ids), source.ids)
        held_out = _read_validation(arguments, source, config)
        saved = None if checkpoint is None else Checkpoint(checkpoint, checkpoint_every, config)
        require_memory_to_fit(source, config, arguments, features)

        events, learnt = source.events(config), None
        ratings = source.ratings if isinstance(source, LocalSource) and config.horizon else None
        problem = source.problem(arguments.backend, config, with_digest=saved is not None)
        watchers = _watchers(arguments, problem, held_out, saved, features)
        inputs = FitInputs(problem, config, arguments.backend, init, features, events)
        if ratings is not None:
            learnt = learn_weights(ratings, inputs, watchers.progress)
        state = train(inputs, watchers)
        del problem, inputs, ratings  # with the transpose, before the indices are copied
    if learnt is not None:
        state = with_learnt_weights(state, *learnt)
    return Model(_with_own_ratings(state, arguments["keep_seen"], source.shares_memory))


def _read(R: Any, arguments: FitArguments) -> Source:
    scan = as_scan(R, arguments["weights"]) if arguments["backend"] == "dask" else None
    if scan is None:
        with using_threads(arguments.n_threads):
            return LocalSource(arguments.read(R), R)
    from .._backends.dask.gathering import gather_events  # these import Dask
    from .._backends.dask.ingest import ScannedSource

    duplicates, feedback = arguments["duplicates"], arguments.known_feedback
    if arguments["horizon"] is None:
        return ScannedSource(scan, duplicates, feedback, arguments.keeps_ratings)
    entries = gather_events(scan, Blend.memory)
    return LocalSource(
        as_ratings(from_entries(entries, duplicates, feedback), "R", feedback=feedback), None
    )


def _read_validation(arguments: FitArguments, source: Source, config: Config) -> Ratings | None:
    given = arguments["validation"]
    if given is None:
        return None
    ranks_lists = loss_of(config).metrics[0] == "ndcg"
    if ranks_lists and source.n_local == 0 and not arguments.keeps_ratings(config):
        allowed = "on, for the driver to rank an implicit validation"
        check.refuse("keep_seen", arguments["keep_seen"], allowed)
    duplicates = None if isinstance(given, Ratings) else arguments["duplicates"]
    return as_ratings(given, "validation", duplicates, feedback=config.feedback)


def _watchers(
    arguments: FitArguments,
    problem: Problem,
    validation: Ratings | None,
    saved: Checkpoint | None,
    features: Pair[Features | None],
) -> Watchers:
    held_out = None
    if validation is not None:
        shape = Pair(problem.ids.users.size, problem.ids.items.size)
        ids = Pair(*map(ids_with_features, problem.ids, features))
        held_out = HeldOut(validation, ids, "validation", shape)
        if isinstance(problem.ratings, Interactions):
            held_out.count_overlap(problem.ratings)
    if saved is not None:
        validation_identity = None
        if validation is not None:
            validation_identity = identity_of_ratings(digest_of(validation), ids_of(validation))
        saved.inputs = {
            "ratings": identity_of_ratings(problem.digest, problem.ids),
            "validation": validation_identity,
            "init": identity_of_start(arguments["init"]),
        }
        for index, side in zip(problem.ids, features, strict=True):
            saved.inputs[f"{index.kind} features"] = (
                None if side is None else identity_of_features(side.matrix)
            )
    return Watchers(held_out, wants_progress(arguments["progress"]), arguments["callback"], saved)


def _with_own_ratings(state: State, keep_seen: bool | None, shares_memory: bool) -> State:
    """Return it with only counts if that was asked, and with no array that the user holds."""
    kept = state.data.kept
    if keep_seen is False:
        kept, state = state.data.counts, replace(state.without_history_terms(), events=None)
    elif isinstance(kept, Interactions) and shares_memory:
        kept = kept._replace(indices=copy_indices(kept.indices, state.config.n_threads))
    return replace(state, data=TrainingData(kept, state.ids.items.size, state.loss))
