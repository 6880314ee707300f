"""What every result that is a table can do in a notebook."""

from collections.abc import Sequence
from typing import Any

from . import html
from .checks import import_extra
from .tables import Row

_MOST_SHOWN = 20


def as_frame(table: Any, dtype: Any = None) -> Any:
    """Return a pandas DataFrame of some rows or columns."""
    return import_extra("pandas", "pandas").DataFrame(table, dtype=dtype)


def as_html(heading: str, rows: Sequence[Row], n_rows: int, note: str = "") -> str:
    """Return a heading and the first of ``n_rows`` rows, with a note below."""
    rows = rows[:_MOST_SHOWN]
    parts = [html.element("p", heading), *([html.table(rows)] if rows else [])]
    if n_rows > len(rows):
        parts.append(html.element("p", f"and {n_rows - len(rows):,} more rows, in to_frame()"))
    if note:
        parts.append(html.element("p", note.strip(), style="white-space: pre-line"))
    return html.markup(html.element("div", *parts))


class Tabular:
    """A subclass gives its rows and a line that says what they are."""

    __slots__ = ()

    def _table(self) -> Sequence[Row]:
        raise NotImplementedError

    def _heading(self) -> str:
        raise NotImplementedError

    def _note(self) -> str:
        return ""

    def to_frame(self) -> Any:
        """Give the table of this result as a frame. It needs the extra ``coreals[pandas]``.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import coreals
        >>> model = coreals.fit([[5, 3], [4, 1]], rank=1, max_iter=2, tol=0)
        >>> model.history.to_frame()["sweep"].tolist()
        [1, 2]
        """
        rows = self._table()
        frame = as_frame(rows)
        if "item" in frame:  # beside gaps, ids would be turned into floats
            frame["item"] = as_frame({"item": [row.get("item") for row in rows]}, object)["item"]
        return frame

    def _repr_html_(self) -> str:
        rows = self._table()
        return as_html(self._heading(), rows, len(rows), self._note())
