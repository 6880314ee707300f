"""The Matrix Market exchange format.

SciPy's reader is not used: it stops at the first character of a number that it does not know, and
crashes on a file that ends in a space.
"""

import io
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._base.errors import InputError
from ..entries import Entries
from ..ids import Coded
from ..matrices import check_shape
from ..tables.cells import to_numpy
from ..tables.number_cells import NUMBER
from .delimited import parse_columns
from .dialect import with_single_spaces

START = re.compile(rb"\s*%%?matrixmarket", re.IGNORECASE)
_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)"
)
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


class _Head(NamedTuple):
    is_dense: bool
    has_values: bool
    symmetry: str
    shape: tuple[int, int]
    n_entries: int
    n_lines: int
    n_bytes: int


def _read_head(data: bytes) -> _Head:
    stream = io.BytesIO(data)
    lines = ((number, line.decode().strip()) for number, line in enumerate(stream, 1))
    first = next(line for _, line in lines if line)
    banner = _BANNER.match(first.lower())
    if banner is None or (banner[1], banner[2]) == ("array", "pattern"):
        raise InputError(
            f"its first line must declare a matrix of real numbers; got {first[:80]!r}"
        )
    is_dense = banner[1] == "array"
    symmetry = banner[3]
    number, line = next(((n, text) for n, text in lines if text and text[0] != "%"), (0, ""))
    if not re.fullmatch(r"[0-9]+\s+[0-9]+" if is_dense else r"[0-9]+\s+[0-9]+\s+[0-9]+", line):
        raise InputError(f"its header must end in the size of the matrix; got {line[:80]!r}")
    height, width, *stored = map(int, line.split())
    check_shape((height, width))
    if symmetry != "general" and height != width:
        raise InputError(f"a {symmetry} matrix must be square; got {height} by {width}")
    triangle = height * (height - 1 if symmetry == "skew-symmetric" else height + 1) // 2
    n_entries = stored[0] if stored else height * width if symmetry == "general" else triangle
    has_values = banner[2] != "pattern"
    return _Head(is_dense, has_values, symmetry, (height, width), n_entries, number, stream.tell())


def _find_bad_line(body: bytes, head: _Head, n_indices: int) -> InputError:
    patterns = [r"[0-9]{1,9}|[12][0-9]{9}"] * n_indices
    if head.has_values:
        patterns.append(NUMBER + r"|[+-]?(?i:nan|inf)")
    for number, line in enumerate(body.decode().split("\n"), head.n_lines + 1):
        cells = line.replace("d", "e").replace("D", "e").split()
        is_good = len(cells) == len(patterns) and all(map(re.fullmatch, patterns, cells))
        if cells and not cells[0].startswith("%") and not is_good:
            return InputError(f"line {number} must be {len(patterns)} numbers; got {line[:60]!r}")
    return InputError("its entries cannot be parsed")


def _read_body(data: bytes, head: _Head) -> list[NDArray[Any]]:
    n_indices = 0 if head.is_dense else 2
    kinds = [pa.int32()] * n_indices
    if head.has_values:
        kinds.append(pa.float64())

    def parse(text: Any) -> list[Any] | None:
        return parse_columns(text, " ", False, len(kinds), dict(enumerate(kinds)))

    columns = parse(pa.py_buffer(data)[head.n_bytes :])
    if columns is None:
        body = data[head.n_bytes :]
        tidy = with_single_spaces(re.sub(rb"(?m)^\s*%.*", b"", body)).translate(_FORTRAN_EXPONENTS)
        columns = parse(pa.py_buffer(tidy))
        if columns is None:
            raise _find_bad_line(body, head, n_indices)
    if len(columns[0]) != head.n_entries or head.n_entries == 0:
        raise InputError(
            f"its header promises {head.n_entries:,} entries, and it has {len(columns[0]):,}"
        )
    return list(map(to_numpy, columns))


def _places_in_dense(head: _Head) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each entry's row and column, column by column; if symmetric, of the lower triangle."""
    if head.symmetry == "general":
        columns, rows = np.divmod(np.arange(head.n_entries), head.shape[0])
    else:
        columns, rows = np.triu_indices(
            head.shape[0], 1 if head.symmetry == "skew-symmetric" else 0
        )
    return rows, columns


def read_matrix_market(data: bytes) -> Entries | Any:
    """Return a sparse matrix, or entries without values for a pattern file (implicit feedback)."""
    head = _read_head(data)
    numbers = _read_body(data, head)
    values = numbers[-1] if head.has_values else None
    if head.is_dense:
        rated = ~np.isnan(numbers[0])
        rows, columns = (places[rated] for places in _places_in_dense(head))
        values = numbers[0][rated]
    else:
        for name, places, size in zip(("row", "column"), numbers, head.shape, strict=False):
            if places.min() < 1 or places.max() > size:
                raise InputError(f"an entry's {name} is outside 1 to {size}")
        rows, columns = numbers[0] - 1, numbers[1] - 1
    if head.symmetry != "general":
        mirrored = rows != columns
        rows, columns = np.r_[rows, columns[mirrored]], np.r_[columns, rows[mirrored]]
        if values is not None:
            sign = -1 if head.symmetry == "skew-symmetric" else 1
            values = np.r_[values, sign * values[mirrored]]
    if values is None:
        return Entries(Coded(rows, None, head.shape[0]), Coded(columns, None, head.shape[1]), None)
    return sp.coo_array((values, (rows, columns)), head.shape)
