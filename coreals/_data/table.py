"""A table of named columns, from a file or a frame, and which column is which."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

from .._base.checks import refuse

Column: TypeAlias = "str | int | bool | None"  # a name, a position, False for none, None to detect

_NAMES = {
    "user": "user u uid customer cust reviewer member visitor account person client username",
    "item": "item i iid movie film product book isbn asin artist song track anime joke business "
    "game article sku",
    "value": "rating ratings r score value count counts plays playcount listens clicks views stars "
    "overall bookrating quantity label",
    "time": "timestamp time date datetime ts unixreviewtime createdat ratedat eventtime",
}
ROLES = {word: role for role, words in _NAMES.items() for word in words.split()}
ROLES |= {f"{word}id": role for word, role in ROLES.items() if role in ("user", "item")}


def simplify(name: str) -> str:
    """``User-ID`` and ``user_id:token`` are both ``userid``."""
    return re.sub(r"[\W_]", "", re.sub(r":(token|float)\w*\s*$", "", name.casefold()))


@dataclass(frozen=True)
class Table:
    names: list[str] | None  # None without a header
    width: int
    read: Callable[[list[int]], list[Any]]  # these columns, as Arrow arrays
    where: Callable[[int], str]  # a row's place, for an error
    decimal: str | None = None  # of numbers given as text; None to detect
    semicolons: bool = False
    # Like read, but may give the second list of columns as numbers, which is faster.
    read_typed: Callable[[list[int], list[int]], list[Any]] | None = None
    padded: bool = False  # read from text, where spaces around an id are not part of it

    def label(self, column: int) -> str:
        return f"column {column}" if self.names is None else f"column {self.names[column]!r}"

    def __str__(self) -> str:
        if self.names is None:
            return f"{self.width} columns and no header"
        shown = ", ".join(repr(name[:40]) for name in self.names[:12])
        return f"the columns {shown}{', ...' * (self.width > 12)}"

    def position(self, option: str, column: Any) -> int:
        if (
            isinstance(column, Integral)
            and not isinstance(column, bool)
            and 0 <= int(column) < self.width
        ):
            return int(column)
        if isinstance(column, str):
            for spell in (str, simplify):
                found = [
                    j for j, name in enumerate(self.names or ()) if spell(name) == spell(column)
                ]
                if len(found) == 1:
                    return found[0]
        refuse(option, column, f"the name or the position, from 0, of one of {self}")


def _by_name(table: Table, role: str, free: list[int]) -> int | None:
    names = {j: simplify((table.names or [])[j]) for j in free}
    found = [j for j in free if ROLES.get(names[j]) == role]
    if role == "value" and not found:  # beside a rating, a weight is something else
        found = [j for j in free if names[j] == "weight"]
    for preferred in (
        lambda name: name.endswith("id"),
        lambda name: name in ("rating", "timestamp"),
    ):
        found = [j for j in found if preferred(names[j])] or found
    if len(found) > 1:
        options = " or ".join(table.label(j) for j in found)
        raise ValueError(f"the {role} could be {options}; choose with {role}=")
    return found[0] if found else None


def assign_roles(table: Table, asked: dict[str, Any]) -> dict[str, int]:
    """The position of each of user, item, value, time and weight that the table has."""
    for role in ("user", "item"):
        if asked[role] is False:
            refuse(role, False, "a column")
    roles = {r: table.position(r, c) for r, c in asked.items() if c is not None and c is not False}
    if len(set(roles.values())) < len(roles):
        raise ValueError(f"{', '.join(roles)} must be different columns; saw {table}")

    def free() -> list[int]:
        return [j for j in range(table.width) if j not in roles.values()]

    def lacking(*wanted: str) -> list[str]:
        return [role for role in wanted if asked[role] is None and role not in roles]

    if table.names is None:
        if len(free()) <= len(lacking("user", "item", "value", "time")) + sum(
            c is False for c in asked.values()
        ):
            # In the usual order. A column that was declined keeps its place.
            order = [role for role in ("user", "item", "value", "time") if role not in roles]
            roles |= {r: j for r, j in zip(order, free(), strict=False) if asked[r] is None}
        unexplained = free()
    else:
        for role in lacking("user", "item", "value", "time"):
            if (found := _by_name(table, role, free())) is not None:
                roles[role] = found
        # A column without a name is a frame's index, or a separator at the end of each line.
        unexplained = [
            j for j in free() if not re.fullmatch(r"(unnamed\d*)?", simplify(table.names[j]))
        ]
        if len(unexplained) == len(lacking("user", "item")) and (
            len(unexplained) < 2 or table.width == 2
        ):
            roles |= dict(zip(lacking("user", "item"), unexplained, strict=True))
            unexplained = []

    if lacking("user", "item"):
        raise ValueError(
            f"cannot tell the {' and the '.join(lacking('user', 'item'))} from {table}; name them "
            "with user=, item= and value=, or pass layout='wide' for a file of users by items"
        )
    if lacking("value") and unexplained:
        raise ValueError(
            f"cannot tell the rating from {table}; name it with value=, or pass value=False if "
            "each row is one implicit event"
        )
    return roles
