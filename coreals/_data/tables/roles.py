"""Which of a table's columns holds the users, the items, the values, the times and the weights."""

import re
from collections.abc import Mapping
from typing import Any

from ..._base import checks as check
from ..._base.advice import offer, spell, with_remedies
from ..._base.errors import InputError
from ..names import RARER_NAMES, role_of, simplify
from .table import Header

_USUAL_ORDER = ("user", "item", "value", "time")


class UnknownColumnsError(InputError):
    """The users or the items were not found, so the table may be in another layout."""


def is_unnamed(name: str) -> bool:
    """Return whether a column has no real name, like a frame's index or a trailing separator's."""
    return re.fullmatch(r"(unnamed\d*)?", simplify(name)) is not None


class _Assignment:
    """Starts from the roles that were asked for, and adds those that can be told."""

    def __init__(self, header: Header, asked: Mapping[str, Any]) -> None:
        self.header = header
        self.asked = asked
        self.declined = [role for role, column in asked.items() if column is False]
        for role in {"user", "item"}.intersection(self.declined):
            check.refuse(role, False, "a column")
        self.roles = {
            role: header.position(role, column)
            for role, column in asked.items()
            if column is not None and role not in self.declined
        }
        if len(set(self.roles.values())) < len(self.roles):
            options = ", ".join(map(spell, self.roles))
            raise InputError(f"{options} must be different columns; saw {header}")

    def free(self) -> list[int]:
        return [j for j in range(self.header.width) if j not in self.roles.values()]

    def lacking(self, *roles: str) -> list[str]:
        return [role for role in roles if self.asked[role] is None and role not in self.roles]

    def by_order(self) -> list[int]:
        """Assign roles in the usual order, and return the columns that are left unexplained.

        A declined role keeps its place in that order.
        """
        open_roles = [role for role in _USUAL_ORDER if role not in self.roles]
        if len(self.free()) > len(open_roles):
            return self.free()
        for role, column in zip(open_roles, self.free(), strict=False):
            if role not in self.declined:
                self.roles[role] = column
        return []

    def by_name(self, names: list[str]) -> list[int]:
        """Assign roles by the usual names, and return the columns that are left unexplained."""
        for role in self.lacking(*_USUAL_ORDER):
            found = self._named(role, {j: simplify(names[j]) for j in self.free()})
            if found is not None:
                self.roles[role] = found
        unexplained = [
            j
            for j in self.free()
            if not is_unnamed(names[j]) and role_of(names[j]) not in self.declined
        ]
        lacking = self.lacking("user", "item")
        can_only_be_ids = len(unexplained) == len(lacking) and (len(lacking) < 2 or len(names) == 2)
        if not can_only_be_ids:
            return unexplained
        self.roles.update(zip(lacking, unexplained, strict=True))
        return []

    def _named(self, role: str, names: dict[int, str]) -> int | None:
        found = [j for j, name in names.items() if role_of(name) == role]
        for rarer in RARER_NAMES.get(role, ()):
            found = found or [j for j, name in names.items() if name == rarer]
        found = [j for j in found if names[j].endswith("id")] or found
        found = [j for j in found if names[j] in ("rating", "timestamp")] or found
        if len(found) > 1:
            candidates = " or ".join(map(self.header.label, found))
            remedy = offer("choose with {}", **{role: ...})
            raise InputError(with_remedies(f"the {role} could be {candidates}", remedy))
        return found[0] if found else None


def assign_roles(header: Header, asked: Mapping[str, Any]) -> dict[str, int]:
    """Return the position of the column of each role that the table has.

    ``asked`` has the user's choice for each role: a name, a position, False or None.
    """
    assignment = _Assignment(header, asked)
    names = header.names
    unexplained = assignment.by_order() if names is None else assignment.by_name(names)

    if lacking := assignment.lacking("user", "item"):
        problem = f"cannot tell the {' and the '.join(lacking)} from {header}"
        remedy = offer("name them with {}", user=..., item=..., value=...)
        raise UnknownColumnsError(with_remedies(problem, remedy))
    if assignment.lacking("value") and unexplained:
        raise InputError(
            with_remedies(
                f"cannot tell the rating from {header}",
                offer("name it with {}", value=...),
                offer("pass {} if each row is one implicit event", value=False),
            )
        )
    return assignment.roles
