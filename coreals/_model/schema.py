"""The options and the history as files hold them.

The keys are the names of the public attributes, which never change. A new attribute needs a new
format and a migration, or the stored files of the tests no longer open.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

Record = TypeVar("Record")


def to_file(record: Any) -> dict[str, Any]:
    """Return the attributes of a ``Config`` or a ``Sweep``, by name."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def from_file(kind: type[Record], saved: Mapping[str, Any]) -> Record:
    """Return the ``Config`` or the ``Sweep``. It raises KeyError if an attribute is missing."""
    return kind(**{field.name: saved[field.name] for field in fields(kind)})  # type: ignore[arg-type]
