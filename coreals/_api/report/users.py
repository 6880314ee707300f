"""The section with a few users' histories beside their lists."""

from xml.etree.ElementTree import Element

import numpy as np

from ..._base.html import element
from ..._base.tables import printable
from ..._base.types import Integers
from ..._data.id_types import as_text
from ..._data.titles import Titles
from ..._evaluation.evaluate import FullEvaluation
from ..._evaluation.ranking import times_of_asking
from ..._model.state import State
from .breakdown import activity
from .sections import Section, section

_ACTIVITY = (0.1, 0.5, 0.9)  # the quantiles at which users are picked, whatever their results
_MOST_ITEMS = 10


def _history(state: State, row: int) -> tuple[str, Integers, list[str]]:
    """Return a heading for some of a user's items, those, and a remark on each."""
    if (log := state.events_for_scores) is not None:
        latest = log.run_of_rows(row, row + 1).items[::-1][:_MOST_ITEMS]
        return "Latest in training", latest.astype(np.int64), [""] * len(latest)
    _, items, values, _ = state.interactions.run_of_rows(row, row + 1)
    best = np.argsort(-values, kind="stable")[:_MOST_ITEMS]
    if state.config.implicit and not np.ptp(values):
        return "In training", items[best].astype(np.int64), [""] * len(best)
    remarks = [f"{round(value + state.global_mean, 3):,.10g}" for value in values[best].tolist()]
    return (
        f"Highest {'counts' if state.config.implicit else 'ratings'} in training",
        items[best].astype(np.int64),
        remarks,
    )


def users(state: State, full: FullEvaluation, titles: Titles) -> Section:
    relevant, lists = full.relevant, full.scores["model"].lists
    if relevant is None or lists is None:
        return []
    counts = activity(relevant, state.data.user_counts)
    by_activity = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    if len(by_activity) == 0:
        return []

    def column(heading: str, columns: Integers, remarks: list[str]) -> Element:
        ids = state.ids.items.ids[columns].tolist()
        names = (title or as_text(one) for one, title in zip(ids, titles.of_each(ids), strict=True))
        entries = (
            element("li", element("bdi", printable(name)), " ", element("b", remark))
            for name, remark in zip(names, remarks, strict=True)
        )
        return element("div", element("h4", heading), element("ol", *entries))

    content = []
    for at in np.unique([int(share * len(by_activity)) for share in _ACTIVITY]):
        place = by_activity[at]
        row, is_offered = relevant.rows[place], lists.items[place] >= 0
        marks = ["✓" if hit else "" for hit in lists.hits[place, is_offered]]
        name = element("bdi", printable(as_text(state.ids.users.ids.item(row))))
        sizes = f": {counts[place]:,} in training, {relevant.n_relevant[place]:,} relevant held out"
        own = column(*_history(state, row))
        listed = column("Recommended", lists.items[place, is_offered], marks)
        content += [element("h3", "User ", name, sizes), element("div", own, listed, class_="pair")]
    explanation = (
        "A light, a typical and a heavy user, picked by their activity alone. A tick marks a "
        "relevant item that was held out."
    )
    if times_of_asking(state.scorer, relevant) is not None:
        explanation += (
            " Each list has the trend as it was shortly before that user's held-out events, so "
            "the model's list for today differs."
        )
    return section("Some users' lists", explanation, *content)
