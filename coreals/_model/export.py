"""One vector for each user and item, for a vector database."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.advice import warn
from .._base.files import make_folder, replacing
from .._base.public import public
from .._base.types import Reals
from .._data.id_types import for_output
from .dense import dense_items, dense_users
from .state import State

_NUMBERS_AT_A_TIME = 1 << 24  # the offsets of a list have 32 bits


def _write_parquet(path: Path, ids: NDArray[Any], vectors: Reals) -> None:
    """The vectors are plain lists, since some databases refuse those of a fixed size."""
    import pyarrow as pa  # slow to import
    import pyarrow.parquet as pq

    width = vectors.shape[1]
    height = max(1, _NUMBERS_AT_A_TIME // width)
    chunks = []
    for first in range(0, len(vectors), height):
        numbers = vectors[first : first + height].ravel()
        offsets = np.arange(0, len(numbers) + 1, width, dtype=np.int32)
        chunks.append(pa.ListArray.from_arrays(offsets, numbers))
    with replacing(path) as stream:
        pq.write_table(
            pa.table({"id": for_output(ids), "vector": pa.chunked_array(chunks)}), stream
        )


@public()
@dataclass(frozen=True, eq=False)
class Vectors:
    """A vector for each user and each item, whose inner product is their score.

    Attributes
    ----------
    user_ids, item_ids : ndarray
    users, items : ndarray
        A row for each id. They have ``rank`` columns, and two more in a model with biases. With a
        horizon they are about twice as wide, and hold the trend and the recent taste too.
    left_out : tuple of str
        The parts of the model's scores that the products lack.
    """

    user_ids: NDArray[Any]
    users: Reals
    item_ids: NDArray[Any]
    items: Reals
    left_out: tuple[str, ...]

    def to_parquet(self, folder: str | os.PathLike[str]) -> None:
        """Write ``users.parquet`` and ``items.parquet``, with the columns ``id`` and ``vector``.

        Parameters
        ----------
        folder : path
            It is made if need be. Files of those names are replaced.

        Raises
        ------
        OSError
            If they cannot be written.

        Examples
        --------
        >>> import coreals, os, tempfile
        >>> vectors = coreals.fit([[5, 3], [4, 1]], rank=1).export_vectors()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     vectors.to_parquet(folder)
        ...     sorted(os.listdir(folder))
        ['items.parquet', 'users.parquet']
        """
        make_folder(folder)
        _write_parquet(Path(folder, "users.parquet"), self.user_ids, self.users)
        _write_parquet(Path(folder, "items.parquet"), self.item_ids, self.items)


def export(state: State) -> Vectors:
    scorer, ids = state.scorer, state.ids
    query = scorer.query(np.arange(ids.users.size))
    users, user_bias = query.factors, query.bias
    (items, item_bias), _ = scorer.items.rows(np.arange(ids.items.size))
    if state.config.biases:
        users = np.column_stack([users, user_bias + state.global_mean, np.ones_like(user_bias)])
        items = np.column_stack([items, np.ones_like(item_bias), item_bias])
    if state.config.horizon is not None:
        users, items = dense_users(scorer, query), dense_items(scorer)
    left_out = tuple(t.description for t in scorer.terms[::-1] if t.covers_users(query).any())
    if left_out:
        warn(f"the vectors give the factors' scores, and leave out {' and '.join(left_out)}")
    return Vectors(ids.users.ids, users, ids.items.ids, items, left_out)
