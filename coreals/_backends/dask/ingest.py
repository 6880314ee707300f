"""Partition a scan by user and by item, on the workers. The driver sees only ids and counts."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from distributed import Client

from ..._base import checks as check
from ..._base.advice import entering, offer
from ..._base.errors import InputError
from ..._base.memory import require_memory
from ..._base.types import Integers, Pair
from ..._data.ids import IdIndex
from ..._data.matrices import MOST_IDS
from ..._data.mistakes import Clues
from ..._data.ratings import repeated_pair
from ..._data.repeats import DUPLICATES, warn_of_repeats
from ..._data.scan import Scan, scan_ratings
from ..._data.weights import check_some_weight
from ..._problem.config import Config, loss_of
from ..._problem.digest import MODULUS
from ..._problem.losses import Loss, Sample, sample_stride
from ..._problem.rows import Counts, Interactions, Sizes
from ..._problem.units import pooled
from ..base import Backend, HalfSweep
from ..problem import Problem
from . import building
from .blocks import Partitioning, count_blocks, cut
from .building import Facts, Merging, RowSizes
from .cluster import Future, near, owners_in_runs, slots
from .half_sweep import distributed_half_sweep
from .pieces import TableSummary, read_pieces, summarize_all
from .shuffle import shuffle
from .store import ClusterStore
from .waiting import gather, result

_NO_RATINGS = "R must hold at least one rating; got none"


def _on_their_owners(client: Any, task: Any, arguments: Sequence[tuple[Any, ...]]) -> list[Future]:
    owners = owners_in_runs(slots(client), len(arguments))
    return [
        client.submit(task, *each, **near(owner))
        for each, owner in zip(arguments, owners, strict=True)
    ]


def sorted_blocks(
    client: Any, entries: Sequence[Future], cuts: Integers, n_columns: int, merging: Merging
) -> list[Future]:
    """Return a future of a ``building.Sorted`` for each block."""
    by_block = shuffle(client, entries, cuts)
    arguments = [
        (parts, first, (end - first, n_columns), merging)
        for parts, (first, end) in zip(by_block, pairwise(cuts.tolist()), strict=True)
    ]
    return _on_their_owners(client, building.sort_block, arguments)


def _gather_seen(
    client: Any, parts: Sequence[Future], counts: Integers, config: Config
) -> Interactions:
    n = int(counts.sum())
    n_columns = 2 if config.weights else 1
    needed = n * (4 + n_columns * np.dtype(config.dtype).itemsize)
    require_memory(needed, f"a model that keeps {n:,} ratings", offer("pass {}", keep_seen=False))
    weights = np.empty(n, config.dtype) if config.weights else None
    seen = Interactions(
        np.r_[0, np.cumsum(counts)], np.empty(n, np.int32), np.empty(n, config.dtype), weights
    )
    at = 0
    for future in parts:
        part = result(client, future)
        span = slice(at, at + len(part.values))
        seen.indices[span] = part.indices
        seen.values[span] = part.values
        if weights is not None:
            weights[span] = part.weights
        at = span.stop
    return seen


def _joined(parts: Sequence[RowSizes]) -> RowSizes:
    counts, totals, liked, n_needs = zip(*parts, strict=True)
    return RowSizes(
        np.concatenate(counts), np.concatenate(totals), np.concatenate(liked), max(n_needs)
    )


def _partition(
    cuts: Integers, blocks: list[Future], own: RowSizes, other: RowSizes
) -> Partitioning:
    n_ratings, longest = int(own.counts.sum()), int(own.counts.max())
    return Partitioning(cuts, blocks, n_ratings, longest, own.n_needs, other.totals)


class ScannedSource:
    """A scan that the workers have read in pieces."""

    n_local = 0
    shares_memory = False

    def __init__(
        self,
        scan: Scan,
        duplicates: str | None,
        feedback: str | None,
        keeps_ratings: Callable[[Config], bool],
    ) -> None:
        if duplicates is not None:
            check.choice("duplicates", duplicates, DUPLICATES)
        self._client = Client.current()
        self._scan = scan
        self._duplicates = duplicates
        self._keeps_ratings = keeps_ratings
        self.has_weights = "weight" in scan.columns

        slots(self._client)  # it waits for a worker
        are_summed = duplicates is None and "implicit" in (feedback, scan.feedback)
        order_matters = duplicates in (None, "first", "last") and not are_summed
        with entering(scan_ratings):
            self._pieces = read_pieces(self._client, scan, with_times=order_matters)
        if not self._pieces:
            raise InputError(_NO_RATINGS)
        self._remote_summary = summarize_all(self._client, self._pieces)
        self._summary: TableSummary = result(self._client, self._remote_summary)
        self._summary.skipped.report()

        user_ids, item_ids = self._summary.users.ids, self._summary.items.ids
        shape = len(user_ids), len(item_ids)
        if min(shape) == 0:
            raise InputError(_NO_RATINGS)
        if max(shape) > MOST_IDS:
            raise InputError(f"ratings may have at most {MOST_IDS:,} users or items; got {shape}")
        self.ids = Pair(IdIndex("user", shape[0], user_ids), IdIndex("item", shape[1], item_ids))

    def clues(self) -> Clues | None:
        if self._scan.feedback == "implicit":
            return None
        column = str(self._scan.columns["value"])
        return Clues(
            self._summary.only_value,
            self._summary.long_tail,
            n_values=int(self._summary.users.counts.sum()),
            column=column,
        )

    def events(self, config: Config) -> None:
        """Return no log, since the driver never sees the times."""

    def _cuts(self, config: Config) -> Pair[Integers]:
        users, items = self._summary.users.counts, self._summary.items.counts
        n_blocks = count_blocks(self._client, int(users.sum()), len(slots(self._client)), config)
        return Pair(cut(users, n_blocks, config.rank), cut(items, n_blocks, config.rank))

    def _by_user(self, cuts: Integers, merging: Merging) -> list[Future]:
        summaries = [self._remote_summary] * len(self._pieces)
        entries = self._client.map(building.place, self._pieces, summaries, pure=False)
        del self._pieces, self._remote_summary  # the workers drop what no future refers to
        return sorted_blocks(self._client, entries, cuts, self.ids.items.size, merging)

    def _by_item(self, by_user: list[Future], cuts: Integers, merging: Merging) -> list[Future]:
        entries = self._client.map(building.transposed, by_user, pure=False)
        return sorted_blocks(self._client, entries, cuts, self.ids.users.size, merging)

    def _check(self, facts: Sequence[Facts], rule: str | None) -> None:
        repeated = next((each.repeated for each in facts if each.repeated is not None), None)
        if repeated is not None and rule == "error":
            raise repeated_pair(*self.ids, *repeated)
        if repeated is not None and rule is None:
            warn_of_repeats(sum(each.n_repeats for each in facts), self._summary.timed)
        check_some_weight(max(each.heaviest for each in facts))
        if not any(each.n_ratings for each in facts):
            raise InputError(_NO_RATINGS)

    def _calibrated(
        self,
        loss: Loss,
        by_user: Sequence[Future],
        facts: Sequence[Facts],
        counts: Pair[Future],
        dtype: str,
    ) -> Loss:
        *offsets, n_values = np.cumsum([0, *(each.n_ratings for each in facts)]).tolist()
        stride = sample_stride(n_values)
        samples = self._client.map(
            building.sample,
            by_user,
            offsets,
            [counts.items] * len(by_user),
            stride=stride,
            dtype=dtype,
            pure=False,
        )
        sample = Sample(*map(np.concatenate, zip(*gather(self._client, samples), strict=True)))
        n_users, n_items = gather(
            self._client, self._client.map(np.count_nonzero, list(counts), pure=False)
        )
        return loss.calibrated(sample, n_values, (n_users, n_items))

    def _counts(self, blocks: Sequence[Future]) -> Future:
        """Return a future of the number of entries in each row of one side."""
        parts = self._client.map(building.row_counts, blocks, pure=False)
        return self._client.submit(np.concatenate, parts, pure=False)

    def problem(self, backend: Backend, config: Config, with_digest: bool) -> Problem:
        client, dtype = self._client, config.dtype
        if config.half_life is not None:
            reason = "with ratings that Dask workers read; give them a column of weights instead"
            check.refuse_unused("half_life", config.half_life, reason)
        loss = loss_of(config)
        are_counts = loss.values_are_counts or self._scan.feedback == "implicit"
        rule = self._duplicates or ("sum" if are_counts else None)
        merging = Merging(
            rule="last" if rule is None or rule == "error" else rule,
            are_counts=loss.values_are_counts,
            has_weights=self.has_weights,
        )
        cuts = self._cuts(config)
        by_user = self._by_user(cuts.users, merging)
        facts = gather(
            client,
            client.map(building.facts, by_user, dtype=dtype, with_digest=with_digest, pure=False),
        )
        self._check(facts, rule)
        units = loss.units(pooled([each.moments for each in facts], dtype))
        by_item = self._by_item(by_user, cuts.items, merging)
        lengths = Pair(self._counts(by_user), self._counts(by_item))
        loss = self._calibrated(loss, by_user, facts, lengths, dtype)

        def finished(side: list[Future], column_counts: Future) -> list[Future]:
            if not loss.discount:  # they would be sent to every worker
                column_counts = None
            arguments = [(block, units, loss, column_counts, dtype) for block in side]
            return _on_their_owners(client, building.finish, arguments)

        blocks = Pair(finished(by_user, lengths.items), finished(by_item, lengths.users))
        kept = []
        if self._keeps_ratings(config):
            kept = client.map(building.in_units, by_user, units=units, dtype=dtype, pure=False)
        liked_weights = None
        if self.has_weights and loss.values_are_counts:
            parts = client.map(building.liked_weights, by_item, pure=False)
            liked_weights = np.concatenate(gather(client, parts))
        del by_user, by_item
        measured = [client.map(building.measure, side, loss=loss, pure=False) for side in blocks]
        users, items = (_joined(gather(client, side)) for side in measured)
        partitionings = Pair(
            _partition(cuts.users, blocks.users, users, items),
            _partition(cuts.items, blocks.items, items, users),
        )

        def prepare(wanted: Config) -> Pair[HalfSweep]:
            return Pair(
                *(
                    distributed_half_sweep(client, partitioning, wanted)
                    for partitioning in partitionings
                )
            )

        counts = Counts(users.counts, items.counts, items.liked, liked_weights)
        return Problem(
            ids=self.ids,
            loss=loss,
            units=units,
            sizes=Pair(Sizes(users.counts, users.totals), Sizes(items.counts, items.totals)),
            ratings=_gather_seen(client, kept, users.counts, config) if kept else counts,
            prepare=prepare,
            make_store=partial(ClusterStore, client, partitionings),
            digest=sum(each.digest for each in facts) % MODULUS if with_digest else None,
        )
