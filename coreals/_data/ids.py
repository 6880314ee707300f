"""The user's own ids, and their positions in a matrix."""

import re
from collections.abc import Iterable
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import warn
from .._base.types import Integers

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")


def id_array(ids: Any) -> NDArray[Any]:
    """Return ids as an array, without NumPy turning the numbers of a mixed list into text."""
    if hasattr(ids, "__array__"):
        return np.asarray(ids)
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        return id_array([ids]).reshape(())
    listed = list(ids)
    boxed = np.array(listed, dtype=object)
    if all(isinstance(one, Integral) and not isinstance(one, bool) for one in boxed.flat):
        try:
            return boxed.astype(np.int64)
        except OverflowError:
            pass
    return boxed


def factorize(ids: Any) -> tuple[Integers, NDArray[Any]]:
    """Each id's position among the distinct ids, and those."""
    array = id_array(ids)
    if array.dtype != object:
        distinct, positions = np.unique(array, return_inverse=True)
        return positions, distinct
    table: dict[Any, int] = {}
    found = [table.setdefault(one, len(table)) for one in array.tolist()]
    return np.array(found, np.int64), id_array(list(table))


def _as_int64(ids: NDArray[Any]) -> Integers | None:
    fits = ids.dtype.kind == "i" or (ids.dtype.kind == "u" and ids.max(initial=0) < 2**63)
    return ids.astype(np.int64, copy=False) if fits else None


def _is_id(one: object) -> bool:
    if isinstance(one, Real) and not isinstance(one, Integral):
        return float(one).is_integer()
    return isinstance(one, str | Integral) and not isinstance(one, bool)


class IdIndex:
    """Distinct ids, each an integer or a string. Without ``ids``, they are the positions."""

    def __init__(self, kind: str, size: int, ids: Any = None) -> None:
        self.kind, self.size = kind, size
        self._given = None if ids is None else self._checked(id_array(ids))

    def _checked(self, ids: NDArray[Any]) -> NDArray[Any]:
        name = f"{self.kind}_ids"
        if ids.shape != (self.size,):
            raise ValueError(f"{name} must hold {self.size} ids; got shape {ids.shape}")
        numbers = _as_int64(ids)
        if numbers is not None:
            ids, distinct = numbers.copy(), len(np.unique(numbers))
        else:
            listed = ids.tolist()
            for one in listed:
                if not _is_id(one):
                    raise ValueError(f"{name} must be integers or strings; got {one!r}")
            ids = id_array([str(one) if isinstance(one, str) else int(one) for one in listed])
            distinct = len(set(listed))
        if distinct < self.size:
            raise ValueError(f"{name} must be distinct; got {self.size - distinct} repeats")
        ids.flags.writeable = False
        return ids

    @property
    def positional(self) -> bool:
        return self._given is None

    @cached_property
    def ids(self) -> NDArray[Any]:
        if self._given is not None:
            return self._given
        ids = np.arange(self.size)
        ids.flags.writeable = False
        return ids

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(self.ids)

    @cached_property
    def _table(self) -> dict[Any, int]:
        return {one: position for position, one in enumerate(self.ids.tolist())}

    def find(self, ids: Any) -> Integers:
        """The position of each id, or -1 where it is unknown."""
        wanted = id_array(ids)
        numbers = _as_int64(wanted)
        if numbers is not None and self.positional:
            return np.where((numbers >= 0) & (numbers < self.size), numbers, -1)
        if numbers is not None and self.ids.dtype == np.int64 and self.size:
            slots = np.searchsorted(self.ids, numbers, sorter=self._order)
            nearest = self._order[np.minimum(slots, self.size - 1)]
            return np.where(self.ids[nearest] == numbers, nearest, -1)
        table = self._table
        found = [table.get(one, -1) if _is_id(one) else -1 for one in wanted.ravel().tolist()]
        return np.array(found, np.int64).reshape(wanted.shape)

    def require(self, ids: Any) -> Integers:
        """The position of each id; an unknown one is an error."""
        wanted = id_array(ids)
        positions = self.find(wanted)
        unknown = wanted[positions < 0]
        if unknown.size:
            more = f" and {unknown.size - 1:,} more" if unknown.size > 1 else ""
            raise KeyError(f"unknown {self.kind} {unknown[:1].tolist()[0]!r}{more}; {self}")
        return positions

    def respell(self, ids: NDArray[Any]) -> NDArray[Any]:
        """Give ids that were read as text the type of ours.

        A reader makes a column integers only if all of it is, so two files can disagree about 7.
        """
        ours_are_numbers = self.ids.dtype == np.int64
        if ids.dtype == np.int64 and ours_are_numbers:
            return ids

        def spelt(one: Any) -> Any:
            if isinstance(one, str) and _INTEGER.fullmatch(one):
                return (
                    int(one)
                    if ours_are_numbers or (one not in self._table and int(one) in self._table)
                    else one
                )
            if isinstance(one, int) and not ours_are_numbers and one not in self._table:
                return str(one) if str(one) in self._table or self._all_text else one
            return one

        return id_array([spelt(one) for one in ids.tolist()])

    @cached_property
    def _all_text(self) -> bool:
        return all(isinstance(one, str) for one in self._table)

    def match(self, other: "IdIndex") -> Integers:
        """Our position for each of another index's ids, or -1."""
        if other is self:
            return np.arange(self.size)
        if other.positional and not np.array_equal(self.ids, np.arange(self.size)):
            raise ValueError(
                f"a matrix names its {self.kind}s by position, but {self}; "
                "pass a table, or Ratings with ids"
            )
        return self.find(self.respell(other.ids))

    def find_any(self, ids: Any, name: str) -> Integers:
        """The positions of the known ids. That none is known hints at ids of the wrong type."""
        positions = self.find(ids).ravel()
        if positions.size and (positions < 0).all():
            warn(f"none of the {self.kind}s in {name} is known; {self}")
        return positions[positions >= 0]

    def __str__(self) -> str:
        if self.positional:
            return f"the {self.kind}s are the integers 0 to {self.size - 1}"
        return f"the {self.kind}s are {', '.join(map(repr, self.ids[:3].tolist()))}, ..."
