"""The paper's metrics. :func:`coreals.evaluate` has the usual ones for recommenders."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks as check
from ._base.advice import adjust, entry_point, offer, with_remedies
from ._base.errors import InputError
from ._base.types import Doubles, Integers
from ._data.convert import as_ratings
from ._evaluation.held_out import HeldOut
from ._kernels.ranking import best_of_segments
from ._model.model import Model

__all__ = ["paper_metrics", "remse"]


@entry_point(module="coreals.metrics")
def remse(actual: ArrayLike, predicted: ArrayLike) -> float:
    """Return the norm of the errors over the norm of the actual values.

    On the observed entries this is the paper's ReMSE, and on the held-out ones its P-ReMSE.

    Parameters
    ----------
    actual, predicted : arrays of one shape

    Returns
    -------
    float

    Raises
    ------
    InputError
        If a value is not finite, or all the actual ones are zero.

    Examples
    --------
    >>> import coreals
    >>> coreals.metrics.remse([3, 4], [3, 3])
    0.2
    """
    truth, guess = np.asarray(actual, np.float64), np.asarray(predicted, np.float64)
    if truth.shape != guess.shape:
        check.refuse("predicted", guess.shape, f"of the shape of actual, {truth.shape}")
    if not (np.isfinite(truth).all() and np.isfinite(guess).all() and truth.any()):
        raise InputError("actual and predicted must be finite, and actual not all zero")
    return float(np.linalg.norm(truth - guess) / np.linalg.norm(truth))


def _at_best(values: Doubles, scores: Doubles, indptr: Integers, k: int, threads: int) -> Doubles:
    """Return each user's values at the k best scores and then zeros, of shape (users, k)."""
    best = best_of_segments(scores, indptr, k, threads)
    return np.where(best >= 0, values[(indptr[:-1, None] + best).clip(0)], 0)


@entry_point(module="coreals.metrics")
def paper_metrics(
    model: Model,
    train: Any,
    test: Any,
    *,
    percentile: float | None = None,
    relevant_from: float | None = None,
) -> dict[str, float]:
    """Return ReMSE, P-ReMSE, Hit@5 and NDCG@10, as the paper uses them.

    Each user's held-out items are ranked by prediction. Hit@5 is the share of the users with a
    relevant item who have one in their top five. In NDCG@10 an item's gain is its held-out score,
    or 0 if that is negative.

    Parameters
    ----------
    model : Model
    train, test : anything that ``fit`` takes
    percentile : float, optional
        Held-out scores above this percentile of them all are relevant; by default the 95th.
    relevant_from : float, optional
        Or those of at least this value, such as 4 for stars.

    Returns
    -------
    dict

    Raises
    ------
    InputError
        If no held-out score is relevant.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.simulate(200, 200, 3, noise=0.1)
    >>> model = coreals.fit(data.train, 3)
    >>> scores = coreals.metrics.paper_metrics(model, data.train, data.test)
    >>> list(scores), scores["hit@5"] > 0.9
    (['remse', 'p_remse', 'hit@5', 'ndcg@10'], True)
    """
    if percentile is not None and relevant_from is not None:
        check.refuse_unused("percentile", percentile, "with relevant_from")
    if percentile is not None and check.non_negative("percentile", percentile) >= 100:
        check.refuse("percentile", percentile, "below 100")
    state = check.instance("model", model, Model)._state
    observed = HeldOut.for_model(as_ratings(train, "train"), state, "train")
    held_out = HeldOut.for_model(as_ratings(test, "test"), state, "test")
    actual = held_out.matrix.data.astype(np.float64)
    predicted = held_out.scores(state.scorer)
    if relevant_from is None:
        relevant = actual > np.percentile(actual, 95 if percentile is None else percentile)
    else:
        relevant = actual >= check.number("relevant_from", relevant_from)
    if not relevant.any():
        remedies = adjust("lower {}", "percentile"), offer("pass {}", relevant_from=...)
        raise InputError(with_remedies("no held-out score is relevant", *remedies))

    indptr = held_out.matrix.indptr.astype(np.int64)
    threads = state.n_threads
    hits = _at_best(relevant.astype(np.float64), predicted, indptr, 5, threads).any(axis=1)
    judged = np.diff(np.searchsorted(np.flatnonzero(relevant), indptr)) > 0
    gains = actual.clip(0)
    discounts = 1 / np.log2(np.arange(2, 12))
    found, ideal = (
        _at_best(gains, by, indptr, 10, threads) @ discounts for by in (predicted, gains)
    )
    return {
        "remse": remse(observed.matrix.data, observed.scores(state.scorer)),
        "p_remse": remse(actual, predicted),
        "hit@5": float(np.mean(hits, where=judged)),
        "ndcg@10": float(np.mean(found[ideal > 0] / ideal[ideal > 0])) if ideal.any() else 0.0,
    }
