"""Where a command's tables and figures go."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from .._base.files import replacing
from .._base.tables import FORMATS, Columns, Row, as_columns, column_names, write_file, write_text
from .command import Decorator, NewFile


def table_flags(*flags: str, folder: bool = False) -> Decorator:
    """Return a decorator that gives a command the parameters ``table`` and ``form``."""

    def decorate(function: Any) -> Any:
        text = "By default a table, or what the file's name ends in."
        function = click.option("--format", "form", type=click.Choice(FORMATS), help=text)(function)
        text = "Write the table to a file."
        return click.option(*flags, "table", type=NewFile(folder), help=text)(function)

    return decorate


@dataclass(frozen=True)
class TableOutput:
    path: Path | None  # None for the standard output
    form: str

    @classmethod
    def of(cls, path: Path | None, form: str | None) -> "TableOutput":
        if path is None:
            if form == "parquet":
                raise click.UsageError("Parquet is not text: name a file for it")
            return cls(None, form or "table")
        by_ending = {".csv": "csv", ".json": "json", ".parquet": "parquet", ".txt": "table"}
        form = form or by_ending.get(path.suffix.lower())
        if form is None:
            raise click.UsageError(f"cannot tell a format from the name {path.name}; pass --format")
        return cls(path, form)

    def write(self, names: Sequence[str], batches: Iterable[Columns]) -> None:
        if self.path is None:
            write_text(sys.stdout, self.form, names, batches)
        else:
            write_file(self.path, self.form, names, batches)

    def report(self, rows: Sequence[Row], summary: object) -> None:
        """Print the summary unless a program reads stdout, and write the rows if asked for."""
        is_for_people = self.path is None and self.form == "table"
        if self.path is not None or is_for_people:
            click.echo(summary)
        if not is_for_people:
            self.write(column_names(rows), [as_columns(rows)])


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower() or "png")
