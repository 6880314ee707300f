"""How strongly to pull rows toward their features, by what that does for held-out events.

Features that predict the factors well may still make lists worse. What they predict is hardly
penalized, so under a strong pull the other side can fit noise along it.
"""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.base import Backend, HalfSweep, Side
from .._backends.problem import Problem, both_ways, sizes_of
from .._base.types import ITEMS, USERS, Doubles, Integers, Pair
from .._model.lists import LeftOut, best_for_users
from .._model.scorer import ScoredSide, Scorer
from .._problem.config import Config
from .._problem.rows import Interactions, entries_of_rows
from .als import AlsTrainer
from .features import Pull, Regressions
from .local import make_store
from .outcome import as_parameters
from .penalty import PenaltySchedule
from .trainer import FitInputs
from .warm_up import as_cheapest


class Setting(NamedTuple):
    """The strength of the pull, and what the ridge and an automatic penalty are multiplied by."""

    strength: float
    ridge: float = 1.0
    penalty: float = 1.0

    def applied_to(self, pull: Pull) -> Pull:
        return pull._replace(strength=self.strength, factor_ridge=self.ridge * pull.factor_ridge)


WEAK = Setting(strength=0.5)
STRONG = Setting(strength=0.9, ridge=0.25, penalty=1.5)  # less is then left for a row to learn
#: By this factor and a standard error the strong pull must do better: its harm grows later on.
_MARGIN = 1.01
_LEAST_DESCRIBED = 0.9  # of the rows of a side
_FEW_EVENTS = 50_000  # with fewer the trial is noisy, and further sweeps cost little
_MOST_USERS, _MOST_EVENTS = 8000, 120_000  # of the sample that loses some
_HELD_OUT = 0.15  # of their events
_FEWEST_HELD_OUT = 500  # fewer tell nothing
_MOST_RIVALS = 4000  # the items with the longest factors, which fill nearly all lists
_LIST_LENGTH = 10


def describes_nearly_all(inputs: FitInputs) -> bool:
    """Return whether the strong setting may suit. Its penalty harms the rows that lack features."""
    shares = (
        np.mean(np.diff(matrix.indptr)[sizes.counts > 0] > 0)
        for matrix, sizes in zip(inputs.feature_matrices(), inputs.problem.sizes, strict=True)
        if matrix is not None
    )
    return bool(max(shares) >= _LEAST_DESCRIBED)


class FeatureTrial:
    """``problem`` is that of a fit without some events, which then judge each setting."""

    def __init__(
        self, whole: Problem, held_out: Integers, config: Config, backend: Backend
    ) -> None:
        """``held_out`` are rising places among the whole problem's ratings."""
        assert isinstance(whole.ratings, Interactions)
        self._seen, self._config = whole.ratings, as_cheapest(config, backend)
        self._held_users = np.searchsorted(self._seen.indptr, held_out, "right") - 1
        self._held_items = self._seen.indices[held_out].astype(np.int64)
        is_kept = np.ones(len(self._seen.values), bool)
        is_kept[held_out] = False
        kept, n_threads = self._seen.subset(is_kept), config.n_threads
        terms = whole.loss.terms(kept, whole.sizes.items.counts, n_threads)
        rows = both_ways(terms, whole.ids.items.size, n_threads)

        def prepare(wanted: Config) -> Pair[HalfSweep]:
            return Pair(backend.prepare(rows.users, wanted), backend.prepare(rows.items, wanted))

        self.problem = replace(
            whole, ratings=kept, sizes=sizes_of(rows), prepare=prepare, make_store=None
        )

    @classmethod
    def of(cls, problem: Problem, config: Config, backend: Backend) -> "FeatureTrial | None":
        """Return None if the events are too few, or are not held in this process."""
        seen = problem.ratings
        if not isinstance(seen, Interactions):
            return None
        rng = np.random.default_rng(config.random_state)
        users = rng.permutation(np.flatnonzero(np.diff(seen.indptr) > 1))[:_MOST_USERS]
        users = users[: 1 + np.searchsorted(np.cumsum(np.diff(seen.indptr)[users]), _MOST_EVENTS)]
        _, entries = entries_of_rows(seen.indptr, np.sort(users))
        held_out = entries[(rng.random(len(entries)) < _HELD_OUT) & (seen.values[entries] > 0)]
        return (
            cls(problem, held_out, config, backend) if len(held_out) >= _FEWEST_HELD_OUT else None
        )

    def _gains(self, sides: Pair[Side]) -> Doubles:
        """Return each user's mean discounted gain, with each held-out item ranked alone."""
        users, items = (ScoredSide(*as_parameters(side)) for side in sides)
        scorer = Scorer(users, items, most_threads=self._config.n_threads)
        rows, lists, n_held = np.unique(self._held_users, return_inverse=True, return_counts=True)
        lengths = np.einsum("ij,ij->i", items.factors, items.factors)
        rivals = np.sort(np.argsort(-lengths, kind="stable")[:_MOST_RIVALS])
        left_out = LeftOut.seen_by(rows, self._seen)
        _, best = best_for_users(scorer, rows, _LIST_LENGTH, rivals, left_out)
        scores = scorer.predict(self._held_users, self._held_items)
        places = (best[lists] >= scores[:, None]).sum(axis=1)
        gains = np.where(places < _LIST_LENGTH, 1 / np.log2(places + 2), 0)
        return np.bincount(lists, gains) / n_held

    def _swept(
        self, start: Pair[Side], regressions: Regressions, penalty: PenaltySchedule
    ) -> Pair[Side]:
        """Return a copy of the sides after a few sweeps."""
        problem, config, sides = self.problem, self._config, deepcopy(start)
        store = make_store(problem, config, sides, penalty.weights, regressions)
        trainer = AlsTrainer(store, config, problem.loss, problem.units, problem.sizes, penalty)
        store.half_sweep(ITEMS, penalty.level)  # the users would not move before the items have
        record = None
        for _ in range(3 if len(self._seen.values) < _FEW_EVENTS else 1):
            record = trainer.sweep(record)
        store.half_sweep(USERS, penalty.level)
        return sides

    def run(
        self, start: Pair[Side], regressions: Regressions, penalty: PenaltySchedule
    ) -> Pair[Side]:
        """Give the regressions and the penalty the better setting, and return its sides."""
        pulls = {each: each.pull for each in regressions if each is not None}
        level = penalty.level

        def use(setting: Setting) -> None:
            for regression, pull in pulls.items():
                regression.pull = setting.applied_to(pull)
            penalty.level = level * (setting.penalty if self._config.reg == "auto" else 1)

        for regression, side in zip(regressions, start, strict=True):
            if regression is not None:
                regression.improve(side)  # once for both, since it takes longest from zeros
        use(WEAK)
        weak = self._swept(start, regressions, penalty)
        use(STRONG)
        strong = self._swept(start, regressions, penalty)
        leads = self._gains(strong) - _MARGIN * self._gains(weak)
        if leads.mean() > leads.std() / np.sqrt(len(leads)):
            return strong
        use(WEAK)
        return weak
