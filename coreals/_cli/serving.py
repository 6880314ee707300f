"""The recommend command."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from .._api.lists_on_cluster import recommend_to_parquet
from .._base.advice import without
from .._base.checks import integer
from .._base.progress import Bar, wants_progress
from .._base.tables import Columns
from .._data.id_types import as_text
from .._data.ids import IdIndex
from .._data.titles import Titles
from .._model.model import Model, load
from . import options as shared
from .command import EXISTING, EXISTING_FILE, command, given, refuse_to_overwrite, refuse_unused
from .output import TableOutput, table_flags

_BATCH = 200_000  # rows of output at a time


def _ids(index: IdIndex, texts: tuple[str, ...]) -> Any:
    return index.respell(texts) if texts else None


def _history(model: Model, texts: tuple[str, ...]) -> Any:
    """Return it in the order given, with a row for each of them."""
    are_counts = model._state.loss.values_are_counts
    history: list[tuple[Any, float]] = []
    for text in texts:
        name, equals, value = text.rpartition("=")
        if not equals and are_counts:
            name, value = text, "1"
        try:
            number = float(value if name else "")
        except ValueError:
            raise click.UsageError(f"--rated must be ITEM=RATING; got {text!r}") from None
        item = model._state.ids.items.respell([name]).item(0)
        if not are_counts and item in dict(history):
            raise click.UsageError(f"--rated names the item {name!r} twice")
        history.append((item, number))
    return SimpleNamespace(items=lambda: history)  # a mapping whose keys may repeat


def _items_having(
    model: Model, features: tuple[tuple[str, str], ...], include: Any
) -> NDArray[Any]:
    """Return the ids of the items, among those included, that have all of these features."""
    items = model._state.ids.items
    positions = np.arange(items.size) if include is None else items.require(include)
    for column, value in features:
        positions = np.intersect1d(positions, items.find(model.items_with(column, value)))
    return items.ids[positions]


def _new_user_top_n(
    model: Model, rated: tuple[str, ...], n: int, filters: dict[str, Any]
) -> Columns:
    items, scores = model.recommend_for(_history(model, rated), n, **filters)
    return {"rank": np.arange(1, len(items) + 1), "item": items, "score": scores}


def _recommend_in_batches(
    model: Model, users: Any, n: int, progress: bool, filters: dict[str, Any]
) -> Iterator[Columns]:
    height = max(1, _BATCH // min(n, len(model.item_ids)))
    firsts = range(0, len(users), height)
    with Bar(progress and len(firsts) > 1, len(firsts), "recommend", "batch") as bar:
        for first in firsts:
            table = model.recommend_many(users[first : first + height], n, **filters)
            yield {name: table[name] for name in ("user", "rank", "item", "score")}
            bar.advance()


def _for_output(columns: Columns, titles: Titles | None, has_one_type: bool) -> Columns:
    """Return the columns with any titles, and with ids other than integers as text.

    With ``has_one_type``, the integers in a column of mixed ids become text too.
    """
    shown = dict(columns)
    if titles is not None:
        shown["title"] = titles.of_each(columns["item"].tolist())
    stays = str if has_one_type else int | str
    for name, column in columns.items():
        if column.dtype == object:
            shown[name] = [one if isinstance(one, stays) else as_text(one) for one in column]
    return shown


def _run_on_cluster(model: Model, folder: Path, scheduler: str | None, **options: Any) -> None:
    with shared.cluster(scheduler, "dask"), without(["user"]):  # here --user is not a column
        files = recommend_to_parquet(model, folder, **options)
    click.echo(
        f"wrote the lists of {len(model.user_ids):,} users to {len(files)} files in {folder}"
    )


@command()
@click.argument("path", metavar="MODEL", type=EXISTING_FILE)
@click.option("--user", "users", multiple=True, help="A user's id. May be repeated.")
@click.option("--all", "all_users", is_flag=True, help="All users.")
@click.option(
    "--rated", multiple=True, metavar="ITEM=RATING", help="A new user's history, oldest item first."
)
@click.option(
    "--feature",
    "features",
    type=shared.named_value,
    multiple=True,
    metavar="COLUMN=VALUE",
    help="A new user's feature. May be repeated.",
)
@click.option(
    "--having",
    type=shared.named_value,
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Consider only items with this feature. May be repeated.",
)
@click.option("-n", "n", type=int, default=10, show_default=True, help="The length of a list.")
@click.option("--titles", type=EXISTING_FILE, help="A file of item ids and titles.")
@click.option("--encoding", help="The encoding of that file.")
@click.option("--include", multiple=True, help="Consider only these items. May be repeated.")
@click.option("--exclude", multiple=True, help="Leave out these items. May be repeated.")
@click.option(
    "--exclude-seen/--no-exclude-seen", default=True, help="Leave out what the user rated."
)
@click.option("--diversity", type=float, help="From 0 to 1: how much to prefer unlike items.")
@click.option("--index", type=EXISTING_FILE, help="Search this index, and not all the items.")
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
@click.option("--ratings", type=EXISTING, help="With dask, Parquet files of what was seen.")
@shared.scheduler
@table_flags("-o", "--output", folder=True)
def recommend(
    path: Path,
    users: tuple[str, ...],
    all_users: bool,
    rated: tuple[str, ...],
    features: tuple[tuple[str, str], ...],
    having: tuple[tuple[str, str], ...],
    n: int,
    diversity: float | None,
    index: Path | None,
    titles: Path | None,
    encoding: str | None,
    table: Path | None,
    form: str | None,
    progress: bool | None,
    backend: str | None,
    ratings: Path | None,
    scheduler: str | None,
    **filters: Any,
) -> None:
    """List the best items of a saved MODEL for some users, for all, or for a new one."""
    if [bool(users), all_users, bool(rated or features)].count(True) != 1:
        raise click.UsageError("pass one of --user, --all and --rated")
    if encoding and not titles:
        refuse_unused(["encoding"], "without --titles")
    refuse_to_overwrite(table, path, titles, index)
    n = integer("n", n, 1)
    model = load(path, mmap=True)
    ids = model._state.ids
    filters.update({name: _ids(ids.items, filters[name]) for name in ("include", "exclude")})
    if having:
        filters["include"] = _items_having(model, having, filters["include"])

    if backend:
        if not (all_users and table) or form not in (None, "parquet"):
            raise click.UsageError("--backend dask writes Parquet for --all to the folder in -o")
        unknown = filters.pop("unknown")
        unused = {"titles": titles, "diversity": diversity, "index": index}
        refuse_unused(
            given(unused | {"unknown": None if unknown == "error" else unknown}), "with dask"
        )
        _run_on_cluster(model, table, scheduler, n=n, ratings=ratings, progress=progress, **filters)
        return
    refuse_unused(given({"ratings": ratings, "scheduler": scheduler}), "without --backend dask")
    output = TableOutput.of(table, form)
    model = model if index is None else model.with_index(index)
    filters |= given({"diversity": diversity})
    known_titles = None if titles is None else Titles.of(titles, ids.items, encoding)

    names = ["rank", "item", "score"] if titles is None else ["rank", "item", "score", "title"]
    if rated or features:
        filters["features"] = dict(features) or None
        batches = iter([_new_user_top_n(model, rated, n, filters)])
    else:
        names.insert(0, "user")
        chosen = model.user_ids if all_users else _ids(ids.users, users)
        # Lists of no items, so that a mistake is found before there is any output.
        model.recommend_many(chosen[:1] if all_users else chosen, 0, **filters)
        batches = _recommend_in_batches(model, chosen, n, wants_progress(progress), filters)
    has_one_type = output.form == "parquet"
    output.write(names, (_for_output(batch, known_titles, has_one_type) for batch in batches))
