"""The quality of lists by how active the user is, and by how popular the item."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Integers
from ..._evaluation.ranking import Lists, Relevant, metrics_of_lists

_N_GROUPS = 4
Groups = dict[str, dict[str, float]]  # a figure for each group, and in it for each kind of list


def _groups(counts: Integers, unit: str) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Yield ranges of the counts that hold about equally many, and who is in each. 0 is apart."""
    positive = counts[counts > 0]
    shares = np.arange(1, _N_GROUPS + 1) / _N_GROUPS
    ends = np.quantile(positive, shares, method="lower") if len(positive) else positive
    numbers = np.searchsorted(np.unique(np.r_[0, ends]), counts)
    for number in np.unique(numbers):
        is_member = numbers == number
        low, high = counts[is_member].min(), counts[is_member].max()
        span = f"{low:,}" if low == high else f"{low:,} to {high:,}"
        yield f"{span} in training ({is_member.sum():,} {unit})", is_member


def activity(relevant: Relevant, user_counts: Integers) -> Integers:
    """Return the number of training interactions of each list's user."""
    return np.where(relevant.rows < 0, 0, user_counts[relevant.rows])


def by_activity(
    lists: Mapping[str, Lists], relevant: Relevant, user_counts: Integers, k: int
) -> Groups:
    """Return the NDCG of groups of users."""
    counts = activity(relevant, user_counts)
    ndcgs = {
        name: metrics_of_lists(each.hits, relevant.n_relevant, k)["ndcg"]
        for name, each in lists.items()
    }
    return {
        title: {name: float(each[is_member].mean()) for name, each in ndcgs.items()}
        for title, is_member in _groups(counts, "users")
    }


def by_popularity(lists: Mapping[str, Lists], relevant: Relevant, item_counts: Integers) -> Groups:
    """Return the share of the relevant held-out pairs that were listed, in groups of items."""
    n_items = len(item_counts)
    pairs = relevant.lists * n_items + relevant.columns
    n_unknown = int(relevant.n_relevant.sum()) - len(pairs)  # items that no list could hold
    counts = np.r_[item_counts[relevant.columns], np.zeros(n_unknown, np.int64)]
    found = {}
    for name, each in lists.items():
        hits = np.nonzero(each.hits)[0] * n_items + each.items[each.hits]
        found[name] = np.r_[np.isin(pairs, hits), np.zeros(n_unknown, bool)]
    return {
        title: {name: float(each[is_member].mean()) for name, each in found.items()}
        for title, is_member in _groups(counts, "held out")
    }
