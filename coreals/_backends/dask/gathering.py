"""Bringing the events of a scan to the driver, which a model with a horizon needs."""

from collections.abc import Callable

from distributed import Client

from ..._base.advice import adjust, entering
from ..._base.errors import InputError
from ..._base.memory import require_memory
from ..._data.entries import Entries
from ..._data.ids import Coded
from ..._data.scan import Scan, scan_ratings
from ..._data.tables.time_cells import times_of_numbers
from .building import place
from .cluster import slots
from .pieces import TableSummary, read_pieces, summarize_all
from .shuffle import join
from .waiting import gather, result


def gather_events(scan: Scan, memory: Callable[[int, int], int]) -> Entries:
    """Return the rows, once it is known that ``memory(items, rows)`` bytes are there."""
    client = Client.current()
    slots(client)  # it waits for a worker
    with entering(scan_ratings):
        pieces = read_pieces(client, scan, with_times=True)
    remote_summary = summarize_all(client, pieces) if pieces else None
    summary: TableSummary | None = remote_summary and result(client, remote_summary)
    if summary is None or len(summary.users.ids) == 0:
        raise InputError("R must hold at least one rating; got none")
    summary.skipped.report()
    n_rows = int(summary.users.counts.sum())
    require_memory(
        memory(len(summary.items.ids), n_rows),
        f"a fit with a horizon, whose driver holds all {n_rows:,} events",
        "fit a later part of the log",
        adjust("leave out {}", "horizon"),
    )
    rows = join(
        gather(client, client.map(place, pieces, [remote_summary] * len(pieces), pure=False))
    )
    assert rows is not None
    values, times, weights = rows.data
    return Entries(
        Coded.of(rows.rows, summary.users.ids),
        Coded.of(rows.columns, summary.items.ids),
        None if scan.feedback == "implicit" else values,
        None if times is None else times_of_numbers(times),
        weights,
    )
