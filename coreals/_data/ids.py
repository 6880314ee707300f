"""The user's own ids, and their positions in a matrix."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.advice import offer, warn, with_remedies
from .._base.cached import cached_property
from .._base.errors import InputError, UnknownIdError
from .._base.memory import HoldsArrays
from .._base.types import Integers
from .id_types import ALLOWED, WHOLE_NUMBER, Id, as_id, id_array, spelling


class Coded(NamedTuple):
    """A column of ids, as each row's position among the distinct ones."""

    codes: NDArray[Any]
    ids: NDArray[Any] | None  # None where the ids are the positions
    size: int
    lenient: bool = False  # as in IdIndex
    column: str | None = None  # likewise

    @classmethod
    def of(cls, codes: NDArray[Any], ids: NDArray[Any], lenient: bool = False) -> "Coded":
        return cls(codes, ids, len(ids), lenient)

    def as_index(self, kind: str) -> "IdIndex":
        index = IdIndex(kind, self.size, self.ids, self.lenient)
        index.column = self.column
        return index


def factorize(ids: Any) -> Coded:
    """Return a column as coded ids: sorted if of one dtype, else in order of first appearance."""
    array = id_array(ids)
    if array.dtype != object:
        distinct, codes = np.unique(array, return_inverse=True)
        return Coded.of(codes, distinct)
    table: dict[Any, int] = {}
    try:
        found = [table.setdefault(one, len(table)) for one in array.tolist()]
    except TypeError as error:
        raise InputError(f"ids must be {ALLOWED}; got an {error}") from None
    distinct = np.fromiter(table, object, len(table))
    return Coded.of(np.array(found, np.int64), distinct)


def _as_int64(ids: NDArray[Any]) -> Integers | None:
    """Return the ids as int64, or None unless all are whole numbers that fit."""
    kind = ids.dtype.kind
    if kind == "f" and (np.abs(ids) < 2.0**63).all() and (ids == np.floor(ids)).all():
        return ids.astype(np.int64)
    if kind == "i" or (kind == "u" and ids.max(initial=0) < 2**63):
        return ids.astype(np.int64, copy=False)
    return None


