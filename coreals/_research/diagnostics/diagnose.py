"""``coreals.diagnose``: samples rows of both sides and computes the theory's quantities."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._api.fit import fit
from ..._backends.base import Rows
from ..._backends.jax.batches import Batch, batches
from ..._base import checks as check
from ..._base.advice import entry_point
from ..._base.errors import InputError
from ..._base.progress import Bar, wants_progress
from ..._base.types import ITEMS, USERS, Doubles, Integers, Seed
from ..._data.convert import as_ratings
from ..._data.ids import IdIndex
from ..._data.ratings import Ratings
from ..._evaluation.held_out import HeldOut
from ..._model.model import Model
from ..._model.parameters import Parameters
from ..._model.state import State
from ..._model.sweep import Sweep
from ..._problem.config import method_of, takes
from ..._problem.methods import PAPER_RATE
from ..._problem.rows import Interactions, Sizes
from ..._problem.sketch import sketch_size
from .report import Diagnosis, SideDiagnosis

RATES = np.array(
    [0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1]
)
_SWEEPS = 5


class _Side(NamedTuple):
    """The users or the items of R, beside the model's."""

    name: str
    ids: IdIndex  # the model's
    parameters: Parameters
    positions: Integers  # in the model, of each of R's
    counts: Integers  # of their ratings in R


def _places_by_magnitude(x: Doubles) -> Any:
    """Return each element's place in its column, from 0. NumPy sorts far faster than XLA."""
    places = np.empty(x.shape, np.int32)
    ranks = np.arange(x.shape[1], dtype=np.int32)[:, None]
    np.put_along_axis(places, np.argsort(-np.abs(x), axis=1, kind="stable"), ranks, axis=1)
    return places


def _study(
    state: State,
    solved: _Side,
    fixed: _Side,
    chosen: Integers,
    rows: Rows,
    rates: Doubles,
    eps: float,
) -> dict[str, Any]:
    """Return the theory's quantities for the chosen rows, whose ratings are ``rows``."""
    from ..._backends.jax.backend import precision
    from . import bounds

    side = USERS if solved.ids is state.ids.users else ITEMS
    penalty = state.penalties(Sizes(rows.counts, rows.totals), side).penalty
    own_bias = solved.parameters.bias[solved.positions[chosen]]

    def batch_quantities(batch: Batch) -> dict[str, Any]:
        columns = fixed.positions[batch.columns]
        x = np.where(batch.present[..., None], fixed.parameters.factors[columns], 0).astype(
            np.float64
        )
        y = (
            batch.values
            - state.global_mean
            - fixed.parameters.bias[columns]
            - own_bias[batch.rows, None]
        )
        sizes = np.column_stack([sketch_size(rate, batch.counts) for rate in rates]).astype(
            np.int32
        )
        places = _places_by_magnitude(x)
        with precision("float64"):
            found = bounds.row_quantities(
                eps, x, places, y, np.sqrt(batch.weights), penalty[batch.rows], sizes
            )
        return {name: np.asarray(values)[: batch.size] for name, values in found.items()}

    order = []
    parts = []
    for batch in batches(rows, np.arange(len(chosen)), state.config.rank, least_height=8):
        order.append(batch.rows[: batch.size])
        parts.append(batch_quantities(batch))
    back = np.argsort(np.concatenate(order))
    return {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}


def _rows_of(ratings: Ratings, chosen: Integers, by_column: bool) -> Rows:
    matrix = ratings.matrix
    whole = Interactions(matrix.indptr, matrix.indices, matrix.data, ratings.weights)
    part = whole.take_columns(chosen, matrix.shape[1]) if by_column else whole.take(chosen)
    weights = None if part.weights is None else part.weights.astype(np.float64)
    return Rows(part.indptr, part.indices, part.values.astype(np.float64), np.empty(0), weights)


def _descended(history: list[Sweep] | tuple[Sweep, ...]) -> tuple[bool, ...]:
    """Return whether each half of each sweep lowered the squared error."""
    errors = pairwise([np.inf, *(sweep.rmse for sweep in history)])
    return tuple(
        bool(after <= sweep.midway_rmse <= before)
        for sweep, (before, after) in zip(history, errors, strict=True)
    )


def _descent(ratings: Ratings, model: Model, rate: float) -> tuple[bool, ...]:
    """Return whether the sweeps of ``core`` descend, as Theorem 3 concludes."""
    # From a warm start, a sketch may have nothing left to gain.
    as_in_theorem = {"method": "core", "rate": rate, "selection": "column", "init": "uniform"}
    if all(getattr(model.config, name) == value for name, value in as_in_theorem.items()):
        return _descended(model.history)
    shared = ("rank", "reg", "reg_scaling", "biases", "feedback", "dtype", "random_state")
    options = {name: getattr(model.config, name) for name in shared} | as_in_theorem
    sweeps: list[Sweep] = []
    try:
        fit(ratings, max_iter=_SWEEPS, tol=0, progress=False, callback=sweeps.append, **options)
    except FloatingPointError:
        return (*_descended(sweeps), False)
    return _descended(sweeps)


