"""Where a table of delimited text begins, and whether its first row names the columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._base.advice import offer, warn, with_remedies
from ..names import role_of, simplify
from .dialect import COMMENT, Record

_MOST_ROWS_ABOVE = 20
_NUMERIC = re.compile(r"\s*[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?\s*")


class Start(NamedTuple):
    first_row: int  # of the data, among the records
    names: list[str] | None


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def _is_header(cells: list[str], below: list[list[str]], asked_names: Sequence[str]) -> bool:
    if any(map(is_numeric, cells)):
        return False
    names = [simplify(cell) for cell in cells]
    if set(names) & set(map(simplify, asked_names)):
        return True
    rows = [row for row in below if len(row) == len(cells) and row != cells]
    columns = list(zip(*rows, strict=True))
    if any(all(map(is_numeric, column)) for column in columns):
        return True

    known = [name for name in names if role_of(name) and len(name) > 1]
    if len(known) != 1:
        return len(known) > 1
    # One familiar word may be an id, as of someone who bought a book.
    if known[0] in ("user", "item") or known[0].endswith("id"):
        return True
    if any(cell in column for cell, column in zip(cells, columns, strict=False)):
        return False
    problem = f"the first row, {cells}, was taken for a header"
    remedies = (
        offer("pass {} to confirm that", header=True),
        offer("{} if it is data", header=False),
    )
    warn(with_remedies(problem, *remedies))
    return True


def _is_wide_header(cells: list[str], below: list[list[str]], asked_names: Sequence[str]) -> bool:
    """Return whether a row heads a wide table. As items may be numbers, users alone may tell."""
    users = [row[0].strip() for row in below]
    if not cells[0].strip():  # above a frame's index, or a gap among ratings
        is_filled = all(cell.strip() for cell in cells[1:]) and len(set(cells)) == len(cells)
        if is_filled and all(users) and len(set(users)) == len(users):
            return True
    elif _is_header(cells[:1], [[user] for user in users], asked_names):
        return True
    return _is_header(cells, below, asked_names)


def find_start(
    sample: list[Record], width: int, header: bool | None, asked_names: Sequence[str], wide: bool
) -> Start:
    """Return the first row of data in ``sample``, and the column names if there is a header.

    Comments may stand above the table. So may titles, but only above a header, so that a bad first
    row is never taken for a title. ``asked_names`` are the columns that options name.
    """
    n_comments = 0
    for at, (_, cells) in enumerate(sample[:_MOST_ROWS_ABOVE]):
        heads_an_index = len(cells) == 2 and not cells[0].strip()
        has_several_cells = heads_an_index or sum(bool(cell.strip()) for cell in cells) >= 2
        # A separator may end every line but the first.
        fits = len(cells) == width or (at == 0 and len(cells) == width - 1)
        if fits and has_several_cells and header is not False:
            below = [record.cells for record in sample[at + 1 :]]
            if header or (_is_wide_header if wide else _is_header)(cells, below, asked_names):
                return Start(at + 1, [cell.strip().lstrip("#% ") for cell in cells])
        if COMMENT.match(cells[0]) and len(cells) != width and at == n_comments:
            n_comments += 1
        elif has_several_cells and any(map(is_numeric, cells)):
            break
    return Start(n_comments, None)
