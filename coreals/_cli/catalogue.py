"""The commands for large catalogues."""

from pathlib import Path

import click

from .._model.model import load
from .command import EXISTING_FILE, FOLDER, NewFile, command, given, refuse_to_overwrite


@command()
@click.argument("path", metavar="MODEL", type=EXISTING_FILE)
@click.option("-o", "--output", type=NewFile(), required=True, help="The file to write.")
@click.option("--recall", type=float, help="The share of exact lists to find; by default 0.98.")
def index(path: Path, output: Path, recall: float | None) -> None:
    """Build an index of a saved MODEL, for quick lists from many items."""
    refuse_to_overwrite(output, path)
    built = load(path, mmap=True).build_index(**given({"recall": recall}))
    built.save(output)
    click.echo(f"{built}; saved to {output}")


@command()
@click.argument("path", metavar="MODEL", type=EXISTING_FILE)
@click.option(
    "-o",
    "--output",
    type=FOLDER,
    required=True,
    help="The folder for users.parquet and items.parquet.",
)
def export(path: Path, output: Path) -> None:
    """Write the ids and vectors of a saved MODEL, for a vector database."""
    vectors = load(path, mmap=True).export_vectors()
    vectors.to_parquet(output)
    n_users, n_items, width = len(vectors.users), *vectors.items.shape
    click.echo(f"{n_users:,} users and {n_items:,} items, of {width} numbers; saved in {output}")
