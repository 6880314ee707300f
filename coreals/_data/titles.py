"""The titles of items, in the forms that a caller may have them."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._base import checks as check
from .._base.advice import warn
from .id_types import as_id, spelling
from .ids import IdIndex


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or cell != cell


def _pairs_of_table(table: Any) -> Iterable[tuple[Any, Any]]:
    from .files.titles import columns_of_titles  # it imports Arrow

    names = list(table.column_names if hasattr(table, "column_names") else table.columns)
    columns = [table[name] for name in names]
    cells = [each.to_pylist() if hasattr(each, "to_pylist") else each.to_list() for each in columns]
    if getattr(getattr(table, "index", None), "name", None) is not None or len(names) == 1:
        index = getattr(table, "index", range(len(cells[0])))
        names, cells = ["id", *names], [list(index), *cells]
    first_rows = [
        [str(cell) for cell in row] for row in zip(*(c[:200] for c in cells), strict=True)
    ]
    ids, titles = columns_of_titles([str(name) for name in names], first_rows)
    return zip(cells[ids], cells[titles], strict=True)


class Titles(NamedTuple):
    """They are matched to items by the spelling of their ids, so 12 finds the title of "12"."""

    by_spelling: dict[str, str]

    @classmethod
    def of(cls, source: Any, items: IdIndex, encoding: str | None = None) -> "Titles":
        """Return those of a path, a table or a mapping. Warn if none is for one of the items."""
        is_path = isinstance(source, str | os.PathLike)
        if is_path:
            from .files.titles import read_titles  # it imports Arrow

            titles = read_titles(source, encoding)
        else:
            is_table = hasattr(source, "columns")
            if not (is_table or hasattr(source, "items")):
                check.refuse("titles", source, "a mapping, a Series, a table or a path")
            pairs = _pairs_of_table(source) if is_table else source.items()
            given = ((as_id(item), title) for item, title in pairs if not _is_missing(title))
            titles = {spelling(item): str(title) for item, title in given if item is not None}
        if not any(spelling(item) in titles for item in items.ids.tolist()):
            warn(f"{source if is_path else 'titles'} has a title for none of the items; {items}")
        return cls(titles)

    def of_each(self, items: list[Any]) -> list[str | None]:
        known = {item: self.by_spelling.get(spelling(item)) for item in set(items)}
        return [known[item] for item in items]
