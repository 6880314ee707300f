"""The key of a table of features: the column that holds the ids of the ratings."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.advice import warn, with_remedies
from ..._base.errors import InputError
from ..id_types import as_id, id_array, spelling
from ..ids import IdIndex
from ..names import is_name_of_ids, role_of, simplify
from .cells import sample_of
from .guessing import offer_type

INDEX = ""  # the name of a frame's nameless index
# How much a column's name or place speaks for it, from the most to the least.
_AS_IN_RATINGS, _OF_THIS_KIND, _USUAL, _OF_SOME_IDS, _POSITIONS, _FIRST, _OTHER = range(7)
_NEARLY = 0.9
_SOME_REPEATS = 0.3  # the least share of distinct cells in a key that has repeats by mistake


def _digits(text: str) -> bool:
    return text.isascii() and text.isdecimal()


def _comparable(cell: Any) -> str | None:
    """Return the spelling of an id without leading zeros; None for a cell that is no id."""
    if (one := as_id(cell)) is None:
        return None
    text = spelling(one)
    return (text.lstrip("0") or "0") if _digits(text) else text


class KnownIds:
    """The ids of the ratings, or of a model. ``names`` are those of a model's columns."""

    def __init__(self, index: IdIndex, names: Collection[str] = ()) -> None:
        self.index = index
        self.names = names
        self._spellings: set[str | None] | None = None

    def count_among(self, cells: Any) -> int:
        """Return how many of the ids are among these cells."""
        if self._spellings is None:
            self._spellings = set(map(_comparable, self.index.ids.tolist()))
        return len(self._spellings.intersection(map(_comparable, cells)))


class _Candidate(NamedTuple):
    name: str
    standing: int
    n_matched: int


def _are_row_numbers(cells: list[Any], first: int = 0) -> bool:
    return all(_comparable(cell) == str(row) for row, cell in enumerate(cells, first))


def _share_distinct(cells: list[Any]) -> float:
    sample = sample_of(cells)
    return len(set(map(_comparable, sample)) - {None}) / len(sample)


def _standing_by_name(name: str, index: IdIndex) -> int:
    simple = simplify(name)
    is_of_kind = role_of(simple.removesuffix("s")) == index.kind
    if index.column is not None and simple == simplify(index.column):
        return _AS_IN_RATINGS
    if simple == index.kind or (is_of_kind and is_name_of_ids(name)):
        return _OF_THIS_KIND
    if simple == "id" or is_of_kind:
        return _USUAL
    return _OF_SOME_IDS if is_name_of_ids(name) else _OTHER


def _candidates(columns: Mapping[str, list[Any]], known: KnownIds) -> list[_Candidate]:
    """Return those that are named as ids are, or whose cells could be ids."""
    index, found = known.index, []
    first = next((name for name in columns if name != INDEX), None)
    for name, cells in columns.items():
        standing = _standing_by_name(name, index)
        if name == INDEX and index.positional:
            standing = _POSITIONS
        elif name == first:
            standing = min(standing, _FIRST)
        share = _share_distinct(cells)
        if standing > _OF_THIS_KIND and share < (_NEARLY if standing == _OTHER else _SOME_REPEATS):
            continue
        n_matched = known.count_among(cells)
        # A likely key with repeats must not give way to another column, but be refused.
        is_likely = share >= _NEARLY and (standing < _OTHER or name == INDEX)
        fits = n_matched >= min(share * len(cells), index.size) / 2
        if standing <= _OF_THIS_KIND or is_likely or fits:
            found.append(_Candidate(name, standing, n_matched))
    if not any(each.standing <= _OF_SOME_IDS for each in found):
        return found
    return [
        each
        for each in found
        if each.standing <= _OF_SOME_IDS
        or not any(_are_row_numbers(columns[each.name], first) for first in (0, 1))
    ]


def _label(name: str) -> str:
    return "the index" if name == INDEX else repr(name)


def _is_rival(other: _Candidate, chosen: _Candidate) -> bool:
    if other.standing <= _USUAL < chosen.standing:
        return True
    if chosen.standing <= _OF_THIS_KIND and chosen.standing < other.standing:
        return _NEARLY * other.n_matched > chosen.n_matched
    return other.n_matched >= (1 if other.name == INDEX else _NEARLY) * max(chosen.n_matched, 1)


