"""A column of ids."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.advice import warn
from ..._base.errors import InputError
from ..id_types import ALLOWED, INTEGER, WHOLE_NUMBER, as_id, id_array, sorted_ids, spelling
from ..ids import Coded
from .cells import Cells, is_text, to_numpy, try_cast

_SPREADSHEET_ERRORS = frozenset({"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"})
_MOST_DIGITS = 18  # that any 64-bit integer holds


def _code_numbers(numbers: NDArray[Any]) -> Coded:
    low, high = int(numbers.min()), int(numbers.max())
    if low < 0 or high > 4 * len(numbers) + 1000:
        distinct, codes = np.unique(numbers, return_inverse=True)
        return Coded.of(codes.astype(np.int32), distinct)
    present = np.zeros(high + 1, bool)
    present[numbers] = True
    return Coded.of((np.cumsum(present, dtype=np.int32) - 1)[numbers], np.flatnonzero(present))


def _code_floats(cells: Cells, numbers: NDArray[Any]) -> Coded:
    if np.isnan(numbers).any():
        cells.reject(np.isnan(numbers), "which is missing")
    largest = 2 ** (np.finfo(numbers.dtype).nmant + 1)
    exact = (numbers == np.floor(numbers)) & (np.abs(numbers) < largest)
    if not exact.all():
        fault = "not a whole number that a float holds exactly"
        cells.reject_column(~exact, fault, "give ids as text")
    return _code_numbers(numbers.astype(np.int64))


def _is_digits(chunk: Any) -> bool:
    """Return whether the text is all digits, several times as fast as Arrow's cell-by-cell test."""
    text = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
    return len(text) > 0 and ord("0") <= text.min() and text.max() <= ord("9")


def _plain_integers(text: Any) -> NDArray[Any] | None:
    """Return the integers if all read back as typed (only digits, no leading zero), else None."""
    if not all(map(_is_digits, text.chunks)):
        return None
    parsed = try_cast(text, pa.int32())
    if parsed is None and (parsed := try_cast(text, pa.int64())) is None:
        return None
    numbers = to_numpy(parsed)
    powers = [10**j for j in range(1, len(str(numbers.max())))]
    n_digits = len(numbers) + sum(np.count_nonzero(numbers >= power) for power in powers)
    return numbers if n_digits == pc.sum(pc.binary_length(text)).as_py() else None


def _from_text(cells: Cells, texts: list[str]) -> tuple[list[Any], bool]:
    """Return the ids, as integers if all are and else as text, and whether any was respelt."""
    if all(WHOLE_NUMBER.fullmatch(text) for text in texts):
        digits = [spelling(text) for text in texts]
        if max(map(len, digits)) <= _MOST_DIGITS:
            return list(map(int, digits)), not all(map(INTEGER.fullmatch, texts))
    if failed := _SPREADSHEET_ERRORS.intersection(texts):
        warn(f"{cells.label} is {min(failed)!r} in some rows: a failed formula, read as one id")
    return texts, False


def _code_distinct(cells: Cells, codes: NDArray[Any], values: list[Any]) -> Coded:
    """Return the column ``values[codes]`` as coded ids. ``values`` may repeat, in any order."""
    if cells.table.untyped:
        values = [text.strip() for text in values]
    ids: list[Any] = [one if type(one) is str else as_id(one) for one in values]
    if None in ids:
        cells.reject(np.array([one is None for one in ids])[codes], f"not among {ALLOWED}")
    if "" in ids or b"" in ids:
        cells.reject(np.array([one in ("", b"") for one in ids])[codes], "which is blank")
    respelt = False
    if cells.table.untyped:
        ids, respelt = _from_text(cells, ids)
    distinct = sorted_ids(set(ids))
    if len(set(map(type, distinct))) > 1 and len(set(map(str, distinct))) < len(distinct):
        raise InputError(f"{cells.label} has both a number and the same number as text")
    place = {one: position for position, one in enumerate(distinct)}
    positions = np.array([place[one] for one in ids], np.int32)
    return Coded.of(positions[codes], id_array(distinct), respelt)


def _code_objects(cells: Cells) -> Coded:
    seen: dict[tuple[type, Any], int] = {}  # by type too, since True equals 1
    try:
        codes = [seen.setdefault((type(one), one), len(seen)) for one in cells.column]
    except TypeError as error:
        raise InputError(f"{cells.label} must be {ALLOWED}; got an {error}") from None
    return _code_distinct(cells, np.array(codes, np.int32), [one for _, one in seen])


def _code_categories(cells: Cells, column: Any) -> Coded:
    """Return a dictionary column as coded ids, without expanding it: it may not fit in memory."""
    unified = column.unify_dictionaries()
    used = _code_numbers(to_numpy(pa.chunked_array([chunk.indices for chunk in unified.chunks])))
    return _code_distinct(cells, used.codes, unified.chunk(0).dictionary.take(used.ids).to_pylist())


def read_ids(cells: Cells) -> Coded:
    """Return the sorted distinct ids, and each row's position among them."""
    if isinstance(cells.column, np.ndarray):
        return _code_objects(cells)
    column = cells.present(cells.column)
    kind = column.type
    if pa.types.is_integer(kind):
        return _code_numbers(to_numpy(column))
    if pa.types.is_floating(kind):
        return _code_floats(cells, to_numpy(column))
    if pa.types.is_dictionary(kind):
        return _code_categories(cells, column)
    if pa.types.is_nested(kind) or pa.types.is_boolean(kind):
        cells.reject_type(ALLOWED)
    if is_text(column):
        if cells.table.untyped and (numbers := _plain_integers(column)) is not None:
            return _code_numbers(numbers)
        column = pc.cast(column, pa.large_string())

    is_extension = isinstance(kind, pa.BaseExtensionType)  # such as UUIDs
    stored = pc.cast(column, kind.storage_type) if is_extension else column
    encoded = pc.dictionary_encode(stored).combine_chunks()
    distinct = kind.wrap_array(encoded.dictionary) if is_extension else encoded.dictionary
    return _code_distinct(cells, to_numpy(encoded.indices), distinct.to_pylist())
