"""``coreals.diagnose``: samples rows of both sides and computes the theory's quantities."""

from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks as check
from .._base.progress import Bar, wants_progress
from .._base.types import Doubles, Integers, Seed
from .._config import PAPER_RATE
from .._data.convert import as_ratings
from .._data.ratings import Ratings
from .._evaluation.held_out import HeldOut
from .._fit.api import fit
from .._model.history import Sweep
from .._model.model import Model
from .._model.state import State
from ..backends import Rows, sketch_size
from ..backends._jax.batches import batches
from .report import Diagnosis, SideDiagnosis

RATES = np.array(
    [0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1]
)
_SWEEPS = 5


def _sample(matrix: Any, weights: Any, side: int, chosen: Integers) -> Rows:
    def pick(numbers: Any) -> Any:
        whole = sp.csr_array((numbers, matrix.indices, matrix.indptr), matrix.shape)
        return whole[chosen] if side == 0 else whole[:, chosen].tocsc()

    part = pick(matrix.data)
    picked = None if weights is None else pick(weights).data.astype(np.float64)
    values = part.data.astype(np.float64)
    return Rows(part.indptr.astype(np.int64), part.indices, values, np.empty(0), picked)


def _study(
    state: State, side: int, rows: Rows, own: Integers, others: Integers, rates: Doubles, eps: float
) -> dict[str, Any]:
    """``own`` and ``others`` are the model's positions of the rows and of the columns."""
    from ..backends._jax.backend import precision
    from . import bounds

    solved, fixed = (state.users, state.items)[:: 1 - 2 * side]
    penalty = state.penalty(rows.counts, rows.totals, len(fixed.bias))
    order, parts = [], []
    for batch in batches(rows, np.arange(len(own)), state.config.rank, least_height=8):
        columns = others[batch.columns]
        x = fixed.factors[columns].astype(np.float64) * batch.present[..., None]
        y = (
            batch.values
            - state.global_mean
            - fixed.bias[columns]
            - solved.bias[own[batch.rows], None]
        )
        # NumPy sorts many times faster than XLA does on a CPU.
        places = np.empty(x.shape, np.int32)
        ranks = np.arange(x.shape[1], dtype=np.int32)[:, None]
        np.put_along_axis(places, np.argsort(-np.abs(x), axis=1, kind="stable"), ranks, axis=1)
        sizes = np.column_stack([sketch_size(rate, batch.counts) for rate in rates]).astype(
            np.int32
        )
        with precision("float64"):
            found = bounds.of_rows(
                eps, x, places, y, np.sqrt(batch.weights), penalty[batch.rows], sizes
            )
        order.append(batch.rows[: batch.size])
        parts.append({name: np.asarray(values)[: batch.size] for name, values in found.items()})
    back = np.argsort(np.concatenate(order))
    return {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}


def _descent(ratings: Ratings, model: Model, rate: float) -> tuple[bool, ...]:
    """Whether each half-sweep of ``core`` lowered the squared error, as Theorem 3 concludes."""
    config = model.config
    history: tuple[Sweep, ...] = model.history
    if (config.method, config.rate, config.selection, config.init) != (
        "core",
        rate,
        "column",
        "uniform",
    ):
        kept = ("rank", "reg", "reg_scaling", "biases", "dtype", "random_state")
        options = {name: value for name, value in asdict(config).items() if name in kept}
        options["init"] = "uniform"  # from a warm start, a sketch may have nothing left to gain
        sweeps: list[Sweep] = []
        try:
            fit(
                ratings,
                method="core",
                rate=rate,
                max_iter=_SWEEPS,
                tol=0,
                progress=False,
                callback=sweeps.append,
                **options,
            )
        except FloatingPointError:
            return (*_held(tuple(sweeps)), False)
        history = tuple(sweeps)
    return _held(history)


def _held(history: tuple[Sweep, ...]) -> tuple[bool, ...]:
    before = [np.inf, *(sweep.rmse for sweep in history)]
    return tuple(bool(s.rmse <= s.midway_rmse <= b) for s, b in zip(history, before, strict=False))


