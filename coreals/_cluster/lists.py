"""Every user's list, computed and written by the workers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from .._base import checks as check
from .._base.files import replacing
from .._base.progress import Bar
from .._base.types import Integers
from .._data.id_types import for_output
from .._data.ids import IdIndex
from .._data.scan import as_scan
from .._model import top
from .._model.state import Counts, Parameters, Seen, State
from ..backends._dask.cluster import Future, connected, near, run_blocks, slots, upload
from .building import Sorted
from .ingest import sorted_blocks
from .pieces import Piece, read_pieces
from .shuffle import Entries

_FILE_ROWS, _BLOCK_RATINGS = 1_000_000, 2_000_000


@dataclass(frozen=True)
class Request:
    folder: Path
    n: int
    exclude_seen: bool
    include: Any
    exclude: Any
    n_partitions: int | None


def _typed(ids: NDArray[Any]) -> Any:
    return pa.array(for_output(ids), pa.int64() if ids.dtype == np.int64 else pa.string())


def match(piece: Piece, ids: tuple[IdIndex, IdIndex]) -> Entries | None:
    """Only pairs that the model knows could be offered."""
    users = ids[0].find_by_spelling(piece.user_ids).astype(np.int32)
    items = ids[1].find_by_spelling(piece.item_ids).astype(np.int32)
    entries = Entries(users[piece.users], items[piece.items], piece.values)
    return entries.take((entries.rows >= 0) & (entries.columns >= 0))


def size(block: Sorted) -> int:
    return len(block.indices)


def write_block(
    shared: tuple[State, Integers],
    own: tuple[Parameters, NDArray[Any], Seen | None],
    read: Sorted | None,
    n: int,
    path: Path,
) -> None:
    (users, user_ids, seen), (state, columns) = own, shared
    state, rows = replace(state, users=users), np.arange(len(user_ids))
    left_out = top.seen_by(seen if read is None else read.ratings, rows)
    found = top.long_table(state, rows, rows, top.best_for_users(state, rows, n, columns, left_out))
    table = {
        "user": _typed(user_ids).take(found["user"]),
        "rank": found["rank"],
        "item": _typed(found["item"]),
        "score": found["score"],
    }
    with replacing(path) as stream:
        pq.write_table(pa.table(table), stream)


def _read_seen(client: Any, state: State, scan: Any, cuts: Integers) -> list[Future]:
    pieces = read_pieces(client, scan, with_times=False)
    ids = client.submit(tuple, [index.without_caches() for index in state.ids], pure=False)
    entries = client.map(match, pieces, [ids] * len(pieces), pure=False)
    config = replace(state.config, n_threads=1, weights=False)
    blocks = sorted_blocks(client, entries, cuts, state.ids[1].size, "sum", config)
    del pieces, entries
    if not any(client.gather(client.map(size, blocks, pure=False))):
        raise ValueError(
            f"ratings has no pair that the model knows: {state.ids[0]}, and {state.ids[1]}"
        )
    return blocks


def write_lists(state: State, ratings: Any, request: Request, progress: bool) -> list[Path]:
    folder, n_users, seen, scan = request.folder, state.ids[0].size, None, as_scan(ratings)
    if ratings is not None and scan is None:
        check.refuse("ratings", ratings, "a Dask DataFrame, a Parquet file or folder, or a Scan")
    if request.exclude_seen and scan is None:
        if isinstance(state.ratings, Counts):
            raise ValueError(
                "the model does not hold its training ratings; name them with ratings=, or pass "
                "exclude_seen=False"
            )
        seen = state.ratings
    columns = np.flatnonzero(top.eligible_items(state, request.include, request.exclude))
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} must be a new or an empty folder")
    folder.mkdir(exist_ok=True)
    nobody = Parameters(state.users.factors[:0], state.users.bias[:0])
    items = replace(
        state,
        config=replace(state.config, n_threads=1),
        ids=(IdIndex("user", 0), state.ids[1]),
        users=nobody,
        ratings=Counts(*[np.empty(0, np.int64)] * 3),
        pending=None,
    )

    with connected() as client:
        n_rows = n_users * min(request.n, len(columns))
        least = max(n_rows / _FILE_ROWS, state.user_counts.sum() / _BLOCK_RATINGS)
        n_files = min(request.n_partitions or max(len(slots(client)), math.ceil(least)), n_users)
        cuts = np.linspace(0, n_users, n_files + 1).astype(np.int64)
        read = [None] * n_files if scan is None else _read_seen(client, state, scan, cuts)
        paths = [folder / f"part-{at:05}.parquet" for at in range(n_files)]

        def begin(places: list[str]) -> Callable[[int], Future]:
            shared = upload(client, (items, columns))

            def submit(at: int) -> Future:
                rows, home, own = slice(*cuts[at : at + 2]), places[at % len(places)], None
                if seen is not None:
                    starts = seen.indptr[rows.start : rows.stop + 1]
                    own = Seen(
                        starts - starts[0], seen.indices[starts[0] : starts[-1]], np.empty(0)
                    )
                users = Parameters(state.users.factors[rows], state.users.bias[rows])
                block = upload(client, (users, state.ids[0].ids[rows], own), home)
                inputs = (shared, block, read[at], request.n, paths[at])
                return client.submit(write_block, *inputs, **near(home))

            return submit

        with Bar(progress, n_files, "recommend", "file") as bar:
            run_blocks(client, n_files, begin, lambda *_: bar.advance())
    if not all(path.exists() for path in paths):
        raise FileNotFoundError(
            f"the workers wrote to a {folder} of their own; use a shared folder"
        )
    (folder / "_SUCCESS").touch()
    return paths
