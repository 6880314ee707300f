"""Parameters that stay on the workers from one half-sweep to the next.

The driver keeps their summaries, and the square matrix by which each side is yet to be multiplied.
It also keeps the last copy that it fetched, and a few numbers on each half-sweep since then.
If a worker takes parts with it that Dask cannot compute again, those half-sweeps are run again.
``_backends/factor_store.py`` describes the methods.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._base.types import Doubles, Pair
from ..._problem.config import Config
from ..._problem.prior import BIAS_PENALTY
from ..base import Outcome, Side, total_of
from ..cython.stages import normalized_totals
from ..factor_store import Factors
from .blocks import Partitioning
from .cluster import retrying, slots
from .graph import Graph
from .groups import Layout, lay_out
from .half_sweep import Exchange, Parts, product, uploaded, write_parts
from .tasks import PartSummary
from .waiting import gather

T = TypeVar("T")


class _SummarizedFactors:
    """One side's factors, as the driver knows them."""

    def __init__(self) -> None:
        self.summaries: list[PartSummary] = []
        self.matrix: Doubles | None = None

    def _transformed_sum(self, part_sums: list[Any]) -> Doubles:
        with np.errstate(invalid="ignore", over="ignore"):  # the sweep reports an overflow
            total: Doubles = np.sum(part_sums, axis=0)
            return total if self.matrix is None else self.matrix.T @ total @ self.matrix

    def gram(self) -> Doubles:
        return self._transformed_sum([each.moments.gram for each in self.summaries])

    def weighted_gram(self) -> Doubles:
        return self._transformed_sum([each.weighted_gram for each in self.summaries])

    def weighted_squares(self) -> Doubles:
        return self.weighted_gram().diagonal()

    def are_zero(self) -> bool:
        return not self.weighted_gram().any()

    def transform(self, matrix: Doubles) -> None:
        self.matrix = product(self.matrix, matrix)

    def scale(self, column_scales: Doubles) -> None:
        self.transform(np.diag(column_scales))

    def cost(self, level: float) -> float:
        bias_squares = sum(each.bias_squares for each in self.summaries)
        return float(level * np.trace(self.weighted_gram()) + BIAS_PENALTY * bias_squares)


class _Replay(NamedTuple):
    """What it takes to run a half-sweep again."""

    side: int
    matrices: Pair[Doubles | None]
    level: float
    scalars: dict[str, Any]


class ClusterStore:
    def __init__(
        self,
        client: Any,
        partitionings: Pair[Partitioning],
        config: Config,
        sides: Pair[Side],
        weights: Pair[Doubles],
    ) -> None:
        self._client = client
        self._config = config
        self._exchanges = [Exchange(client, partitioning, config) for partitioning in partitionings]
        self._copy = sides
        self._since_copy: list[_Replay] = []
        self._weights = weights
        self._factors = Pair(_SummarizedFactors(), _SummarizedFactors())
        self._layouts: list[Layout] = []
        self._parts: list[Parts] = []  # empty where they have to be made anew
        self._spent: object = None
        self._on_workers(lambda: None)

    def _submit(self, side: int, graph: Graph, parts: Parts) -> None:
        """Run the graph, which makes these parts, and wait for their summaries."""
        summaries = self._exchanges[1 - side].summaries(graph, parts)
        futures, summaries = graph.submit(parts.futures, summaries)
        # Letting go of futures sends a message, which would hold up the next graph. So these are
        # kept until that has been sent.
        self._spent = summaries, self._parts[side]
        self._factors[side].summaries = gather(self._client, summaries)
        self._parts[side] = parts._replace(futures=futures)

    def _run(self, replay: _Replay) -> None:
        side, other = replay.side, 1 - replay.side
        solved, fixed = (
            self._parts[at]._replace(matrix=replay.matrices[at]) for at in (side, other)
        )
        moments = [each.moments for each in self._factors[other].summaries]
        graph = Graph(self._client)
        new = self._exchanges[side].solve(
            graph, self._layouts[side], solved, fixed, moments, replay.level, replay.scalars
        )
        self._submit(side, graph, new)

    def _rebuild(self) -> None:
        """Upload the copy, and run the half-sweeps that came after it."""
        client, config = self._client, self._config
        places = slots(client)
        self._layouts = [
            lay_out(client, each.partitioning, config, places) for each in self._exchanges
        ]
        self._parts = [
            uploaded(
                client,
                self._layouts[side].groups,
                self._copy[side],
                normalized_totals=normalized_totals(
                    self._exchanges[1 - side].partitioning.column_totals, config.dtype
                ),
                penalties=self._weights[side],
            )
            for side in (0, 1)
        ]
        for side in (0, 1):
            self._submit(side, Graph(client), self._parts[side])
        for replay in self._since_copy:
            self._run(replay)

    def _on_workers(self, action: Callable[[], T]) -> T:
        def attempt() -> T:
            try:
                if not self._parts:
                    self._rebuild()
                return action()
            except BaseException:
                self._parts = []
                raise

        return retrying(self._client, attempt)

    @property
    def factors(self) -> Pair[Factors]:
        return Pair(self._factors.users, self._factors.items)

    def penalized(self) -> AbstractContextManager[Pair[Factors]]:
        return nullcontext(self.factors)

    def half_sweep(self, side: int, level: float, **how: Any) -> Outcome:
        matrices = Pair(self._factors.users.matrix, self._factors.items.matrix)
        replay = _Replay(side, matrices, level, how | {"bias_penalty": BIAS_PENALTY})
        self._on_workers(lambda: self._run(replay))
        self._since_copy.append(replay)
        self._factors[side].matrix = self._parts[side].matrix
        outcomes = [each.outcome for each in self._factors[side].summaries if each.outcome]
        return total_of(outcomes, least=0.0)

    def cost(self, level: float) -> float:
        return sum(factors.cost(level) for factors in self._factors)

    def _fetch(self) -> None:
        """Update the copy, but only once all has arrived, so a retry finds the old one."""
        fetched = []
        for side, factors in enumerate(self._factors):
            if factors.matrix is not None:
                parts = self._parts[side]._replace(matrix=factors.matrix)
                graph = Graph(self._client)
                self._submit(side, graph, self._exchanges[side].multiplied(graph, parts))
            fetched.append(gather(self._client, self._parts[side].futures))
        for arrived, side_copy, factors in zip(fetched, self._copy, self._factors, strict=True):
            write_parts(arrived, side_copy)
            factors.matrix = None
        self._since_copy = []

    def sides(self) -> Pair[Side]:
        if self._since_copy or any(factors.matrix is not None for factors in self._factors):
            self._on_workers(self._fetch)
        return self._copy