def _training_ratings(R: Any, state: State) -> Ratings:
    ratings = as_ratings(R, "R", feedback=state.config.feedback)
    if state.config.weights and ratings.weights is None:
        if not np.array_equal(ratings.matrix.indices, state.interactions.indices):
            raise InputError(
                "the model has weights, so R must be its training ratings, or have weights"
            )
        ratings._weights = state.interactions.weights
    return ratings


def _sides(ratings: Ratings, state: State) -> tuple[_Side, _Side]:
    lined_up = HeldOut.for_model(ratings, state, "R")
    if lined_up.n_unknown:
        raise InputError(f"R has {lined_up.n_unknown:,} ratings whose user or item the model lacks")
    matrix = ratings.matrix
    item_counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    return (
        _Side("users", state.ids.users, state.users, lined_up.users, np.diff(matrix.indptr)),
        _Side("items", state.ids.items, state.items, lined_up.items, item_counts),
    )


def _operations(ratings: Ratings, rank: int, rate: float) -> float:
    """Theorem 4's count for a sweep."""
    return rank**2 * (2.0 * rate * len(ratings) + rank * sum(ratings.shape))


@entry_point()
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
        Of explicit ratings, by any method but "bayes", with a penalty above zero.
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
        The seed of that draw.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.

    Returns
    -------
    Diagnosis

    Raises
    ------
    InputError
        If the theory does not cover the model, or R has ids that it lacks.

    Examples
    --------
    >>> import coreals
    >>> R = coreals.datasets.simulate(60, 60, 3, density=0.8).train
    >>> report = coreals.diagnose(R, coreals.fit(R, 3), rate=0.5)
    >>> bool((report.users.gamma <= report.users.gamma_bound).all()), report.lowest_rate < 1
    (True, True)
    """
    state = check.instance("model", model, Model)._state
    config = state.config
    if rate is None:
        keeps_a_share = method_of(config).default_rate is not None
        rate = config.rate if keeps_a_share and config.rate else PAPER_RATE
    rate = check.fraction("rate", rate)
    share = check.fraction("share", share)
    eps = check.non_negative("eps", eps)
    if eps == 0:
        check.refuse("eps", eps, "above 0")
    if max_rows is not None:
        check.integer("max_rows", max_rows, 1)
    noise = (
        state.history[state.best_sweep - 1].rmse
        if noise is None
        else check.non_negative("noise", noise)
    )
    if config.features:
        raise InputError("the theory does not cover a model with features")
    if not takes(config.method, "reg"):
        raise InputError(f"the theory needs a penalty, which a model by {config.method!r} lacks")
    if state.loss.covers_all_cells or config.nonnegative or config.reg == 0:
        raise InputError(
            "the paper's theory needs a model of explicit ratings, with a reg above 0 and without "
            "nonnegative"
        )
    rng = np.random.default_rng(check.seed(random_state))
    shown = wants_progress(progress)
    check.import_extra("jax", "jax")
    ratings = _training_ratings(R, state)
    users, items = _sides(ratings, state)

    def diagnose_side(solved: _Side, fixed: _Side) -> SideDiagnosis:
        chosen = rated = np.flatnonzero(solved.counts)
        if max_rows is not None and len(rated) > max_rows:
            chosen = np.sort(rng.choice(rated, max_rows, replace=False))
        rows = _rows_of(ratings, chosen, by_column=solved is items)
        found = _study(state, solved, fixed, chosen, rows, np.r_[rate, RATES], eps)
        found["variance"] = noise**2 * found["variance"]
        ids = solved.ids.ids[solved.positions[chosen]]
        return SideDiagnosis(solved.name, len(rated), ids, rows.counts, **found)

    with Bar(shown, 3, "diagnose", "part") as bar:
        user_diagnosis = diagnose_side(users, items)
        bar.advance()
        item_diagnosis = diagnose_side(items, users)
        bar.advance()
        descent = _descent(ratings, model, rate)
        bar.advance()
    return Diagnosis(
        rate=rate,
        eps=eps,
        share=share,
        users=user_diagnosis,
        items=item_diagnosis,
        rates=RATES.copy(),
        descent=descent,
        operations=_operations(ratings, config.rank, rate),
        full_operations=_operations(ratings, config.rank, 1),
    )
