"""Ratings that stay where they are, for the workers of a cluster to read."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base import checks as check
from .table import Column, Table, assign_roles


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """What :func:`scan_ratings` returns.

    Attributes
    ----------
    columns : dict
        The name of the column of each of "user", "item", "value" and "weight" that there is.
    """

    _source: Any  # a Dask DataFrame, or an Arrow dataset
    _asked: dict[str, Any]

    def __post_init__(self) -> None:
        self.columns  # noqa: B018 (a mistake is refused here, not on the cluster)

    @property
    def columns(self) -> dict[str, Any]:
        source = self._source
        names = list(source.columns) if is_dask_frame(source) else source.schema.names
        names = [name for name in names if not str(name).startswith(("__index", "__null_dask"))]
        texts = None if names == list(range(len(names))) else [str(name) for name in names]
        table = Table(texts, len(names), list, str)
        try:
            roles = assign_roles(table, self._asked | {"time": None})
        except ValueError:  # times are not read, so it does not matter which column holds them
            roles = assign_roles(table, self._asked | {"time": False})
        return {role: names[at] for role, at in roles.items() if role != "time"}

    @property
    def feedback(self) -> str:
        """The default ``feedback`` of a fit."""
        return "explicit" if "value" in self.columns else "implicit"

    def __repr__(self) -> str:
        return f"Scan({', '.join(f'{role}={name!r}' for role, name in self.columns.items())})"


def is_dask_frame(source: Any) -> bool:
    return type(source).__module__.startswith("dask") and hasattr(source, "columns")


def _is_parquet_file(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1"


def is_parquet(source: Any) -> bool:
    """Whether it is the path of a Parquet file, or of a folder that holds one."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    files = path.rglob("[!._]*") if path.is_dir() else [path]
    return any(_is_parquet_file(each) for each in files if each.is_file())


def _dataset(path: Path) -> Any:
    import pyarrow as pa
    import pyarrow.dataset

    try:
        return pa.dataset.dataset(path.resolve(), format="parquet", partitioning="hive")
    except pa.ArrowInvalid as error:
        raise ValueError(f"{path} must hold Parquet files alone: {error}") from error


def scan_ratings(
    source: Any,
    *,
    user: Column = None,
    item: Column = None,
    value: Column = None,
    weight: Column = None,
) -> Scan:
    """Name the columns of ratings that ``fit(..., backend="dask")`` is to read on its workers.

    Nothing is read but the names. ``fit`` takes the source itself where it can tell the columns.

    Parameters
    ----------
    source : Dask DataFrame, or the path of a Parquet file or of a folder of them
        Subfolders named ``key=value`` add a column. The workers must see the same path.
    user, item, value, weight : str or int, optional
        As in :func:`read_ratings`.

    Examples
    --------
    >>> import tempfile, pyarrow as pa, pyarrow.parquet as pq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pq.write_table(pa.table({"who": [1], "what": [2], "stars": [5]}), f"{folder}/a.parquet")
    ...     scan_ratings(folder, user="who", item="what")
    Scan(user='who', item='what', value='stars')
    """
    if is_dask_frame(source):
        if source.index.name is not None and source.index.name not in source.columns:
            source = source.reset_index()
    elif is_parquet(source):
        source = _dataset(Path(source))
    else:
        check.refuse("source", source, "a Dask DataFrame, or a Parquet file or a folder of them")
    if not isinstance(weight, str | int | None):
        check.refuse("weights", weight, "the name of a column, for ratings that the workers read")
    return Scan(source, {"user": user, "item": item, "value": value, "weight": weight})


def as_scan(source: Any, weights: Any = None) -> Scan | None:
    """None for what the driver must read."""
    if is_dask_frame(source) or is_parquet(source):
        return scan_ratings(source, weight=weights)
    if not isinstance(source, Scan):
        return None
    if weights is not None:
        check.refuse("weights", weights, "None with a scan, which names them itself")
    return source
