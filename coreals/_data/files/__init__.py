"""Reading files. Arrow is imported only when one is read."""

import os
from pathlib import Path
from typing import Any

from ..._base.advice import entry_point
from ..entries import Entries
from ..options import Column, ReadOptions
from ..ratings import Ratings


@entry_point(is_reader=True)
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
    bad_rows: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_bytes: int | None = None,
) -> Ratings:
    """Read ratings from a file, whose form is told from its contents.

    Every option is detected if it is left out. Where the file is ambiguous, the error names the
    option that settles it.

    Parameters
    ----------
    path : path
        A file; or a folder of Parquet files, a Delta table, or the Netflix Prize's folder.
    user, item, value, time, weight : str or int, optional
        A column's name, or its position from 0. ``value=False`` makes each row one implicit event,
        and ``time=False`` leaves the times out. Weights are read only if they are named.
    duplicates : {"last", "first", "mean", "sum", "error"}, optional
        What a repeated (user, item) pair means. By default the last one is kept, with a warning,
        and events are summed. Where there are times, they say which is first and which is last.
    sep : str, optional
        The separator of a text file's cells.
    header : bool, optional
        Whether the first row names the columns.
    encoding : str, optional
        Of a text file.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then group thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    layout : {"long", "wide", "lists", "counted-lists"}, optional
        "long" has one rating a row. "wide" has a row for each user and a column for each item.
        "lists" has a line for each user, with the user and then their items, each as ``item`` or
        ``item:value``. In "counted-lists" a line starts with its number of items instead, and the
        users are the lines' numbers from 0.
    missing : str or number, optional
        A value that marks no rating, such as -1. In a wide table, so does a blank.
    skip_columns : int, optional
        How many of a wide table's first columns are not items.
    bad_rows : {"error", "skip"}, optional
        "skip" leaves out the rows that cannot be read, and counts them in a warning.
    sheet, member : str, optional
        The sheet of a workbook, or the file in a zip archive, where there are several.
    max_bytes : int, optional
        The most to unpack; by default a quarter of the memory.

    Returns
    -------
    Ratings

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or has a bad row. The message gives the line.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import coreals, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "r.csv")
    ...     _ = path.write_text("Rating;ISBN;User-ID\\n7,5;007;12\\n4;7;12\\n")
    ...     ratings = coreals.read_ratings(path)
    >>> ratings.item_ids.tolist(), ratings.matrix.data.tolist()
    (['007', '7'], [7.5, 4.0])
    """
    options = {name: given for name, given in locals().items() if name != "path"}
    found = read_file(path, ReadOptions(**options))
    if isinstance(found, Entries):
        return Ratings._from_entries(found, duplicates)
    return Ratings(found, duplicates=duplicates)


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> Entries | Any:
    """Return the entries of a file's table, or its saved matrix as it is."""
    from .read import read  # it imports Arrow

    return read(Path(path), options)
