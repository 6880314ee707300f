"""Charts of plain HTML and SVG, which need no script and shrink to a phone's width."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ..._base.html import element
from ..._base.types import Doubles

_WIDTH, _HEIGHT = 420, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 14, 10, 40


def bars(groups: Mapping[str, Mapping[str, float]], form: str = ".3f") -> Element:
    """Return a horizontal bar for each value. The first of each group is highlighted."""
    longest = max((value for each in groups.values() for value in each.values()), default=0) or 1
    parts = []
    for title, values in groups.items():
        if title:
            parts.append(element("div", title, class_="group"))
        for place, (name, value) in enumerate(values.items()):
            width = f"width: {100 * max(value, 0) / longest:.1f}%"
            bar = element("div", class_="other bar" if place else "bar", style=width)
            parts += [element("div", name), element("div", bar), element("div", f"{value:{form}}")]
    return element("div", *parts, class_="bars")


def _ticks(low: float, high: float, least_step: float = 0.0) -> Doubles:
    """Return a few round numbers that span a range."""
    rough = max((high - low) / 4 or abs(high) / 10 or 1, least_step)
    unit = 10 ** np.floor(np.log10(rough))
    step = unit * next(multiple for multiple in (1, 2, 5, 10) if unit * multiple >= rough)
    first = np.floor(low / step)
    return step * np.arange(first, max(np.ceil(high / step), first + 1) + 1)


def curve(values: Sequence[float], x_label: str, y_label: str, marked: int) -> Element:
    """Return a line through values that are numbered from 1, with one of them marked."""
    x_ticks, y_ticks = _ticks(1, len(values), least_step=1), _ticks(min(values), max(values))

    def x_of(number: float) -> str:
        return f"{np.interp(number, x_ticks[[0, -1]], [_LEFT, _WIDTH - _RIGHT]):.1f}"

    def y_of(value: float) -> str:
        return f"{np.interp(value, y_ticks[[0, -1]], [_HEIGHT - _BOTTOM, _TOP]):.1f}"

    parts = []
    for tick in y_ticks:
        y = y_of(tick)
        parts.append(element("line", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=y, y2=y))
        parts.append(element("text", f"{tick:.4g}", x=_LEFT - 6, y=y, dy=4, text_anchor="end"))
    for tick in x_ticks:
        y = str(_HEIGHT - _BOTTOM + 16)
        parts.append(element("text", f"{tick:.0f}", x=x_of(tick), y=y, text_anchor="middle"))
    middle = (_LEFT + _WIDTH - _RIGHT) / 2
    parts.append(element("text", x_label, x=middle, y=_HEIGHT - 5, text_anchor="middle"))
    points = [(x_of(number), y_of(value)) for number, value in enumerate(values, 1)]
    parts.append(element("polyline", points=" ".join(map(",".join, points))))
    parts.append(element("circle", cx=points[marked - 1][0], cy=points[marked - 1][1], r=4.5))
    label = f"{y_label} by {x_label}"
    chart = element("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=label)
    return element("figure", element("figcaption", y_label), chart)
