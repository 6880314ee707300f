"""Reading and writing on the workers of a Dask cluster. This module itself imports no Dask."""

import os
from pathlib import Path
from typing import Any

from .._base import checks as check
from .._base.progress import wants_progress
from .._model.model import Model


def recommend_to_parquet(
    model: Model,
    folder: str | os.PathLike[str],
    n: int = 10,
    *,
    ratings: Any = None,
    exclude_seen: bool = True,
    include: Any = None,
    exclude: Any = None,
    n_partitions: int | None = None,
    progress: bool | None = None,
) -> list[Path]:
    """Have the workers of a Dask cluster write every user's list. It needs ``coreals[dask]``.

    It uses the current ``Client``, or else starts a local cluster.

    Parameters
    ----------
    model : Model
    folder : path
        New or empty, and the same for the workers. It gets Parquet files with the columns of
        ``recommend_many``, and at the end an empty file named ``_SUCCESS``.
    n, exclude_seen, include, exclude
        As in ``Model.recommend``.
    ratings : Dask DataFrame, Parquet file or folder, or Scan, optional
        What each user has seen, in place of the ratings that the model holds.
    n_partitions : int, optional
        The number of files.
    progress : bool, optional

    Returns
    -------
    list of Path
        The files, in the order of ``model.user_ids``.
    """
    state, n = check.instance("model", model, Model)._state, check.integer("n", n, 1)
    if not check.flag("exclude_seen", exclude_seen) and ratings is not None:
        check.refuse("ratings", ratings, "None with exclude_seen=False")
    if n_partitions is not None:
        check.integer("n_partitions", n_partitions, 1)
    check.import_extra("distributed", "dask")
    from .lists import Request, write_lists

    request = Request(Path(folder).resolve(), n, exclude_seen, include, exclude, n_partitions)
    return write_lists(state, ratings, request, wants_progress(progress))
