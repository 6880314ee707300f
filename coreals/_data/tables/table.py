"""A table of columns, whether it comes from a file or a frame."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from ..._base import checks as check
from ..._base.advice import warn
from ..names import simplify


@dataclass
class Skipped:
    """The bad rows that were left out."""

    count: int = 0
    example: str = ""

    def add(self, count: int, problem: str) -> None:
        self.count += count
        self.example = self.example or problem

    def report(self) -> None:
        if self.count:
            rows = "1 bad row was" if self.count == 1 else f"{self.count:,} bad rows were"
            warn(f"{rows} skipped, such as {self.example}")


@dataclass(frozen=True)
class Header:
    """The columns of a table: their names, or None if it has no header; and their number."""

    names: list[str] | None
    width: int

    def label(self, column: int) -> str:
        return f"column {column}" if self.names is None else f"column {self.names[column]!r}"

    def __str__(self) -> str:
        if self.names is None:
            return f"{self.width} columns and no header"
        shown = [repr(name[:40]) for name in self.names[:12]]
        if self.width > len(shown):
            shown.append("...")
        return f"the columns {', '.join(shown)}"

    def position(self, option: str, column: Any) -> int:
        """Return the position of the column that an option names or numbers."""
        if check.is_integer(column) and 0 <= column < self.width:
            return int(column)
        if isinstance(column, str):
            for spell in (str, simplify):
                found = [
                    j for j, name in enumerate(self.names or ()) if spell(name) == spell(column)
                ]
                if len(found) == 1:
                    return found[0]
        check.refuse(option, column, f"the name or the position, from 0, of one of {self}")


class Table(ABC):
    """Knows how to read its own columns, and nothing of what they mean."""

    #: Whether every cell was text, so that spaces around an id are padding and 7 may be a number.
    untyped = False
    #: Whether a number like 1.234 may be above a thousand, as where semicolons separate the cells.
    may_group_by_points = False
    #: If it is set, a cell that starts with it has no value, and the rest of the cell says why.
    flaw_mark: str | None = None

    def __init__(self, names: list[str] | None, width: int) -> None:
        self.header = Header(names, width)
        self.skipped = Skipped()

    @abstractmethod
    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        """Return these columns, each as an Arrow chunked array or a NumPy array of mixed objects.

        Those in ``numeric`` should hold numbers, which a table of text may parse as it reads.
        """

    def where(self, row: int) -> str:
        """Return the words that locate a row in an error message."""
        return f"row {row} (counting from 0)"