class IdIndex(HoldsArrays):
    """The distinct ids of the users or of the items. Without ``ids``, they are the positions.

    Ids are matched exactly, so "12" is not 12. An index is lenient, and also matches ids by their
    spelling, once it has been given more than integers alone or strings alone: its callers then
    have reason to use either form.
    """

    _lenient = False
    #: The name of the table's column from which they were just read, if any.
    column: str | None = None

    def __init__(self, kind: str, size: int, ids: Any = None, lenient: bool = False) -> None:
        self.kind = kind
        self.size = size
        self._given = None if ids is None else self._checked(id_array(ids))
        self._lenient = lenient

    def _checked(self, ids: NDArray[Any]) -> NDArray[Any]:
        name = f"{self.kind}_ids"
        if ids.shape != (self.size,):
            raise InputError(f"{name} must hold {self.size} ids; got shape {ids.shape}")
        numbers = _as_int64(ids)
        if numbers is not None:
            checked = numbers.copy()
            n_distinct = len(np.unique(numbers))
        else:
            as_ids = [one if type(one) is str else as_id(one) for one in ids.tolist()]
            if None in as_ids:
                raise InputError(f"{name} must be {ALLOWED}; got {ids.item(as_ids.index(None))!r}")
            checked = id_array(as_ids)
            n_distinct = len(set(as_ids))
        if n_distinct < self.size:
            raise InputError(f"{name} must be distinct; got {self.size - n_distinct} repeats")
        checked.flags.writeable = False
        return checked

    @property
    def positional(self) -> bool:
        return self._given is None

    @cached_property
    def ids(self) -> NDArray[Any]:
        if self._given is not None:
            return self._given
        ids = np.arange(self.size, dtype=np.int64)
        ids.flags.writeable = False
        return ids

    @cached_property
    def _types(self) -> set[type]:
        return {int} if self.ids.dtype == np.int64 else set(map(type, self.ids.tolist()))

    @property
    def lenient(self) -> bool:
        return self._lenient or self._types not in ({int}, {str})

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(self.ids)

    @cached_property
    def _table(self) -> dict[Id | None, int]:
        return {one: position for position, one in enumerate(self.ids.tolist())}

    @cached_property
    def _table_by_spelling(self) -> dict[str, int]:
        """The position of each id by its spelling, except for spellings that two ids share."""
        spellings = [spelling(one) for one in self.ids.tolist()]
        uses = Counter(spellings)
        return {text: position for position, text in enumerate(spellings) if uses[text] == 1}

    def _find_exactly(self, wanted: NDArray[Any]) -> Integers:
        numbers = _as_int64(wanted)
        if numbers is not None and self.positional:
            return np.where((numbers >= 0) & (numbers < self.size), numbers, -1)
        if numbers is not None and self.ids.dtype == np.int64 and self.size:
            slots = np.searchsorted(self.ids, numbers, sorter=self._order)
            nearest = self._order[np.minimum(slots, self.size - 1)]
            return np.where(self.ids[nearest] == numbers, nearest, -1)
        as_ids = (one if type(one) is str else as_id(one) for one in wanted.ravel().tolist())
        found = [self._table.get(one, -1) for one in as_ids]
        return np.array(found, np.int64).reshape(wanted.shape)

    def find_by_spelling(self, ids: Any) -> Integers:
        """Return positions as a lenient ``find`` does, for ids from a file or a command line.

        Those sources cannot give an id its type.
        """
        wanted = id_array(ids)
        positions = self._find_exactly(wanted)
        unknown = positions < 0
        both_are_integers = wanted.dtype == self.ids.dtype == np.int64
        if unknown.any() and not both_are_integers:
            others = map(as_id, wanted[unknown].tolist())
            table = self._table_by_spelling
            positions[unknown] = [
                -1 if id_ is None else table.get(spelling(id_), -1) for id_ in others
            ]
        return positions

    def find(self, ids: Any) -> Integers:
        """Return the position of each id, or -1 where it is unknown."""
        return self.find_by_spelling(ids) if self.lenient else self._find_exactly(id_array(ids))

    def find_one(self, one: Any) -> int:
        """Return a known integer's or string's position quickly; otherwise -1, so use ``find``."""
        if isinstance(one, np.integer | np.str_):
            one = one.item()
        if type(one) is str and self.ids.dtype == object:
            return self._table.get(one, -1)
        if type(one) is not int or self.ids.dtype != np.int64 or abs(one) >= 2**63:
            return -1
        if self.positional:
            return one if 0 <= one < self.size else -1
        position = int(self._order[self.ids.searchsorted(one, sorter=self._order) % self.size])
        return position if self.ids[position] == one else -1

    def require(self, ids: Any, unknown: str | None = None) -> Integers:
        """Return each id's position. An unknown id is an error, which may advise ``unknown``."""
        wanted = id_array(ids)
        positions = self.find(wanted)
        absent = wanted[positions < 0]
        if absent.size:
            more = f" and {absent.size - 1:,} more" if absent.size > 1 else ""
            problem = f"unknown {self.kind} {absent.item(0)!r}{more}; {self}"
            remedy = offer("pass {} to allow that", unknown=unknown) if unknown else ""
            raise UnknownIdError(with_remedies(problem, remedy))
        return positions

    def find_known(self, ids: Any, name: str) -> Integers:
        """Return the known ids' positions. Warn if none is known, which hints at a wrong type."""
        positions = self.find(ids).ravel()
        if positions.size and (positions < 0).all():
            warn(f"none of the {self.kind}s in {name} is known; {self}")
        return positions[positions >= 0]

    def match(self, other: "IdIndex") -> Integers:
        """Return the position in this index of each of ``other``'s ids, or -1 if it is unknown."""
        if other is self:
            return np.arange(self.size)
        if other.positional and not np.array_equal(self.ids, np.arange(self.size)):
            raise InputError(
                f"a matrix names its {self.kind}s by position, but {self}; "
                "pass a table, or Ratings with ids"
            )
        return self.find_by_spelling(other.ids)

    def _in_our_type(self, one: Id) -> Id:
        """Return an id in this index's type, since one file may read 7 where another reads "7".

        A file's column is integers only if all of it is.
        """
        if self._types == {int} and isinstance(one, str) and WHOLE_NUMBER.fullmatch(one):
            return int(spelling(one))
        return str(one) if self._types == {str} and isinstance(one, int) else one

    def respell(self, ids: Any) -> NDArray[Any]:
        """Return this index's id for each one typed as text; a new one takes the index's type."""
        typed = id_array(ids)
        pairs = zip(typed.tolist(), self.find_by_spelling(typed).tolist(), strict=True)
        return id_array(
            [self._in_our_type(one) if at < 0 else self.ids.item(at) for one, at in pairs]
        )

    def extended(self, other: "IdIndex") -> tuple["IdIndex", Integers]:
        """Return this index with ``other``'s new ids appended, and ``other``'s positions in it."""
        positions = self.match(other)
        new = positions < 0
        positions[new] = self.size + np.arange(new.sum())
        if self.positional and other.positional:
            return IdIndex(self.kind, max(self.size, other.size)), positions
        if len(np.unique(positions)) < len(positions):
            raise InputError(f"two of the new {self.kind}s are one id in different types; {other}")
        respelt = self.respell(other.ids).tolist() if self._types != other._types else None
        lenient = self._lenient or other._lenient or respelt not in (None, other.ids.tolist())
        if not new.any() and lenient == self._lenient:
            return self, positions
        added = other.ids[new] if respelt is None else np.array(respelt, object)[new]
        if new.any() and not lenient and not self.lenient and self._types == other._types:
            return self._with_added(added), positions
        ids = id_array([*self.ids.tolist(), *added.tolist()]) if new.any() else self._given
        return IdIndex(self.kind, self.size + len(added), ids, lenient), positions

    def _with_added(self, added: NDArray[Any]) -> "IdIndex":
        """Return it with new ids of its one type, without checking and hashing its own again."""
        result = IdIndex(self.kind, self.size + len(added))
        result._given = np.concatenate([self.ids, added])
        result._given.flags.writeable = False
        result._types = self._types
        if self.ids.dtype == object:
            result._table = self._table | dict(
                zip(added.tolist(), range(self.size, result.size), strict=True)
            )
        return result

    def without_caches(self) -> "IdIndex":
        return IdIndex(self.kind, self.size, self._given, self._lenient)

    def __str__(self) -> str:
        if self.positional:
            return f"the {self.kind}s are the integers 0 to {self.size - 1}"
        return f"the {self.kind}s are {', '.join(map(repr, self.ids[:3].tolist()))}, ..."
