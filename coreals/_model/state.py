"""Everything that a model knows, as one immutable record."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals
from .._config import Config
from .._data.ids import IdIndex
from .._kernels.factors import pair_products
from .._kernels.threads import default_threads
from .._objective import row_sizes
from .history import Sweep


class Parameters(NamedTuple):
    """The factors and the bias of one user or item, or of all of them."""

    factors: Reals
    bias: Any


class Seen(NamedTuple):
    """The training ratings in CSR form: less the global mean if explicit, raw if implicit."""

    indptr: Integers
    indices: NDArray[np.int32]
    values: Reals
    weights: Reals | None = None

    def of(self, row: int) -> slice:
        return slice(self.indptr[row], self.indptr[row + 1])


class Counts(NamedTuple):
    """What is left of the training ratings in a model that does not keep them."""

    users: Integers
    items: Integers
    liked: Integers  # each item's ratings that are not implicit dislikes


@dataclass(frozen=True, eq=False)
class State:
    """What is cached here depends on the fields alone, so threads may race to compute it."""

    config: Config
    ids: tuple[IdIndex, IdIndex]
    users: Parameters
    items: Parameters
    global_mean: float
    alpha: float | None
    ratings: Seen | Counts
    history: tuple[Sweep, ...] = ()
    best_sweep: int = 0
    stop_reason: str = ""
    pending: Integers | None = None  # each item's ratings that came after it was last solved
    scale: float = 1.0  # of the scores about the mean; not 1 only during a fit

    @property
    def seen(self) -> Seen:
        if isinstance(self.ratings, Counts):
            raise ValueError(
                "this needs the training ratings, which the model does not hold; fit it with "
                "keep_seen=True. Lists can do without them: pass exclude_seen=False"
            )
        return self.ratings

    @property
    def user_counts(self) -> Integers:
        """Unlike ``counts``, it makes no pass over the ratings."""
        held = self.ratings
        return held.users if isinstance(held, Counts) else np.diff(held.indptr)

    @cached_property
    def counts(self) -> Counts:
        held = self.ratings
        if isinstance(held, Counts):
            return held
        items = liked = np.bincount(held.indices, minlength=self.ids[1].size)
        if self.config.implicit and held.values.min() < 0:
            liked = np.bincount(held.indices[held.values > 0], minlength=len(items))
        return Counts(self.user_counts, items, liked)

    @cached_property
    def popularity(self) -> Doubles:
        """The share of the users who have each item, and if implicit do not dislike it."""
        return self.counts.liked / self.ids[0].size

    @cached_property
    def item_gram(self) -> Doubles:
        factors = self.items.factors.astype(np.float64)
        return factors.T @ factors

    @cached_property
    def strangers(self) -> tuple[Doubles, Doubles, float]:
        """Scores about the mean: of each item by an unknown user, of an unknown item by each user,
        and where both are unknown."""
        users, items = self.users, self.items
        if self.config.implicit:
            return self.popularity, np.zeros(len(users.bias)), 0.0
        if self.config.biases:
            return items.bias.astype(np.float64), users.bias.astype(np.float64), 0.0
        user = np.average(users.factors, axis=0, weights=self.counts.users)
        item = np.average(items.factors, axis=0, weights=self.counts.items)
        return items.factors @ user, users.factors @ item, float(user @ item)

    @property
    def n_threads(self) -> int:
        """No more than this machine allows: the model may come from a larger one."""
        return min(self.config.n_threads, default_threads())

    def threads_for(self, work: int) -> int:
        """A small request stays on one thread: a server has threads of its own."""
        return self.n_threads if work > 100_000 else 1

    def scores(self, rows: Integers, columns: Integers) -> Doubles:
        """The scores of pairs of positions, where -1 is an unknown user or item."""
        new_user, new_item = rows < 0, columns < 0
        some_unknown = new_user.any() or new_item.any()
        if some_unknown:
            rows, columns = rows.clip(0), columns.clip(0)
        factors = self.users.factors, self.items.factors
        scores = pair_products(*factors, rows, columns, self.threads_for(len(rows)))
        scores += self.users.bias[rows]
        scores += self.items.bias[columns]
        if some_unknown:
            of_items, of_users, of_both = self.strangers
            scores[new_user] = of_items[columns[new_user]]
            scores[new_item] = of_users[rows[new_item]]
            scores[new_user & new_item] = of_both
        scores *= self.scale
        scores += self.global_mean
        return scores

    def penalty(self, counts: Any, totals: Any, n_other: int) -> Doubles:
        """The fit's penalty on rows with these numbers of ratings and total weights."""
        last = self.history[self.best_sweep - 1]
        sizes = row_sizes(self.config, counts, totals, n_other)
        return last.penalty_per_rating * sizes + last.penalty_per_row
