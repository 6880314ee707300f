"""Every user's list, computed and written by the workers."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ..._base.errors import InputError
from ..._base.files import replacing
from ..._base.progress import Bar
from ..._base.types import Integers, Pair
from ..._data.id_types import for_output
from ..._data.ids import IdIndex
from ..._data.scan import Scan
from ..._problem.rows import Interactions
from .building import Merging, Sorted
from .cluster import Future, connected, near, run_blocks, slots, upload
from .ingest import sorted_blocks
from .pieces import Piece, read_pieces
from .shuffle import CooEntries
from .waiting import gather

_FILE_ROWS = 1_000_000
_BLOCK_RATINGS = 2_000_000


class BlockRecommender(Protocol):
    """All that a model's lists need besides their users. It is sent to the workers once."""

    def __call__(self, users: Any, seen: Interactions | None) -> dict[str, NDArray[Any]]:
        """The columns of the lists of some users, who have seen these items."""


class Lists(Protocol):
    """The lists to write, which the model's layer knows how to make."""

    ids: Pair[IdIndex]
    n_rows: int  # of all lists
    n_ratings: int

    @property
    def maker(self) -> BlockRecommender: ...

    def users(self, first: int, end: int) -> tuple[Any, Interactions | None]:
        """Return the arguments of ``maker`` for a run of users."""


def match(piece: Piece, ids: Pair[IdIndex]) -> CooEntries | None:
    """Return the pairs of a piece that the model knows, since only those could be offered."""
    users = ids.users.find_by_spelling(piece.user_ids).astype(np.int32)
    items = ids.items.find_by_spelling(piece.item_ids).astype(np.int32)
    entries = CooEntries(users[piece.users], items[piece.items], piece.values)
    return entries.take((entries.rows >= 0) & (entries.columns >= 0))


def size(block: Sorted) -> int:
    return len(block.indices)


def _as_arrow(column: NDArray[Any]) -> Any:
    return pa.array(for_output(column), pa.string()) if column.dtype == object else column


def write_block(
    maker: BlockRecommender, own: tuple[Any, Interactions | None], read: Sorted | None, path: Path
) -> None:
    users, seen = own
    columns = maker(users, seen if read is None else read.ratings)
    with replacing(path) as stream:
        pq.write_table(pa.table({name: _as_arrow(each) for name, each in columns.items()}), stream)


def _read_seen(
    client: Any, ids: Pair[IdIndex], scan: Scan, cuts: Integers, are_counts: bool
) -> list[Future]:
    pieces = read_pieces(client, scan, with_times=False)
    remote_ids = client.submit(Pair, *(index.without_caches() for index in ids), pure=False)
    entries = client.map(match, pieces, [remote_ids] * len(pieces), pure=False)
    blocks = sorted_blocks(client, entries, cuts, ids.items.size, Merging("sum", are_counts, False))
    del pieces, entries
    if not any(gather(client, client.map(size, blocks, pure=False))):
        raise InputError(
            f"the ratings have no pair that the model knows: {ids.users}, and {ids.items}"
        )
    return blocks


def write_lists(
    lists: Lists,
    folder: Path,
    scan: Scan | None,
    zeros_are_unseen: bool,
    n_partitions: int | None,
    progress: bool,
) -> list[Path]:
    """Return the files written. ``scan`` has the seen items, in place of the model's own."""
    n_users = lists.ids.users.size
    with connected() as client:
        least = math.ceil(max(lists.n_rows / _FILE_ROWS, lists.n_ratings / _BLOCK_RATINGS))
        n_files = min(n_partitions or max(len(slots(client)), least), n_users)
        cuts = np.linspace(0, n_users, n_files + 1).astype(np.int64)
        read = [None] * n_files
        if scan is not None:
            read = _read_seen(client, lists.ids, scan, cuts, zeros_are_unseen)
        paths = [folder / f"part-{at:05}.parquet" for at in range(n_files)]

        def begin(places: list[str]) -> Callable[[int], Future]:
            maker = upload(client, lists.maker)

            def submit(at: int) -> Future:
                home = places[at % len(places)]
                own = upload(client, lists.users(*cuts[at : at + 2]), home)
                return client.submit(write_block, maker, own, read[at], paths[at], **near(home))

            return submit

        with Bar(progress, n_files, "recommend", "file") as bar:
            try:
                run_blocks(client, n_files, begin, lambda *_: bar.advance())
            except BaseException:  # so that the same call can be made again
                for path in paths:
                    path.unlink(missing_ok=True)
                raise
    if not all(path.exists() for path in paths):
        raise FileNotFoundError(
            f"the workers wrote to a {folder} of their own; use a shared folder"
        )
    with replacing(folder / "_SUCCESS"):
        pass
    return paths
