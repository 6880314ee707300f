"""A table of items and their titles."""

import os
from pathlib import Path

from ..._base.advice import without
from ..._base.errors import InputError
from ..id_types import spelling
from ..names import role_of, simplify
from ..options import READ_OPTIONS, ReadOptions
from .delimited import DelimitedTable
from .folders import PARQUET_START
from .header import is_numeric
from .read import naming
from .text import as_utf8
from .unpack import default_limit, unpack
from .workbook import read_workbook

_USUAL_NAMES = ("id", "title", "name")


def is_named_like_ids(name: str) -> bool:
    return simplify(name) == "id" or role_of(simplify(name)) == "item"


def column_of_ids(header: list[str]) -> int:
    names = [simplify(name) for name in header]
    found = [j for j, name in enumerate(names) if is_named_like_ids(name)]
    found = [j for j in found if names[j].endswith("id") and names[j] != "id"] or found
    others = (j for j, name in enumerate(names) if name and not name.endswith(("title", "name")))
    return found[0] if found else next(others, 0)


def _column_of_titles(names: list[str], rows: list[list[str]], id_column: int) -> int:
    """Return the position of the column named like titles, else of the first that is mostly text.

    A column of numbers, such as years, is passed over.
    """
    others = {j: name for j, name in enumerate(names) if j != id_column}
    for word in ("title", "name"):
        exact = [j for j, name in others.items() if name == word]
        partial = [j for j, name in others.items() if name.endswith(word)]
        if exact or partial:
            return (exact or partial)[0]
    for j in others:
        cells = [row[j] for row in rows[:200] if j < len(row)]
        if sum(is_numeric(cell) or not cell.strip() for cell in cells) < len(cells) / 2:
            return j
    raise InputError("no column holds titles: each is numbers")


def columns_of_titles(header: list[str], rows: list[list[str]]) -> tuple[int, int]:
    """Return the positions of the ids and of the titles."""
    id_column = column_of_ids(header)
    return id_column, _column_of_titles([simplify(name) for name in header], rows, id_column)


def read_titles(path: str | os.PathLike[str], encoding: str | None = None) -> dict[str, str]:
    """Return the title of each item, keyed by the ``spelling`` of its id."""
    with naming(Path(path)), without(set(READ_OPTIONS) - {"encoding"}):
        data, archive = unpack(Path(path), default_limit())
        if data.startswith(PARQUET_START):
            raise InputError("titles are read from text or Excel files, and not from Parquet")
        if archive == "xlsx":
            table = read_workbook(data, ReadOptions(), _USUAL_NAMES)
        else:
            table = DelimitedTable(as_utf8(data, encoding), ReadOptions(), _USUAL_NAMES)
        width = table.header.width
        records = list(table.records(strict=True))
        header = list(table.header.names or [""] * width)
        id_column, title_column = columns_of_titles(header, [cells for _, cells in records])

        titles = {}
        for line, cells in records:
            # Where the title comes last, a separator in it is often left unquoted.
            overflows = title_column == width - 1 and len(cells) > width
            if len(cells) <= max(id_column, title_column) or (any(cells[width:]) and not overflows):
                raise InputError(f"line {line} has {len(cells)} fields, but the table has {width}")
            title = table.sep.join(cells[title_column:]) if overflows else cells[title_column]
            if table.flaw_mark is None or not title.startswith(table.flaw_mark):
                titles[spelling(cells[id_column].strip())] = title.strip()
        return titles
