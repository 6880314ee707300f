"""The recommend command."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

import coreals

from .._base.advice import warn
from .._base.checks import integer
from .._base.progress import Bar, wants_progress
from .._base.tables import Row
from .._data.files.titles import read_titles
from .._data.id_types import id_array
from .._data.ids import IdIndex
from . import options as shared
from .options import EXISTING_FILE

_BATCH = 200_000  # rows of output at a time


def _ids(index: IdIndex, texts: tuple[str, ...]) -> Any:
    return index.respell(id_array(texts)) if texts else None


def _history(model: coreals.Model, texts: tuple[str, ...]) -> dict[Any, float]:
    history: dict[Any, float] = {}
    for text in texts:
        name, equals, value = text.rpartition("=")
        if not equals and model.config.implicit:
            name, value = text, "1"
        try:
            item, number = _ids(model._items, (name,)).tolist()[0], float(value if name else "")
        except ValueError:
            raise click.UsageError(f"--rated must be ITEM=RATING; got {text!r}") from None
        if item in history and not model.config.implicit:
            raise click.UsageError(f"--rated names the item {name!r} twice")
        history[item] = history.get(item, 0) + number
    return history


def _lists(
    model: coreals.Model, users: Any, n: int, progress: bool, **options: Any
) -> Iterator[list[Row]]:
    height = max(1, _BATCH // min(n, len(model.item_ids)))
    firsts = range(0, len(users), height)
    with Bar(progress and len(firsts) > 1, len(firsts), "recommend", "batch") as bar:
        for first in firsts:
            table = model.recommend_many(users[first : first + height], n, **options)
            yield [
                dict(zip(table.dtype.names or (), record, strict=True)) for record in table.tolist()
            ]
            bar.advance()


@click.command()
@click.argument("path", metavar="MODEL", type=EXISTING_FILE)
@click.option("--user", "users", multiple=True, help="A user's id. May be repeated.")
@click.option("--all", "everyone", is_flag=True, help="All users.")
@click.option(
    "--rated", multiple=True, metavar="ITEM=RATING", help="A new user's history, by item."
)
@click.option("-n", "n", type=int, default=10, show_default=True, help="The length of a list.")
@click.option("--titles", type=EXISTING_FILE, help="A file of item ids and titles.")
@click.option("--encoding", help="The encoding of that file.")
@click.option("--include", multiple=True, help="Consider only these items. May be repeated.")
@click.option("--exclude", multiple=True, help="Leave out these items. May be repeated.")
@click.option(
    "--exclude-seen/--no-exclude-seen", default=True, help="Leave out what the user rated."
)
@click.option(
    "--unknown",
    type=click.Choice(["error", "fallback", "skip"]),
    default="error",
    help="'fallback' gives an unknown user the cold-start list; 'skip' drops an unknown item.",
)
@click.option(
    "--progress/--no-progress", default=None, help="Show a bar; by default, on a terminal."
)
@click.option(
    "--backend", type=click.Choice(["dask"]), help="Have workers write --all to a folder."
)
@click.option("--ratings", type=shared.EXISTING, help="With dask, Parquet files of what was seen.")
@shared.scheduler
@shared.table_output("-o", "--output", folder=True)
def recommend(
    path: Path,
    users: tuple[str, ...],
    everyone: bool,
    rated: tuple[str, ...],
    n: int,
    titles: Path | None,
    encoding: str | None,
    table: Path | None,
    form: str | None,
    progress: bool | None,
    backend: str | None,
    ratings: Path | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """List the best items of a saved MODEL for some users, for all, or for a new one."""
    if bool(users) + everyone + bool(rated) != 1:
        raise click.UsageError("pass one of --user, --all and --rated")
    if encoding and not titles:
        shared.refuse_unused(["encoding"], "without --titles")
    shared.refuse_to_overwrite(table, path, titles)
    n, model = integer("n", n, 1), coreals.load(path, mmap=True)
    options |= {name: _ids(model._items, options[name]) for name in ("include", "exclude")}
    if backend:
        if not (everyone and table) or form not in (None, "parquet"):
            raise click.UsageError("--backend dask writes Parquet for --all to the folder in -o")
        unknown = options.pop("unknown") != "error" or None
        shared.refuse_unused(shared.given({"titles": titles, "unknown": unknown}), "with dask")
        with shared.cluster(scheduler, backend):
            files = coreals.recommend_to_parquet(
                model, table, n, ratings=ratings, progress=progress, **options
            )
        click.echo(
            f"wrote the lists of {len(model.user_ids):,} users to {len(files)} files in {table}"
        )
        return
    unused = shared.given({"ratings": ratings, "scheduler": scheduler})
    shared.refuse_unused(unused, "without --backend dask")
    form = shared.table_format(table, form)
    names, labels = (
        ["user", "rank", "item", "score"],
        read_titles(titles, encoding) if titles else None,
    )
    if labels is not None and not any(str(item) in labels for item in model.item_ids.tolist()):
        warn(f"{titles} has a title for none of the items; {model._items}")

    batches: Iterator[list[Row]]
    if rated:
        items, scores = model.recommend_for(_history(model, rated), n, **options)
        del names[0]
        records = zip(
            np.arange(1, len(items) + 1).tolist(), items.tolist(), scores.tolist(), strict=True
        )
        batches = iter([[dict(zip(names, record, strict=True)) for record in records]])
    else:
        chosen = model.user_ids if everyone else _ids(model._users, users)
        model.recommend_many(
            chosen[: 1 if everyone else None], 0, **options
        )  # a mistake, before any output
        batches = _lists(model, chosen, n, wants_progress(progress), **options)
    if labels is not None:
        names.append("title")
        batches = (
            [{**row, "title": labels.get(str(row["item"]))} for row in rows] for rows in batches
        )
    shared.emit(table, form, names, batches)
