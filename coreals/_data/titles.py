"""The titles of items, in the forms that a caller may have them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.advice import warn
from .._base.errors import InputError
from .id_types import as_id, spelling
from .ids import IdIndex

_FORMS = "a mapping, a Series, a pandas, Polars or Arrow table, or a text or Excel file"
Pairs = Iterable[tuple[Any, Any]]  # of an id and a title


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or cell != cell


def _pairs_of_columns(columns: Mapping[Any, list[Any]]) -> Pairs:
    from .files.titles import columns_of_titles  # it imports Arrow

    cells = list(columns.values())
    rows = [[str(cell) for cell in row] for row in zip(*(c[:200] for c in cells), strict=True)]
    ids, titles = columns_of_titles([str(name) for name in columns], rows)
    return zip(cells[ids], cells[titles], strict=True)


def _spellings(ids: Iterable[Any]) -> set[str]:
    return {spelling(id_) for id_ in map(as_id, ids) if id_ is not None}


def _may_be_row_numbers(index: Any) -> bool:
    """Return whether a pandas index has integers and no name, as the default one does."""
    return index.name is None and index.dtype.kind in "iu"


def _is_row_numbers(index: Any) -> bool:
    """Return whether a pandas index is the default one, in any order."""
    return _may_be_row_numbers(index) and np.array_equal(np.sort(index), np.arange(len(index)))


def _ids_in_index(index: Any, items: IdIndex) -> list[Any]:
    """Return those of a pandas index, unless it only numbers the rows and the items have others."""
    if not _may_be_row_numbers(index):
        return list(index)
    own, wanted = _spellings(index), _spellings(items.ids.tolist())
    if _is_row_numbers(index) and wanted != _spellings(range(items.size)):
        raise InputError(f"titles has only row numbers, but {items}; give it the ids too")
    if own - wanted and wanted - own:
        warn(
            "the index of titles is taken as the items' ids, but only some match, so it may be "
            "row numbers; if it does hold the ids, name it, as with rename_axis('item')"
        )
    return list(index)


def _has_ids_in_index(frame: Any, items: IdIndex) -> bool:
    """Return whether a pandas frame has its ids there, and not in a column."""
    from .files.titles import column_of_ids, is_named_like_ids  # it imports Arrow

    names, index = [str(name) for name in frame.columns], frame.index
    if len(names) == 1:
        return True
    if _is_row_numbers(index):
        return False
    column = column_of_ids(names)
    if is_named_like_ids(names[column]) and not is_named_like_ids(str(index.name)):
        return False
    wanted = _spellings(items.ids.tolist())
    return len(wanted & _spellings(index)) > len(wanted & _spellings(frame.iloc[:, column]))


def _pairs_of(source: Any, items: IdIndex) -> Pairs:
    if isinstance(source, Mapping):
        are_columns = len(source) > 1 and all(np.ndim(each) == 1 for each in source.values())
        return (
            _pairs_of_columns({n: list(c) for n, c in source.items()})
            if are_columns
            else source.items()
        )
    if hasattr(source, "to_pydict"):  # Arrow
        return _pairs_of_columns(source.to_pydict())
    if hasattr(source, "get_columns"):  # Polars
        return _pairs_of_columns(source.to_dict(as_series=False))
    if not hasattr(source, "iloc"):
        check.refuse("titles", source, _FORMS)
    if source.ndim == 1:
        return zip(_ids_in_index(source.index, items), source, strict=True)
    columns = source.to_dict("list")
    if _has_ids_in_index(source, items):
        others = {name: cells for name, cells in columns.items() if name != "item_id"}
        columns = {"item_id": _ids_in_index(source.index, items)} | others
    return _pairs_of_columns(columns)


class Titles(NamedTuple):
    """They are matched to items by the spelling of their ids, so 12 finds the title of "12"."""

    by_spelling: dict[str, str]

    @classmethod
    def read(cls, path: str | os.PathLike[str], encoding: str | None) -> "Titles":
        from .files.titles import read_titles  # it imports Arrow

        return cls(read_titles(path, encoding))

    @classmethod
    def of(cls, source: Any, items: IdIndex, encoding: str | None = None) -> "Titles":
        """Return those of a path, a table or a mapping. Warn if none is for one of the items."""
        name = "titles"
        if isinstance(source, str | os.PathLike):
            name, source = str(source), cls.read(source, encoding)
        if not isinstance(source, Titles):
            given = ((as_id(id_), title) for id_, title in _pairs_of(source, items))
            kept = ((id_, title) for id_, title in given if not _is_missing(title))
            source = cls({spelling(id_): str(title) for id_, title in kept if id_ is not None})
        if not any(spelling(item) in source.by_spelling for item in items.ids.tolist()):
            warn(f"{name} has a title for none of the items; {items}")
        return source

    def of_each(self, items: list[Any]) -> list[str | None]:
        known = {item: self.by_spelling.get(spelling(item)) for item in set(items)}
        return [known[item] for item in items]
