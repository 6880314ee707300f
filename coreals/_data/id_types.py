"""The types that an id may have, and how each is compared, shown and saved."""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from .._base.checks import is_integer

Id: TypeAlias = int | str | UUID | bytes | Decimal | date
ALLOWED = "whole numbers, decimals, UUIDs, bytes, dates or strings"
#: An integer that reads back as it was typed; and one that was saved from a column of floats.
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")
WHOLE_NUMBER = re.compile(rf"({INTEGER.pattern})(?:\.0+)?")
_UUID = re.compile(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")


class _Codec(NamedTuple):
    kind: type
    write: Callable[[Any], str]
    read: Callable[[str], Id]


# The names are part of the model file's format. A datetime is a date too, so it comes first.
_CODECS = {
    "uuid": _Codec(UUID, str, UUID),
    "bytes": _Codec(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Codec(Decimal, str, Decimal),
    "datetime": _Codec(datetime, datetime.isoformat, datetime.fromisoformat),
    "date": _Codec(date, date.isoformat, date.fromisoformat),
}


def as_id(value: object) -> Id | None:
    """Return the value as a stored id, or None if it is no id. Any whole number becomes an int."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Integral):
        return int(value) if is_integer(value) else None
    if isinstance(value, Real):
        return int(float(value)) if float(value).is_integer() else None
    if isinstance(value, Decimal):
        if not value.is_finite():
            return None
        return int(value) if value == value.to_integral_value() else value
    if isinstance(value, bytes | bytearray):
        return bytes(value)
    if isinstance(value, np.datetime64):
        return as_id(value.astype("datetime64[us]").item())
    if isinstance(value, date):
        is_not_a_time = value != value  # pandas's NaT
        return None if is_not_a_time else from_json(to_json(value))
    return value if isinstance(value, UUID) else None


def id_array(ids: Any) -> NDArray[Any]:
    """Return ids as an array, without NumPy turning the numbers of a mixed list into text."""
    if hasattr(ids, "__array__"):
        array = np.asarray(ids)
        return array.astype("datetime64[us]").astype(object) if array.dtype.kind == "M" else array
    if isinstance(ids, str | bytes | bytearray) or not isinstance(ids, Iterable):
        return id_array([bytes(ids) if isinstance(ids, bytearray) else ids]).reshape(())
    boxed = np.array(list(ids), dtype=object)
    if all(type(one) is int or is_integer(one) for one in boxed.flat):
        try:
            return boxed.astype(np.int64)
        except OverflowError:
            pass
    return boxed


def as_text(one: Id) -> str:
    """Return an id as it is printed, and as it is typed on the command line."""
    if isinstance(one, bytes):
        text = one.decode(errors="surrogateescape")
        return text if text.isprintable() else one.hex()
    return str(one)


def spelling(one: Id) -> str:
    """Return the text that all forms of an id have in common: "12" for 12, "12" and "12.0"."""
    text = as_text(one.normalize() if isinstance(one, Decimal) else one)
    if whole := WHOLE_NUMBER.fullmatch(text):
        return whole[1]
    return text.lower() if _UUID.fullmatch(text) else text


def sorted_ids(ids: Iterable[Id]) -> list[Id]:
    """Return the ids sorted by value if they are of one type, and otherwise as text."""
    listed: list[Any] = list(ids)
    if len(set(map(type, listed))) == 1 and not isinstance(listed[0], datetime):
        return sorted(listed)
    return sorted(listed, key=lambda one: (as_text(one), type(one).__name__))


def for_output(ids: NDArray[Any]) -> NDArray[Any]:
    """Return ids for a column of one type: 64-bit integers as they are, and any others as text."""
    if ids.dtype == np.int64:
        return ids
    return np.array([as_text(one) for one in ids.tolist()], dtype=object)


def to_json(one: Id) -> Any:
    """Return an integer or a string as it is, and any other id as ``{name of its type: text}``."""
    if isinstance(one, int | str):
        return one
    name, codec = next(pair for pair in _CODECS.items() if isinstance(one, pair[1].kind))
    return {name: codec.write(one)}


def from_json(saved: Any) -> Id:
    if not isinstance(saved, dict):
        return saved
    ((name, text),) = saved.items()
    return _CODECS[name].read(text)
