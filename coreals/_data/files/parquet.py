"""Parquet files as a table."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..._base.errors import InputError
from ..tables.cells import is_text, try_cast
from ..tables.table import Table


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(f"{name or 'it'} is not a whole Parquet file: {error}") from error


@dataclass(frozen=True, eq=False)
class ParquetPiece:
    """Some row groups of a file."""

    name: str  # for an error; "" if the file is the whole table
    source: Any  # a path, or the file's bytes
    constants: dict[str, Any] = field(default_factory=dict)  # columns that its folders name
    row_groups: list[int] | None = None  # by default all
    first_row: int = 0
    schema: Any = None  # the table's, where it has several files

    def open(self) -> Any:
        source = pa.BufferReader(self.source) if isinstance(self.source, bytes) else self.source
        with _reporting_damage(self.name):
            return pq.ParquetFile(source, page_checksum_verification=True)

    def file_schema(self) -> Any:
        with self.open() as file, _reporting_damage(self.name):
            return file.schema_arrow

    def column_names(self) -> list[str]:
        stored = self.file_schema().names
        names = [name for name in stored if not name.startswith(("__index_level", "__null_dask"))]
        return names + [name for name in self.constants if name not in names]

    def group_sizes(self) -> list[tuple[int, int]]:
        """Return the number of rows and of unpacked bytes in each row group of the file."""
        with self.open() as file, _reporting_damage(self.name):
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            return [(group.num_rows, group.total_byte_size) for group in groups]

    def _cast_to_table_type(self, name: str, column: Any) -> Any:
        """Return the column in the table's type, where files disagree between text and integers."""
        if self.schema is None or name not in self.schema.names:
            return column
        wanted = self.schema.field(name)
        are_integers = [pa.types.is_integer(each.type) for each in (column, wanted)]
        if not (any(are_integers) and (is_text(column) or is_text(wanted))):
            return column
        cast = try_cast(column, wanted.type)
        if cast is None or not cast.cast(column.type).equals(column):
            raise InputError(f"{self.name} has text in column {name!r}, and other files integers")
        return cast

    def read(self, names: Sequence[str], use_threads: bool) -> Any:
        with self.open() as file, _reporting_damage(self.name):
            stored = [name for name in names if name in file.schema_arrow.names]
            groups = range(file.num_row_groups) if self.row_groups is None else self.row_groups
            table = file.read_row_groups(groups, stored, use_threads=use_threads)
            table.validate()
            n_rows = sum(file.metadata.row_group(group).num_rows for group in groups)
        if stored and len(table) != n_rows:
            raise InputError(f"{self.name or 'it'} is not a whole Parquet file: rows are missing")
        columns = {name: self._cast_to_table_type(name, table.column(name)) for name in stored}
        for name in set(names).difference(stored):
            if name not in self.constants:
                raise InputError(f"{self.name} has no column {name!r}")
            columns[name] = pa.repeat(self.constants[name], n_rows)
        return pa.table({name: columns[name] for name in names})


def with_first_schema(pieces: Sequence[ParquetPiece]) -> list[ParquetPiece]:
    """Return copies of the pieces that all take the first one's schema as the table's."""
    schema = pieces[0].file_schema() if pieces else None
    return [replace(piece, schema=schema) for piece in pieces]


def _concatenate(tables: list[Any]) -> Any:
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"its files disagree about the type of a column: {error}") from error


class ParquetTable(Table):
    def __init__(
        self, pieces: Sequence[ParquetPiece], names: list[str], use_threads: bool = True
    ) -> None:
        super().__init__(names, len(names))
        self._pieces = pieces
        self._names = names
        self._use_threads = use_threads
        self._ends = np.zeros(len(pieces), np.int64)  # of each piece's rows, once they are read

    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        names = [self._names[j] for j in columns]
        if len(set(self._names)) < len(self._names):
            raise InputError(f"two of {self.header} have one name")
        tables = [piece.read(names, self._use_threads) for piece in self._pieces]
        self._ends = np.cumsum([len(table) for table in tables])
        return list(_concatenate([table for table in tables if len(table)] or tables[:1]).columns)

    def where(self, row: int) -> str:
        at = int(np.searchsorted(self._ends, row, side="right"))
        piece = self._pieces[at]
        row += piece.first_row - (int(self._ends[at - 1]) if at else 0)
        return f"{piece.name}: {super().where(row)}" if piece.name else super().where(row)
