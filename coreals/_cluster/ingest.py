"""Partition a scan by user and by item, on the workers. The driver sees only ids and counts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from distributed import Client

from .._base import checks as check
from .._base.errors import InputError
from .._base.memory import require_memory
from .._base.types import Integers
from .._config import Config
from .._data.ids import IdIndex
from .._data.matrices import MOST_IDS
from .._data.mistakes import Clues
from .._data.ratings import repeated_pair
from .._data.repeats import DUPLICATES, warn_of_repeats
from .._data.scan import Scan
from .._data.weights import check_some_weight
from .._fit.digest import MODULUS
from .._fit.implicit import resolve_alpha, sample_step
from .._fit.problem import Problem, Sizes
from .._fit.units import units_of
from .._model.state import Counts, Seen
from ..backends import HalfSweep
from ..backends._dask.blocks import Spread, count_blocks, cut
from ..backends._dask.cluster import Future, near, slots
from ..backends._dask.half_sweep import spread_half_sweep
from . import building
from .building import Facts
from .pieces import Summary, read_pieces, summarize_all
from .shuffle import shuffle


def sorted_blocks(
    client: Any,
    entries: Sequence[Future],
    cuts: Integers,
    n_columns: int,
    rule: str,
    config: Config,
) -> list[Future]:
    """They give ``building.Sorted``, and are dealt out to the workers in turn."""
    places, shares = slots(client), shuffle(client, entries, cuts)
    return [
        client.submit(
            building.sort_block,
            *(shares[at], first, (end - first, n_columns), rule, config),
            **near(places[at % len(places)]),
        )
        for at, (first, end) in enumerate(pairwise(cuts.tolist()))
    ]


def _check(facts: Sequence[Facts], ids: Sequence[IdIndex], rule: str | None, timed: bool) -> None:
    for each in facts:
        if rule == "error" and each.repeated is not None:
            raise repeated_pair(ids[0], ids[1], *each.repeated)
    if rule is None and (n_repeats := sum(each.n_repeats for each in facts)):
        warn_of_repeats(n_repeats, timed)
    if not any(each.n for each in facts):
        raise ValueError("R must hold at least one rating; got none")
    check_some_weight(max(each.heaviest for each in facts))


def _alpha(
    client: Any, blocks: Sequence[Future], facts: Sequence[Facts], shape: Any, config: Config
) -> float | None:
    if not config.implicit:
        return None
    *offsets, n = np.cumsum([0, *(each.n for each in facts)]).tolist()
    samples = client.map(
        building.sample, blocks, offsets, step=sample_step(n), config=config, pure=False
    )
    return resolve_alpha(config, np.concatenate(client.gather(samples)), n, shape)


def _gather_seen(futures: Sequence[Future], counts: Integers, config: Config) -> Seen:
    n, size = int(counts.sum()), np.dtype(config.dtype).itemsize
    needed = n * (4 + size * (1 + config.weights))
    require_memory(needed, f"a model that keeps {n:,} ratings", "pass keep_seen=False")
    numbers = np.empty((1 + config.weights, n), config.dtype)
    weights = numbers[1] if config.weights else None
    seen, at = Seen(np.r_[0, np.cumsum(counts)], np.empty(n, np.int32), numbers[0], weights), 0
    for future in futures:
        part = future.result()
        for whole, some in zip(seen[1:], part[1:], strict=True):
            if whole is not None:
                whole[at : at + len(some)] = some
        at += len(part.values)
    return seen


class Scanned:
    """A scan whose pieces the workers have read."""

    def __init__(self, scan: Scan, duplicates: str | None, feedback: str | None) -> None:
        if duplicates is not None:
            check.choice("duplicates", duplicates, DUPLICATES)
        client = Client.current()
        slots(client)  # it waits for a worker
        are_summed = duplicates is None and "implicit" in (feedback, scan.feedback)
        with_times = duplicates in (None, "first", "last") and not are_summed
        self.scan = scan
        self.pieces = read_pieces(client, scan, with_times)
        self.remote_summary = summarize_all(client, self.pieces) if self.pieces else None
        if self.remote_summary is None:
            raise InputError("R must hold at least one rating; got none")
        self.summary: Summary = self.remote_summary.result()
        self.summary.skipped.report()
        if len(self.summary.users.ids) == 0:
            raise InputError("R must hold at least one rating; got none")

    @property
    def clues(self) -> Clues:
        column = str(self.scan.columns["value"])
        return Clues(self.summary.all_ones, self.summary.long_tail, column=column)


def spread_problem(
    scanned: Scanned, config: Config, duplicates: str | None, keep_seen: bool, fingerprint: bool
) -> Problem:
    are_counts = config.implicit or scanned.scan.feedback == "implicit"
    rule = duplicates or ("sum" if are_counts else None)
    settle = rule if rule is not None and rule != "error" else "last"
    client, remote = Client.current(), replace(config, n_threads=1)
    places = slots(client)
    summary = scanned.summary
    tallies = summary.users, summary.items
    shape = len(summary.users.ids), len(summary.items.ids)
    if max(shape) > MOST_IDS:
        raise ValueError(f"ratings may have at most {MOST_IDS:,} users or items; got {shape}")
    ids = IdIndex("user", shape[0], tallies[0][0]), IdIndex("item", shape[1], tallies[1][0])
    n_blocks = count_blocks(client, int(tallies[0][1].sum()), len(places), config)
    cuts = [cut(counts, n_blocks, config.rank) for _, counts in tallies]

    pieces, found = scanned.pieces, scanned.remote_summary
    scanned.pieces, scanned.remote_summary = [], None
    entries = client.map(building.place, pieces, [found] * len(pieces), pure=False)
    by_user = sorted_blocks(client, entries, cuts[0], shape[1], settle, remote)
    del pieces, entries, found, tallies  # the workers drop what no future refers to
    facts = client.gather(
        client.map(building.facts, by_user, config=remote, fingerprint=fingerprint, pure=False)
    )
    _check(facts, ids, rule, summary.timed)
    units = units_of([each.moments for each in facts], config)
    alpha = _alpha(client, by_user, facts, shape, remote)

    entries = client.map(building.transposed, by_user, pure=False)
    by_item = sorted_blocks(client, entries, cuts[1], shape[0], settle, remote)
    blocks = [
        [
            client.submit(
                building.finish, each, units, alpha, remote, **near(places[at % len(places)])
            )
            for at, each in enumerate(side)
        ]
        for side in (by_user, by_item)
    ]
    kept = [
        client.submit(building.in_units, each, units, remote, pure=False)
        for each in by_user * keep_seen
    ]
    del entries, by_user, by_item
    pending = [
        client.map(building.measure, b, implicit=config.implicit, pure=False) for b in blocks
    ]
    users, items = (
        [np.concatenate(column) for column in zip(*client.gather(side), strict=True)]
        for side in pending
    )
    spreads = [
        Spread(cuts[side], blocks[side], int(own[0].max()), int(own[3].max()), other[1])
        for side, (own, other) in enumerate(((users, items), (items, users)))
    ]

    def prepare(wanted: Config) -> list[HalfSweep]:
        return [spread_half_sweep(client, spread, wanted) for spread in spreads]

    ratings = _gather_seen(kept, users[0], config) if kept else Counts(users[0], items[0], items[2])
    sizes, digest = (Sizes(*users[:2]), Sizes(*items[:2])), sum(f.digest for f in facts) % MODULUS
    return Problem(ids, units, alpha, sizes, ratings, prepare, digest if fingerprint else None)
