"""The README's figure: the quality of lists against the time of a fit, beside the peers."""

import functools
from pathlib import Path
from typing import Any

from .feedback import IRSPACK, implicit_peer, irspack_peer
from .method import Table, in_turns, ours

FIGURE = Path(__file__).parents[2] / "docs" / "peers.png"
_DATA, _RANK = "yelp2018", 64
_SWEEPS = (2, 3, 4, 6, 8, 12)


def _draw(rows: list[dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.3), dpi=120, layout="constrained")
    axes = figure.subplots()
    for library, marker in zip(dict.fromkeys(row["library"] for row in rows), "os^", strict=True):
        points = [(row["s"], float(row["NDCG@10"])) for row in rows if row["library"] == library]
        axes.plot(*zip(*points, strict=True), marker=marker, label=library)
    axes.set(xlabel="seconds to fit, on 2 cores", ylabel="NDCG@10 on held-out visits", xlim=0)
    axes.set_title(f"Yelp2018 at rank {_RANK}, after {_SWEEPS[0]} to {_SWEEPS[-1]} iterations")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    figure.savefig(FIGURE)


def curves(threads: int, repeats: int) -> Table:
    """whole fits of yelp2018 to one objective, by us and two peers; it draws docs/peers.png"""
    contenders = {
        "coreals": ours(_DATA, threads),
        "irspack": irspack_peer(_DATA, threads, _RANK, **IRSPACK),
        "implicit": implicit_peer(_DATA, threads, _RANK),
    }
    rows: Table = []
    for sweeps in _SWEEPS:
        fits = [functools.partial(each.fit, sweeps) for each in contenders.values()]
        for (name, each), seconds in zip(contenders.items(), in_turns(fits, repeats), strict=True):
            ndcg = f"{-each.error(sweeps):.4f}"
            rows.append({"library": name, "sweeps": sweeps, "s": seconds, "NDCG@10": ndcg})
    _draw(rows)
    return rows
