"""One column of a table, and the errors that say where a bad cell is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.advice import offer, with_remedies
from ..._base.errors import InputError
from .table import Table

T = TypeVar("T")


class BadRowsError(InputError):
    """A fault of some rows, which could be left out. An ambiguity of a whole column is not one."""

    rows: NDArray[np.bool_]
    problem: str


def offer_to_skip() -> str:
    return offer("pass {} to leave out such rows", bad_rows="skip")


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def try_cast(column: Any, kind: Any, safe: bool = True) -> Any:
    """Return the column cast to the Arrow type ``kind``, or None if any cell cannot be cast."""
    try:
        return pc.cast(column, kind, safe=safe)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def to_numpy(column: Any) -> NDArray[Any]:
    """Return numbers or booleans without nulls as an array. Arrow's own way would import pandas."""
    if pa.types.is_boolean(column.type):
        return to_numpy(pc.cast(column, pa.uint8())).view(bool)
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return np.from_dlpack(whole)


def without_views(column: Any) -> Any:
    """Return the column in a type that Arrow's functions take, which a view type is not."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        chunks = [
            pa.DictionaryArray.from_arrays(chunk.indices, without_views(chunk.dictionary))
            for chunk in column.chunks
        ]
        return pa.chunked_array(chunks) if chunks else column
    if pa.types.is_string_view(kind) or pa.types.is_null(kind):
        return pc.cast(column, pa.large_string())
    return pc.cast(column, pa.large_binary()) if pa.types.is_binary_view(kind) else column


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as ``Table.read`` gives it, or some of its rows."""

    table: Table
    label: str  # as in "the user in column 'userId'"
    column: Any
    rows: NDArray[Any] | None = None  # each cell's row in the table, unless all are here
    remedy: str = ""  # for any fault of this column

    @classmethod
    def of(cls, table: Table, position: int, role: str, column: Any) -> "Cells":
        label = f"the {role} in {table.header.label(position)}"
        remedy = offer("pass {} to leave the times out", time=False) if role == "time" else ""
        usable = column if isinstance(column, np.ndarray) else without_views(column)
        return cls(table, label, usable, remedy=remedy)

    def __len__(self) -> int:
        return len(self.column)

    def take(self, chosen: NDArray[Any]) -> "Cells":
        """Return the cells at these positions."""
        rows = chosen if self.rows is None else self.rows[chosen]
        return replace(self, column=self.column.take(chosen), rows=rows)

    def plain(self) -> Any:
        """Return the cells as an Arrow array without a dictionary. Mixed objects become text."""
        column = self.column
        if isinstance(column, np.ndarray):
            texts = [None if cell is None else str(cell) for cell in column]
            return pa.chunked_array([texts], pa.large_string())
        if not pa.types.is_dictionary(column.type):
            return column
        kind = column.type.value_type
        kind = pa.large_string() if pa.types.is_string(kind) else kind
        return pa.chunked_array(
            [c.dictionary.cast(kind).take(c.indices) for c in column.chunks], kind
        )

    def present(self, column: Any) -> Any:
        """Return ``column``, the Arrow form of these cells, after rejecting any without a value."""
        if column.null_count:
            self.reject(pc.is_null(column), "")
        mark = self.table.flaw_mark
        if mark is not None and is_text(column):
            flawed = to_numpy(pc.starts_with(column, mark))
            if flawed.any():
                flaw = column[int(flawed.argmax())].as_py().removeprefix(mark)
                self.reject_as(flawed, f"{self._place(flawed)} is {flaw}")
        return column

    def cell(self, at: int) -> Any:
        cell = self.column[at]
        return cell if isinstance(self.column, np.ndarray) else cell.as_py()

    def _place(self, bad: NDArray[np.bool_]) -> str:
        at = int(bad.argmax())
        row = at if self.rows is None else int(self.rows[at])
        return f"{self.table.where(row)}: {self.label}"

    def describe(self, bad: NDArray[np.bool_], fault: str) -> str:
        cell = self.cell(int(bad.argmax()))
        shown = "missing" if cell is None or cell == "" else f"{repr(cell)[:60]}, {fault}"
        return f"{self._place(bad)} is {shown}"

    def reject_as(self, bad: NDArray[np.bool_], problem: str, *remedies: str) -> NoReturn:
        """Report bad rows in words that already say where the first is."""
        skip = "" if bad.all() else offer_to_skip()
        error = BadRowsError(with_remedies(problem, *remedies, self.remedy, skip))
        error.rows = bad
        error.problem = problem
        raise error

    def reject(self, bad: Any, fault: str, *remedies: str) -> NoReturn:
        """Report bad rows, given as a NumPy or Arrow mask, by the first of them."""
        mask = bad if isinstance(bad, np.ndarray) else to_numpy(bad)
        if not mask.any():
            raise InputError(with_remedies(f"{self.label} has a cell that is {fault}", self.remedy))
        self.reject_as(mask, self.describe(mask, fault), *remedies)

    def reject_column(self, doubtful: Any, fault: str, *remedies: str) -> NoReturn:
        """Report a fault that leaving out rows would not mend, by its first example."""
        mask = doubtful if isinstance(doubtful, np.ndarray) else to_numpy(doubtful)
        raise InputError(with_remedies(self.describe(mask, fault), *remedies, self.remedy))

    def reject_type(self, allowed: str) -> NoReturn:
        problem = f"{self.label} must be {allowed}; got {self.column.type}"
        raise InputError(with_remedies(problem, self.remedy))


def parse_good_rows(
    columns: list[Cells], parse: Callable[[list[Cells]], T], skip: bool
) -> T | None:
    """Return ``parse(columns)``, for columns of one length, or None if no rows are left.

    With ``skip``, the rows that ``parse`` rejects are left out, one kind of fault in each pass.
    """
    while len(columns[0]):
        try:
            return parse(columns)
        except BadRowsError as error:
            if not skip:
                raise InputError(str(error)) from None
            columns[0].table.skipped.add(int(error.rows.sum()), error.problem)
            good = np.flatnonzero(~error.rows)
            columns = [cells.take(good) for cells in columns]
    return None


def no_ratings(table: Table) -> InputError:
    if table.skipped.count:
        return InputError(f"every row is bad, such as {table.skipped.example}")
    return InputError(f"there are no ratings, only {table.header}")
