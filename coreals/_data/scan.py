"""Ratings that stay where they are, for the workers of a cluster to read."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base import checks as check
from .._base.advice import entry_point
from .._base.cached import cached_property
from .._base.errors import InputError
from .._base.public import public
from .files.folders import TableFile, is_parquet_file, table_parts
from .options import ROLES, Column, ReadOptions
from .tables.roles import assign_roles
from .tables.table import Header


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """What :func:`scan_ratings` returns.

    Attributes
    ----------
    columns : dict
        The name of the column of each of "user", "item", "value" and "weight" that there is.
    feedback : str
        "implicit" if there is no column of values, and otherwise "explicit".
    """

    _origin: Any  # a Dask DataFrame, or a path
    _roles: dict[str, Any]  # as ``columns``, and with the times
    _options: ReadOptions

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self._origin, "roles": self._roles, "options": self._options.given()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "_asked" in saved:
            saved = _from_first_pickles(saved["_source"], saved["_asked"])
        options = ReadOptions(**saved["options"])
        vars(self).update(_origin=saved["source"], _roles=saved["roles"], _options=options)

    @cached_property
    def _source(self) -> Any:
        """The Dask DataFrame, or a list with the TableFile of each Parquet file."""
        if is_dask_frame(self._origin):
            return self._origin
        parts, _ = _parquet_parts(Path(self._origin))
        return parts

    @property
    def columns(self) -> dict[str, Any]:
        return {role: name for role, name in self._roles.items() if role != "time"}

    @property
    def feedback(self) -> str:
        return "explicit" if "value" in self._roles else "implicit"

    def __repr__(self) -> str:
        return f"Scan({', '.join(f'{role}={name!r}' for role, name in self.columns.items())})"


def _from_first_pickles(source: Any, asked: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickle from the first releases, which held a dataset and not a path."""
    if is_dask_frame(source):
        names = list(source.columns)
    else:
        names = source.schema.names
        source = re.sub(r"/[^/]*=.*", "", os.path.commonpath(source.files))
    return {"source": source, "roles": _named_roles(names, ReadOptions(**asked)), "options": asked}


def is_dask_frame(source: Any) -> bool:
    return type(source).__module__.startswith("dask") and hasattr(source, "columns")


def is_parquet(source: Any) -> bool:
    """Return whether ``source`` is the path of a Parquet file, or of a folder that holds one."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    files = path.rglob("[!._]*") if path.is_dir() else [path]
    return any(is_parquet_file(each) for each in files if each.is_file())


def _parquet_parts(path: Path) -> tuple[list[TableFile], list[str]]:
    """Return the Parquet files at a path, and the names of their columns."""
    from .files.parquet import ParquetPiece  # it imports Arrow

    try:
        parts = table_parts(path) if path.is_dir() else [TableFile(path, {})]
        for part in parts:
            if not is_parquet_file(part.path):
                raise InputError(f"it must hold Parquet files alone, and {part.path} is not one")
        if not parts:
            raise InputError("it has no rows")
        first = parts[0]
        return parts, ParquetPiece(str(first.path), first.path, first.constants).column_names()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _named_roles(names: list[Any], options: ReadOptions) -> dict[str, Any]:
    is_numbered = names == list(range(len(names)))
    header = Header(None if is_numbered else list(map(str, names)), len(names))
    asked = {role: getattr(options, role) for role in ROLES}
    try:
        roles = assign_roles(header, asked)
    except InputError:
        if options.time is not None:
            raise
        # Times only put repeats in order, so a doubt about their column does not stop the fit.
        roles = assign_roles(header, asked | {"time": False})
    return {role: names[position] for role, position in roles.items()}


@entry_point(is_reader=True)
def scan_ratings(
    source: Any,
    *,
    user: Column = None,
    item: Column = None,
    value: Column = None,
    weight: Column = None,
    time: Column = None,
    missing: str | float | None = None,
    bad_rows: str | None = None,
) -> Scan:
    """Name the columns of ratings that ``fit(..., backend="dask")`` is to read on its workers.

    Nothing is read but the names. ``fit`` takes the source itself where it can tell the columns.

    Parameters
    ----------
    source : Dask DataFrame, or the path of a Parquet file, a folder of them or a Delta table
        Subfolders named ``key=value`` add a column. The workers must see the same path.
    user, item, value, weight, time, missing, bad_rows
        As in :func:`read_ratings`. The times say which of a repeated pair is the latest.

    Returns
    -------
    Scan

    Raises
    ------
    InputError
        If the source is none of those, or its columns cannot be told apart.

    Examples
    --------
    >>> import coreals, tempfile, pyarrow as pa, pyarrow.parquet as pq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pq.write_table(pa.table({"who": [1], "what": [2], "stars": [5]}), f"{folder}/a.parquet")
    ...     coreals.scan_ratings(folder, user="who", item="what")
    Scan(user='who', item='what', value='stars')
    """
    if not isinstance(weight, str | int | None):
        check.refuse("weight", weight, "the name of a column, for ratings that the workers read")
    options = ReadOptions(
        user=user,
        item=item,
        value=value,
        weight=weight,
        time=time,
        missing=missing,
        bad_rows=bad_rows,
    )
    if is_dask_frame(source):
        if source.index.name is not None and source.index.name not in source.columns:
            source = source.reset_index()
        origin = source
        names = [name for name in source.columns if not str(name).startswith("__")]
    elif is_parquet(source):
        origin = str(Path(source).resolve())
        _, names = _parquet_parts(Path(origin))
    else:
        check.refuse("source", source, "a Dask DataFrame, or a Parquet file or a folder of them")
    return Scan(origin, _named_roles(names, options), options)


def as_scan(source: Any, weights: Any = None) -> Scan | None:
    """Return the source as a Scan for the workers, or None if the driver must read it."""
    if is_dask_frame(source) or is_parquet(source):
        return scan_ratings(source, weight=weights)
    if not isinstance(source, Scan):
        return None
    if weights is not None:
        check.refuse_unused("weights", weights, "with a scan, which names them itself")
    return source
