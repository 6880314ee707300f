"""The metrics of top-k lists."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._model.diversity import Diversity
from .._model.lists import LeftOut, best_for_users
from .._model.scorer import Scorer
from .._problem.rows import Interactions, entries_of_rows
from .._problem.times import Times

_MOST_TIMES = 32  # at which lists are asked for, if the held-out events are in a model's past


class Relevant(NamedTuple):
    """The lists to judge, and what they should hold. It serves any model of the same ratings."""

    rows: Integers  # the model's position of each list's user, or -1
    n_relevant: Integers  # of each list, counting items that the model lacks
    lists: Integers  # for each relevant item that the model knows, its list
    columns: Integers  # and its position
    left_out: LeftOut  # those items, and any that are never offered
    times: Times | None = None  # of the first relevant event of each list

    @classmethod
    def of(
        cls,
        rows: Integers,
        lists: Integers,
        columns: Integers,
        seen: Interactions | None,
        n_items: int,
    ) -> "Relevant":
        """Return the record. ``columns`` is -1 for an item that the model lacks."""
        known = columns >= 0
        shape = len(rows), n_items
        taken = sp.csr_array((np.ones(known.sum(), bool), (lists[known], columns[known])), shape)
        if seen is not None:
            indptr, entries = entries_of_rows(seen.indptr, rows)
            taken += sp.csr_array(
                (np.ones(len(entries), bool), seen.indices[entries], indptr), shape
            )
        bounds = taken.indptr.astype(np.int64)
        left_out = LeftOut(bounds[:-1], bounds[1:], taken.indices.astype(np.int32))
        return cls(rows, np.bincount(lists), lists[known], columns[known], left_out)

    def subset(self, keep: NDArray[np.bool_]) -> "Relevant":
        """Return some of the lists."""
        starts, ends, items = self.left_out
        is_kept = keep[self.lists]
        lists = (np.cumsum(keep) - 1)[self.lists[is_kept]]
        left_out = LeftOut(starts[keep], ends[keep], items)
        return Relevant(
            self.rows[keep], self.n_relevant[keep], lists, self.columns[is_kept], left_out
        )


class Lists(NamedTuple):
    """A row for each. A short one ends in items of -1."""

    items: Integers
    scores: Doubles
    hits: NDArray[np.bool_]  # which places hold a relevant item

    def at(self, places: Integers) -> "Lists":
        cells = np.arange(len(places))[:, None], places
        return Lists(self.items[cells], self.scores[cells], self.hits[cells])


def _best_lists(scorer: Scorer, relevant: Relevant, k: int, columns: Integers) -> Lists:
    """Return the top k. The relevant items are merged in after the others, so they lose ties."""
    k = min(k, scorer.n_items)
    rivals, _ = best_for_users(scorer, relevant.rows, k, columns, relevant.left_out)
    is_offered = rivals >= 0
    lists = np.r_[np.nonzero(is_offered)[0], relevant.lists]
    items = np.r_[rivals[is_offered], relevant.columns]
    is_hit = np.arange(len(lists)) >= is_offered.sum()

    scores = scorer.predict(relevant.rows[lists], items)
    order = np.lexsort((is_hit, -scores, lists))
    lists = lists[order]
    places = np.arange(len(lists)) - np.searchsorted(lists, lists)
    listed = places < k

    def laid_out(values: NDArray[Any], blank: Any) -> NDArray[Any]:
        table = np.full((len(relevant.rows), k), blank, values.dtype)
        table[lists[listed], places[listed]] = values[order[listed]]
        return table

    return Lists(laid_out(items, -1), laid_out(scores, -np.inf), laid_out(is_hit, False))


def times_of_asking(scorer: Scorer, relevant: Relevant) -> Doubles | None:
    """Return when each list is asked for; None if that is always the model's present.

    A split such as "leave-last-out" holds out events of long ago, which today's trend would miss.
    Such a list is asked for at one of a few times, the last that is not after its first event.
    """
    log = scorer.events
    if log is None or log.clock.period is None:
        return None
    if (times := log.clock.instants(relevant.times)) is None:
        return None
    past = np.sort(times[times < log.clock.now])
    if len(past) == 0:
        return None
    choices = np.r_[past[:: -(-len(past) // _MOST_TIMES)], log.clock.now]
    return choices[np.searchsorted(choices, times, "right") - 1]


def _lists_in_time(
    scorer_at: Callable[[float], Scorer],
    times: Doubles,
    relevant: Relevant,
    k: int,
    columns: Integers,
) -> Lists:
    parts = [
        _best_lists(scorer_at(time), relevant.subset(times == time), k, columns)
        for time in np.unique(times)
    ]
    places = np.argsort(np.argsort(times, kind="stable"))
    return Lists(*(np.concatenate(each)[places] for each in zip(*parts, strict=True)))


class Scores(NamedTuple):
    """Metrics by name, and the standard errors of those that are means."""

    means: dict[str, float]
    errors: dict[str, float]
    lists: Lists | None = None  # that were judged

    @classmethod
    def of(cls, each: dict[str, Doubles]) -> "Scores":
        """Return those of these values, of which there is one for each list."""
        means = {name: float(values.mean()) for name, values in each.items()}
        return cls(means, {name: standard_error(values) for name, values in each.items()})


def standard_error(values: Doubles) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def list_scores(
    scorer: Scorer,
    relevant: Relevant,
    k: int,
    among: Integers | None = None,
    diversity: Diversity | None = None,
    asked: tuple[Callable[[float], Scorer], Doubles] | None = None,
) -> Scores:
    """Return the metrics of the top k. ``among`` are the items that compete; by default, all.

    ``asked`` has what gives the scorer of a time, and each list's time. By default, its own.
    """
    columns = np.arange(scorer.n_items) if among is None else among
    size = k if diversity is None else diversity.pool_size(k)
    if asked is None and (times := times_of_asking(scorer, relevant)) is not None:
        asked = scorer.as_of, times
    if asked is None:
        best = _best_lists(scorer, relevant, size, columns)
    else:
        best = _lists_in_time(*asked, relevant, size, columns)
    diversity_metric = {}
    if diversity is not None:
        places = diversity.choose(best.items, best.scores, k)
        best = best.at(places)
        diversity_metric["diversity"] = diversity.measure(best.items)
    coverage = len(np.unique(best.items[best.items >= 0])) / len(columns)
    means, errors, _ = Scores.of(metrics_of_lists(best.hits, relevant.n_relevant, k))
    return Scores(means | {"coverage": coverage} | diversity_metric, errors, best)


def list_metrics(
    scorer: Scorer,
    relevant: Relevant,
    k: int,
    among: Integers | None = None,
    diversity: Diversity | None = None,
) -> dict[str, float]:
    """Return the means of ``list_scores``."""
    return list_scores(scorer, relevant, k, among, diversity).means


def metrics_of_lists(hits: NDArray[np.bool_], n_relevant: Integers, k: int) -> dict[str, Doubles]:
    """Return each list's, given which places hold a relevant item, of shape (lists, places)."""
    places = np.arange(1, hits.shape[1] + 1)
    found = hits.sum(axis=1)
    possible = np.minimum(n_relevant, k)
    discounts = 1 / np.log2(np.arange(max(len(places), possible.max())) + 2)
    return {
        "precision": found / k,
        "recall": found / n_relevant,
        "hit_rate": found.clip(0, 1).astype(np.float64),
        "ndcg": (hits * discounts[: len(places)]).sum(axis=1) / np.cumsum(discounts)[possible - 1],
        "map": (hits * hits.cumsum(axis=1) / places).sum(axis=1) / possible,
        "mrr": (hits / places).max(axis=1),
    }
