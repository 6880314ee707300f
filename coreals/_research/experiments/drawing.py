"""Figures of rows of results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._api.plots import new_figure
from .common import Row

METRICS = {"remse": "ReMSE", "p_remse": "P-ReMSE", "hit@5": "Hit@5", "ndcg@10": "NDCG@10"}
STYLES = {
    "full": ("black", "s"),
    "core": ("#D55E00", "o"),
    "fast-core": ("#E69F00", "v"),
    "unif": ("#0072B2", "^"),
    "blev": ("#009E73", "D"),
    "auto": ("#CC79A7", "*"),
}


def distinct(rows: Sequence[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows if row[name] is not None))


def where(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def curves(axes: Any, rows: Sequence[Row], x: str, y: str, by: str = "method") -> None:
    """Plot the mean of y against x, a line for each ``by``. One without an x is horizontal."""
    for number, label in enumerate(distinct(rows, by)):
        series = where(rows, **{by: label})
        colour, marker = STYLES.get(label, (f"C{(4, 5, 7, 9)[number % 4]}", "xP+X"[number % 4]))
        places = distinct(series, x)
        if places:
            means = [np.mean([row[y] for row in where(series, **{x: place})]) for place in places]
            axes.plot(places, means, color=colour, marker=marker, markersize=4, label=label)
        else:
            level = np.mean([row[y] for row in series])
            axes.axhline(level, color=colour, linestyle="--", linewidth=1, label=label)


def legend_below(figure: Any, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8)


def metric_panels(rows: list[Row], down: str, across: str) -> Any:
    """Return a figure with a panel for each metric and each pair of ``down`` and ``across``."""
    ys, xs = distinct(rows, down), distinct(rows, across)
    figure, axes = new_figure(2 * len(ys), 2 * len(xs), (2.2, 1.8))
    for number, (metric, name) in enumerate(METRICS.items()):
        top, left = number // 2 * len(ys), number % 2 * len(xs)
        for i, j in np.ndindex(len(ys), len(xs)):
            panel = axes[top + i, left + j]
            curves(panel, where(rows, **{down: ys[i], across: xs[j]}), "rate", metric)
            panel.set_title(
                f"{down} {ys[i]}, {across} {xs[j]}".removeprefix("distribution "), fontsize=8
            )
            panel.tick_params(labelsize=7)
            panel.set_ylabel(name if j == 0 else "", fontweight="bold")
    for panel in axes[-1]:
        panel.set_xlabel("rate")
    legend_below(figure, axes[0, 0])
    return figure