def _warn_of_rivals(
    chosen: _Candidate, others: list[_Candidate], columns: Mapping[str, list[Any]], index: IdIndex
) -> None:
    by_row_numbers = chosen.name == INDEX and not index.positional
    by_row_numbers = by_row_numbers and _are_row_numbers(columns[INDEX])
    for other in others:
        if not (_is_rival(other, chosen) or (by_row_numbers and other.standing == _FIRST)):
            continue
        ours, theirs = (list(map(_comparable, columns[each.name])) for each in (chosen, other))
        if ours == theirs:
            continue
        problem = (
            f"the {index.kind}s' features were keyed by {_label(chosen.name)}, which has "
            f"{chosen.n_matched:,} of the {index.size:,} rated ids, and not by "
            f"{_label(other.name)}, which has {other.n_matched:,}"
        )
        named = [each.name for each in (chosen, other) if each.name != INDEX]
        remedies = [offer_type("pass {}", name, "id") for name in named]
        if len(named) == 1:
            remedies.append(f"name the index {index.kind!r}")
        warn(with_remedies(problem, *remedies))
        return


def _no_key(columns: Mapping[str, list[Any]], index: IdIndex) -> InputError:
    names = [name for name in columns if name != INDEX]
    return InputError(
        f"the {index.kind}s' features need a column of ids, with a row for each {index.kind}; "
        f"{index}, and " + (f"none of {names[:12]} fits" if names else "no column is left for them")
    )


def choose_key(columns: Mapping[str, list[Any]], known: KnownIds) -> str:
    """Return the name of the column that fits the rated ids. Of several, the best named wins."""
    candidates = _candidates(columns, known)
    if not candidates:
        repeated = [name for name, cells in columns.items() if known.count_among(cells)]
        if not repeated:
            raise _no_key(columns, known.index)
        return repeated[0]  # whose repeats are then reported

    def fits(each: _Candidate) -> bool:
        """Return whether no other matches far more. A rank may match dense ids by chance."""
        is_favoured = each.standing <= _OF_THIS_KIND or each.standing == _FIRST
        for other in candidates:
            least = 0.5 if is_favoured else _NEARLY
            if each.standing <= _USUAL and other.standing > _OF_SOME_IDS:
                least = 0.1
            if each.n_matched < least * other.n_matched:
                return False
        return True

    chosen = min(filter(fits, candidates), key=lambda each: (each.standing, -each.n_matched))
    if _share_distinct(columns[chosen.name]) >= _NEARLY:  # or else it is about to be refused
        _warn_of_rivals(chosen, [c for c in candidates if c is not chosen], columns, known.index)
    return chosen.name


def key_of_later_rows(columns: Mapping[str, list[Any]], index: IdIndex, had_key: bool) -> str:
    """Return the key among the columns that are no features. All of its ids may be new."""
    names = sorted(columns.keys() - {INDEX}, key=lambda n: (_standing_by_name(n, index), n))
    if INDEX not in columns:
        if not names:
            raise _no_key(columns, index)
        return names[0]
    has_row_numbers = _are_row_numbers(columns[INDEX])
    if names and _standing_by_name(names[0], index) <= (
        _OF_SOME_IDS if has_row_numbers else _USUAL
    ):
        return names[0]
    if has_row_numbers and had_key and not (names or index.positional):
        warn(f"the new features have no column of {index.kind}s, and were keyed by row number")
    return INDEX


def with_known_spellings(ids: NDArray[Any], index: IdIndex) -> NDArray[Any]:
    """Return the ids of features, with the known id for one that differs only in leading zeros."""
    if ids.dtype == index.ids.dtype == np.int64:
        return ids
    listed, positions = ids.tolist(), index.find_by_spelling(ids)
    unknown: list[int] = np.flatnonzero(positions < 0).tolist()
    unknown = [at for at in unknown if _digits(spelling(listed[at]))]
    if index.ids.dtype == np.int64:
        twins: dict[Any, Any] = {_comparable(listed[at]): int(listed[at]) for at in unknown}
    else:
        unmatched = np.delete(index.ids, positions[positions >= 0]).tolist() if unknown else []
        twins = {_comparable(one): one for one in unmatched}
    changes = {at: twins[key] for at in unknown if (key := _comparable(listed[at])) in twins}
    changes = {at: one for at, one in changes.items() if spelling(one) != spelling(listed[at])}
    respelt = [changes.get(at, one) for at, one in enumerate(listed)]
    if not changes or len(set(map(spelling, respelt))) < len(respelt):
        return ids
    at = next(iter(changes))
    warn(
        f"{len(changes):,} ids of the {index.kind}s' features have other leading zeros than those "
        f"of the ratings: {listed[at]!r} was taken for {changes[at]!r}, and so on"
    )
    return index.respell(id_array(respelt))
