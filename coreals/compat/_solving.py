"""The fits and the exact solves behind the stand-in for implicit's class."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._backends.base import Side, Step
from .._backends.cython import CythonBackend
from .._backends.problem import as_rows, both_ways, sizes_of
from .._base.blas import serial_blas
from .._base.errors import InputError
from .._base.types import Pair, Reals
from .._data.ratings import Ratings
from .._model.sweep import Sweep
from .._problem.config import Config, loss_of
from .._problem.rows import Interactions
from .._problem.units import Units
from .._train.als import AlsTrainer
from .._train.local import LocalStore
from .._train.loop import Loop
from .._train.penalty import PenaltySchedule


def terms_of(
    name: str, counts: Any, alpha: float, dtype: Any, shape: tuple[int, int] | None = None
) -> Interactions:
    """Return the preferences, and the confidences less 1. implicit's confidence has no 1 added."""
    if not sp.issparse(counts):
        raise InputError(f"{name} must be a sparse matrix; got {type(counts).__name__}")
    rows = counts.reshape(1, -1) if counts.ndim == 1 else counts
    matrix = Ratings(rows, duplicates="sum").matrix
    if shape is not None and (matrix.shape[0] != shape[0] or matrix.shape[1] > shape[1]):
        raise InputError(
            f"{name} must have a row for each id, in shape {shape}; got {matrix.shape}"
        )
    preferences = (alpha * matrix.data > 0).astype(dtype)
    weights = (alpha * np.abs(matrix.data) - 1).astype(dtype)
    return Interactions(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), preferences, weights
    )


def fit_in_place(
    terms: Interactions,
    factors: Pair[Reals],
    config: Config,
    progress: bool,
    report: Callable[[Sweep, float], None] | None,
) -> None:
    """``report`` is given each sweep, and its objective over the total confidence."""
    with serial_blas():
        rows = both_ways(terms, len(factors.items), config.n_threads)
        sizes = sizes_of(rows)
        loss = loss_of(config)
        backend = CythonBackend()
        half_sweeps = Pair(backend.prepare(rows.users, config), backend.prepare(rows.items, config))
        sides = Pair(Side(factors.users, None), Side(factors.items, None))
        penalty = PenaltySchedule(config, loss, Units(), sizes)
        store = LocalStore(half_sweeps, sides, penalty.weights, config.n_threads)
        trainer = AlsTrainer(store, config, loss, Units(), sizes, penalty)

        def callback(sweep: Sweep) -> None:
            if report is not None:
                report(sweep, sweep.objective / trainer.total_weight)

        Loop(trainer, progress, callback).run()


def solve_rows(terms: Interactions, fixed: Reals, config: Config) -> Reals:
    n_rows = len(terms.indptr) - 1
    solved = Side(np.zeros((n_rows, config.rank), config.dtype), None)
    if len(terms.values):
        penalty = np.full(n_rows, config.reg, np.float64)
        step = Step(fixed=Side(fixed, None), solved=solved, penalty=penalty, bias_penalty=0)
        with serial_blas():
            CythonBackend().prepare(as_rows(terms, np.empty(0)), config)(step)
    return solved.factors