def diagnose(
    R: Any,
    model: Model,
    *,
    rate: float | None = None,
    eps: float = 0.1,
    share: float = 0.9,
    max_rows: int | None = 400,
    noise: float | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
) -> Diagnosis:
    """Compute the paper's bounds on your data, and find how low the rate can go.

    Each row's regression is against the model's factors of the other side, with the model's
    penalty and with its biases held fixed. It needs the extra ``coreals[jax]``.

    Parameters
    ----------
    R : anything that ``fit`` takes
        The training ratings.
    model : Model
        Of explicit ratings, by any method, with a penalty above zero.
    rate : float, optional
        The rate to study: by default that of a sketched model, or else 0.15.
    eps : float
        A row is served well if its squared residual is within ``1 + eps`` of the exact solve's.
    share : float
        The share of the rows that ``lowest_rate`` must serve well.
    max_rows : int or None
        How many rows of each side to draw at random; None studies them all.
    noise : float, optional
        The noise's standard deviation in Proposition 1; by default the model's training RMSE.
    random_state : int, Generator, RandomState or None
    progress : bool, optional

    Examples
    --------
    >>> import coreals
    >>> R = coreals.datasets.simulate(60, 60, 3, density=0.8).train
    >>> report = diagnose(R, coreals.fit(R, 3), rate=0.5)
    >>> bool((report.users.gamma <= report.users.gamma_bound).all()), report.lowest_rate < 1
    (True, True)
    """
    state = check.instance("model", model, Model)._state
    config, last = state.config, state.history[state.best_sweep - 1]
    if rate is None:
        rate = config.rate if config.method != "auto" and config.rate else PAPER_RATE
    rate, share = check.fraction("rate", rate), check.fraction("share", share)
    if check.non_negative("eps", eps) == 0:
        check.refuse("eps", eps, "above 0")
    most = np.inf if max_rows is None else check.integer("max_rows", max_rows, 1)
    variance = (last.rmse if noise is None else check.non_negative("noise", noise)) ** 2
    if config.implicit or config.nonnegative or config.reg == 0:
        raise ValueError(
            "the paper's theory needs a model of explicit ratings, with a reg above 0 and without "
            "nonnegative"
        )
    rng, shown = np.random.default_rng(check.seed(random_state)), wants_progress(progress)
    check.import_extra("jax", "jax")
    ratings = as_ratings(R, "R")
    if config.weights and ratings.weights is None:
        if len(ratings) != len(state.seen.values) or not np.array_equal(
            ratings.matrix.indices, state.seen.indices
        ):
            raise ValueError(
                "the model has weights, so R must be its training ratings, or have weights"
            )
        ratings._weights = state.seen.weights
    lined_up = HeldOut(ratings, state.ids, "R")
    if lined_up.n_unknown:
        raise ValueError(f"R has {lined_up.n_unknown:,} ratings whose user or item the model lacks")

    matrix, positions, sides = ratings.matrix, (lined_up.users, lined_up.items), []
    counts = np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])
    with Bar(shown, 3, "diagnose", "part") as bar:
        for side, name in enumerate(("users", "items")):
            chosen = rated = np.flatnonzero(counts[side])
            if len(rated) > most:
                chosen = np.sort(rng.choice(rated, int(most), replace=False))
            rows, own = _sample(matrix, ratings.weights, side, chosen), positions[side][chosen]
            found = _study(
                state, side, rows, own, positions[1 - side], np.r_[rate, RATES], float(eps)
            )
            found["variance"] = variance * found["variance"]
            sides.append(
                SideDiagnosis(name, len(rated), state.ids[side].ids[own], rows.counts, **found)
            )
            bar.advance()
        descent = _descent(ratings, model, rate)
        bar.advance()

    def operations(rate: float) -> float:
        return config.rank**2 * (2.0 * rate * len(ratings) + config.rank * sum(ratings.shape))

    users, items = sides
    return Diagnosis(
        rate,
        float(eps),
        share,
        users,
        items,
        RATES.copy(),
        descent,
        operations(rate),
        operations(1),
    )
