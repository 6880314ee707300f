"""Reading files. Arrow is imported only when one is read."""

import os
from pathlib import Path

from ..._base import checks as check
from ..matrices import DUPLICATES
from ..ratings import Ratings
from ..table import Column


def read_ratings(
    path: str | os.PathLike[str],
    *,
    user: Column = None,
    item: Column = None,
    value: Column = None,
    time: Column = None,
    weight: Column = None,
    duplicates: str | None = None,
    sep: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    layout: str | None = None,
    missing: str | float | None = None,
    skip_columns: int | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_bytes: int | None = None,
) -> Ratings:
    """Read ratings from a file in any of the forms in docs/files.md.

    Every option is detected if it is left out. Where the file is ambiguous, the error names the
    option that settles it.

    Parameters
    ----------
    path : path
        A file, or a folder of Parquet or Netflix Prize files.
    user, item, value, time, weight : str or int, optional
        A column's name, or its position from 0. ``value=False`` makes each row one implicit event,
        and ``time=False`` leaves the times out. Weights are read only if they are named.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        By default the last, with a warning; events are summed.
    sep, encoding : str, optional
    header : bool, optional
    decimal : {".", ","}, optional
        The other mark may then group thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    layout : {"long", "wide"}, optional
        "wide" has a row for each user and a column for each item, blank where there is no rating.
    missing : str or number, optional
        Another marker of no rating, in a wide table.
    skip_columns : int, optional
        How many of a wide table's first columns are not items.
    sheet, member : str, optional
        Of a workbook, or of a zip archive, that has several.
    max_bytes : int, optional
        The most to unpack; by default a quarter of the memory.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "r.csv")
    ...     _ = path.write_text("Rating;ISBN;User-ID\\n7,5;007;12\\n4;7;12\\n")
    ...     ratings = read_ratings(path)
    >>> ratings.item_ids.tolist(), ratings.matrix.data.tolist()
    (['007', '7'], [7.5, 4.0])
    """
    options = dict(locals())
    del options["path"]
    for name, choices in {
        "duplicates": DUPLICATES,
        "decimal": (".", ","),
        "layout": ("long", "wide"),
    }.items():
        if options[name] is not None:
            check.choice(name, options[name], choices)
    for name in ("header", "dayfirst"):
        if options[name] is not None:
            check.flag(name, options[name])
    if max_bytes is not None:
        check.integer("max_bytes", max_bytes, 1)
    from .read import read

    return read(Path(path), options)


def read_labels(path: str | os.PathLike[str], encoding: str | None = None) -> dict[str, str]:
    """Read a table of items and their titles, keyed by the id as it was typed."""
    from .read import labels

    return labels(Path(path), encoding)
