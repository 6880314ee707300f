"""The options of reading a file or a frame."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

from .._base import checks as check
from .repeats import DUPLICATES

Column: TypeAlias = "str | int | bool | None"  # a name, a position, False for none, None to detect

ROLES = ("user", "item", "value", "time", "weight")
LIST_LAYOUTS = ("lists", "counted-lists")
CHOICES = {
    "duplicates": DUPLICATES,
    "decimal": (".", ","),
    "layout": ("long", "wide", *LIST_LAYOUTS),
    "bad_rows": ("error", "skip"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadOptions:
    """:func:`coreals.read_ratings` describes them. None means that an option was not given."""

    user: Column = None
    item: Column = None
    value: Column = None
    time: Column = None
    weight: Any = None
    duplicates: str | None = None
    sep: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    layout: str | None = None
    missing: str | float | None = None
    skip_columns: int | None = None
    bad_rows: str | None = None
    sheet: str | None = None
    member: str | None = None
    max_bytes: int | None = None

    def __post_init__(self) -> None:
        given = self.given()
        for name in given.keys() & CHOICES.keys():
            check.choice(name, given[name], CHOICES[name])
        for name in given.keys() & {"header", "dayfirst"}:
            check.flag(name, given[name])
        if self.max_bytes is not None:
            check.integer("max_bytes", self.max_bytes, 1)
        if not isinstance(self.missing, str | Real | None):
            check.refuse("missing", self.missing, "a number or text")

    @property
    def skips_bad_rows(self) -> bool:
        return self.bad_rows == "skip"

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def allow_only(self, names: Collection[str], reason: str) -> None:
        """Refuse any other option, since it would be ignored."""
        for name, value in self.given().items():
            if name not in names:
                check.refuse_unused(name, value, reason)


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))
