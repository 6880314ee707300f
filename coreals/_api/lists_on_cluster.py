"""``coreals.recommend_to_parquet``."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.advice import entry_point, offer, setting, with_remedies
from .._base.errors import InputError
from .._base.files import make_folder
from .._base.progress import wants_progress
from .._data.scan import as_scan
from .._model.lists import eligible_items
from .._model.model import Model
from .._model.portable import PortableLists
from .._model.state import State
from .._problem.rows import Counts, Interactions


def _seen_by_model(state: State) -> Interactions:
    if isinstance(state.data.kept, Counts):
        remedies = offer("name them with {}", ratings=...), offer("pass {}", exclude_seen=False)
        raise InputError(with_remedies("the model does not hold its training ratings", *remedies))
    return state.data.kept


def _make_empty_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} must be a new or an empty folder")
    make_folder(folder)


@entry_point()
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
        Whether to show a bar; by default, in a terminal or a notebook.

    Returns
    -------
    list of Path
        The files, in the order of ``model.user_ids``.

    Raises
    ------
    InputError
        If seen items are to be left out, and neither the model nor ``ratings`` has them.
    FileExistsError
        If the folder is not empty.

    Examples
    --------
    >>> import coreals
    >>> model = coreals.fit(coreals.datasets.long_tail(600, 400, 30_000).train)
    >>> coreals.recommend_to_parquet(model, "lists", n=10)  # doctest: +SKIP
    """
    state = check.instance("model", model, Model)._state
    n = check.integer("n", n, 1)
    if not check.flag("exclude_seen", exclude_seen) and ratings is not None:
        check.refuse_unused("ratings", ratings, f"with {setting('exclude_seen', False)}")
    if n_partitions is not None:
        check.integer("n_partitions", n_partitions, 1)
    check.import_extra("distributed", "dask")
    from .._backends.dask.lists import write_lists  # it imports Dask

    scan = as_scan(ratings)
    if ratings is not None and scan is None:
        check.refuse("ratings", ratings, "a Dask DataFrame, a Parquet file or folder, or a Scan")
    seen = _seen_by_model(state) if exclude_seen and scan is None else None
    columns = np.flatnonzero(eligible_items(state.ids.items, include, exclude))
    target = Path(folder).resolve()
    _make_empty_folder(target)
    lists = PortableLists(state, n, columns, seen)
    zeros_are_unseen = state.loss.values_are_counts
    return write_lists(
        lists, target, scan, zeros_are_unseen, n_partitions, wants_progress(progress)
    )
