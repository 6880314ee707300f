"""The files of the Netflix Prize, in which a line ``12:`` names the item of those below it."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..options import ReadOptions
from ..tables.cells import to_numpy
from ..tables.frames import ArrowTable
from .delimited import DelimitedTable

START = re.compile(rb"\s*\d+:[ \t]*\n")
# The training files have ratings; the qualifying file has dates alone, and the probe file neither.
_FIELDS = {1: ("user",), 2: ("user", "date"), 3: ("user", "rating", "date")}


def _fields(data: bytes) -> tuple[str, ...]:
    first = re.search(rb"(?m)^[^:\n]*[^:\s][ \t]*$", data)
    cells = first[0].split(b",") if first else []
    if len(cells) == 2 and b"-" not in cells[1]:
        return ("user", "rating")
    return _FIELDS.get(len(cells), _FIELDS[3])


class NetflixTable(ArrowTable):
    untyped = True

    def __init__(self, files: Sequence[tuple[str, bytes]]) -> None:
        """Read ``files``, each a pair of its name for error messages and its text."""
        fields = _fields(files[0][1])
        self._sources: list[tuple[str, DelimitedTable, np.ndarray]] = []
        parts = []
        for name, data in files:
            try:
                parts.append(self._read_file(name, data, fields))
            except InputError as error:
                raise InputError(f"{name}{error}") from error
        super().__init__(pa.concat_tables(parts))

    def _read_file(self, name: str, data: bytes, fields: tuple[str, ...]) -> pa.Table:
        if not START.match(data):
            raise InputError("does not start with an item, as in '12:'")
        # An item's line gets as many cells as the others, and keeps its colon.
        padded = re.sub(rb":[ \t]*(?=\n|\Z)", b":" + b"," * (len(fields) - 1), data)
        table = DelimitedTable(padded, ReadOptions(sep=",", header=False))
        if table.header.width != len(fields):
            raise InputError(f"does not have the fields {', '.join(fields)} on most of its lines")
        columns = table.read(range(len(fields)))
        names_item = to_numpy(pc.ends_with(columns[0], ":"))
        rated = np.flatnonzero(~names_item)
        items = pc.utf8_rtrim(columns[0].filter(names_item), ":")
        self._sources.append((name, table, rated))
        named = {field: column.take(rated) for field, column in zip(fields, columns, strict=True)}
        return pa.table({**named, "item": items.take(np.cumsum(names_item)[rated] - 1)})

    def where(self, row: int) -> str:
        for name, table, rated in self._sources:
            if row < len(rated):
                return name + table.where(int(rated[row]))
            row -= len(rated)
        raise IndexError(row)
