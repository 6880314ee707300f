"""``coreals.write_report``."""

import os
from importlib.resources import files
from typing import Any

from ..._base import checks as check
from ..._base.advice import entry_point
from ..._base.files import replacing
from ..._base.html import element, markup
from ..._data.titles import Titles
from ..._evaluation.evaluate import Evaluation, evaluate_in_full
from ..._model.model import Model
from ..search.result import Tuning
from . import sections
from .users import users

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"  # no script runs, and nothing is fetched


def _page(model: Model, content: sections.Section) -> str:
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("title", "coreals report"),
        element("style", files(__package__).joinpath("style.css").read_text()),
    )
    users, items = model._state.ids
    summary = (
        f"A model of {users.size:,} users and {items.size:,} items, fitted to "
        f"{model._state.data.user_counts.sum():,} interactions as {model.config.feedback} feedback."
    )
    body = element("body", element("h1", "coreals report"), element("p", summary), *content)
    return f"<!doctype html>\n{markup(element('html', head, body, lang='en'))}\n"


@entry_point()
def write_report(
    model: Model | Tuning,
    test: Any,
    path: str | os.PathLike[str],
    *,
    titles: Any = None,
    k: int = 10,
    relevant_from: float | None = None,
    diversity: float | None = None,
    exclude_seen: bool = True,
) -> Evaluation:
    """Evaluate a model, and write a web page on which people can look at it.

    The page is one file, and needs no network and no JavaScript. It shows three users' histories,
    so share it as you would share your data. As in :func:`evaluate`, the lists are the exact ones,
    even if the model has an index.

    Parameters
    ----------
    model : Model or Tuning
        For a :class:`Tuning`, the page is about its model, and shows the trials too.
    test, k, relevant_from, diversity, exclude_seen
        As in :func:`evaluate`.
    path : path
        The HTML file to write.
    titles : mapping, Series, table or path, optional
        As in :meth:`Model.recommend_frame`. Without a title, an item is shown by its id.

    Returns
    -------
    Evaluation
        As :func:`evaluate` gives it.

    Raises
    ------
    InputError
        As :func:`evaluate` does.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import coreals, tempfile
    >>> data = coreals.datasets.clicks(200, 100, 3000)
    >>> model = coreals.fit(data.train, feedback="implicit")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = coreals.write_report(model, data.test, f"{folder}/report.html")
    >>> result["ndcg"] == coreals.evaluate(model, data.test)["ndcg"]
    True
    """
    tuning = model if isinstance(model, Tuning) else None
    fitted = check.instance("model", tuning.model if tuning else model, Model)
    state = fitted._state
    known = Titles({}) if titles is None else Titles.of(titles, state.ids.items)
    with replacing(path) as stream:  # first, so that a wrong path costs no evaluation
        full = evaluate_in_full(state, test, k, relevant_from, diversity, True, exclude_seen)
        content = [
            *sections.metrics(full, relevant_from),
            *sections.breakdowns(fitted, full),
            *users(state, full, known),
            *sections.terms(fitted),
            *(sections.trials(tuning) if tuning and tuning.trials else []),
            *sections.learning_curve(fitted),
            *sections.settings(fitted),
        ]
        stream.write(_page(fitted, content).encode(errors="backslashreplace"))
    return full.evaluation
