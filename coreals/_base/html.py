"""HTML as a tree of elements, so that no text can ever become markup."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, tostring

from .tables import Row, column_names, is_text_column, shown


def element(tag: str, *content: Element | str, **attributes: Any) -> Element:
    """Return an element. An attribute such as ``class_`` or ``text_anchor`` is spelt as in HTML."""
    spelt = {name.rstrip("_").replace("_", "-"): str(value) for name, value in attributes.items()}
    node = Element(tag, spelt)
    for part in content:
        if isinstance(part, Element):
            node.append(part)
        elif len(node):
            node[-1].tail = (node[-1].tail or "") + part
        else:
            node.text = (node.text or "") + part
    return node


def table(rows: Sequence[Row]) -> Element:
    """Return a table with text on the left and numbers on the right. A cell may be an element."""
    names = column_names(rows)
    is_text = {name: is_text_column(rows, name) for name in names}

    def cell(tag: str, name: str, content: Any) -> Element:
        inner = content if isinstance(content, Element) else shown(content)
        return element(tag, inner, style=f"text-align: {'left' if is_text[name] else 'right'}")

    head = element("tr", *(cell("th", name, name) for name in names))
    body = (element("tr", *(cell("td", name, row.get(name)) for name in names)) for row in rows)
    return element("table", element("thead", head), element("tbody", *body))


def markup(node: Element) -> str:
    return tostring(node, "unicode", method="html")
