"""The options that several commands share."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click

from .._base.checks import import_extra
from .._base.files import replacing
from .._base.tables import FORMATS, Row, column_names, write_file, write_text
from .._config import METHODS, SELECTIONS
from .._data.files import read_ratings
from .._data.ratings import Ratings
from .._data.repeats import DUPLICATES
from .._data.scan import Scan, scan_ratings

Decorator = Callable[[Any], Any]
EXISTING = click.Path(exists=True, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class NewFile(click.Path):
    """Checked before the work, so that a mistyped folder does not cost a fit."""

    def __init__(self, folder: bool = False) -> None:
        super().__init__(dir_okay=folder, writable=True, path_type=Path)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = Path(value)
        if not path.parent.is_dir():
            self.fail(f"there is no folder {path.parent}", param, ctx)
        return super().convert(value, param, ctx)


def auto_or_number(text: str) -> str | float:
    return text if text == "auto" else float(text)


def list_of(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        return [convert(part.strip()) for part in text.split(",")]

    return values


def column(text: str) -> str | int | bool:
    """A position from 0, a name, or "none"."""
    return False if text == "none" else int(text) if text.isdecimal() else text


def _one_of(names: Iterable[str]) -> Any:
    return click.Choice(list(names))


def _group(specs: dict[str, tuple[Any, str]], without: Sequence[str] = ()) -> Decorator:
    """Options that default to None, so that the library's defaults are the only ones."""

    def decorate(command: Any) -> Any:
        for name, (kind, text) in reversed(specs.items()):
            flag = "--" + name.replace("_", "-")
            if name in without:
                continue
            if kind is bool:
                option = click.option(f"{flag}/--no-{flag[2:]}", default=None, help=text)
            else:
                shown = {column: "COLUMN", auto_or_number: "NUMBER"}.get(kind)
                option = click.option(flag, type=kind, metavar=shown, help=text)
            command = option(command)
        return command

    return decorate


_READING: dict[str, tuple[Any, str]] = {
    "user": (column, "The column of users: a name, or a position from 0."),
    "item": (column, "The column of items."),
    "value": (column, "The column of ratings or counts, or 'none'."),
    "time": (column, "The column of times, or 'none'."),
    "weight": (column, "The column of weights."),
    "duplicates": (_one_of(DUPLICATES), "What a repeated (user, item) pair means."),
    "sep": (str, "The separator; 'tab' and 'space' name those."),
    "header": (bool, "Whether the first row names the columns."),
    "encoding": (str, "The file's encoding."),
    "decimal": (_one_of((".", ",")), "The decimal mark."),
    "dayfirst": (bool, "Whether 01/02/2024 is in February."),
    "layout": (_one_of(("long", "wide")), "A rating a row, or users by items."),
    "missing": (str, "What marks no rating in a wide table."),
    "skip_columns": (int, "How many of a wide table's first columns are not items."),
    "sheet": (str, "The sheet of a workbook."),
    "member": (str, "The file in a zip archive."),
    "max_bytes": (int, "The most to unpack."),
}
_FITTING: dict[str, tuple[Any, str]] = {
    "rank": (int, "The number of factors."),
    "method": (_one_of(METHODS), "The default, auto, reaches the optimum of exact ALS."),
    "rate": (float, "The share that a sketch or a sample keeps."),
    "sample_size": (int, "A fixed number to keep, in place of the rate."),
    "selection": (_one_of(SELECTIONS), "Where the core elements are the largest."),
    "reg": (auto_or_number, "The penalty; by default set from the data."),
    "reg_scaling": (_one_of(("count", "none", "frequency")), "What the penalty grows with."),
    "biases": (bool, "Fit a mean and biases."),
    "feedback": (_one_of(("explicit", "implicit")), "Ratings, or counts of clicks or plays."),
    "alpha": (auto_or_number, "Implicit confidence is 1 + alpha * f(count)."),
    "confidence": (_one_of(("log", "linear")), "That f."),
    "nonnegative": (bool, "Keep the factors at zero or above."),
    "max_iter": (int, "The most sweeps."),
    "tol": (float, "Stop when a sweep lowers the objective by less than this share."),
    "init": (str, "'auto', 'uniform', or a model file to start from."),
    "backend": (str, "'cython', 'jax', 'dask', or an installed one."),
    "dtype": (_one_of(("float32", "float64")), "The working precision."),
    "n_threads": (int, "By default, all that are allowed."),
    "n_partitions": (int, "With dask, the blocks of users and of items."),
    "random_state": (int, "The seed."),
    "progress": (bool, "Show a bar; by default, on a terminal."),
}
OPTION_NAMES = (*_READING, *_FITTING)
reading = _group(_READING)


def fitting(*without: str) -> Decorator:
    return _group(_FITTING, without)


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def fit_options(options: dict[str, Any]) -> dict[str, Any]:
    chosen = {name: value for name, value in given(options).items() if name in _FITTING}
    if chosen.get("init", "auto") not in ("auto", "uniform"):
        from .._model.model import load

        chosen["init"] = load(chosen["init"])
    return chosen


def read(path: Path, options: dict[str, Any], implicit: bool = False) -> Ratings:
    chosen = {name: value for name, value in given(options).items() if name in _READING}
    if implicit or options.get("feedback") == "implicit":
        chosen.setdefault("duplicates", "sum")
    return read_ratings(path, **chosen)


def scan(path: Path, options: dict[str, Any]) -> Scan:
    """For the workers to read."""
    columns = {name: options.get(name) for name in ("user", "item", "value", "weight")}
    others = set(given(options)).intersection(_READING) - {*columns, "duplicates"}
    refuse_unused(sorted(others), "with Parquet files that Dask workers read")
    return scan_ratings(path, **columns)


scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="With dask, a running cluster's; by default one is started.",
)


def cluster(address: str | None, backend: str | None) -> AbstractContextManager[object]:
    if address is None:
        return nullcontext()
    if backend != "dask":
        refuse_unused(["scheduler"], "without --backend dask")
    return import_extra("distributed", "dask").Client(address, timeout=15)


def refuse_unused(names: Iterable[str], reason: str) -> None:
    for name in names:
        raise click.UsageError(f"--{name.replace('_', '-')} has no use {reason}")


def refuse_to_overwrite(output: Path | None, *inputs: Path | None) -> None:
    if output and output.exists() and any(each and output.samefile(each) for each in inputs):
        raise click.UsageError(f"the output {output} is one of the inputs")


def table_output(*flags: str, folder: bool = False) -> Decorator:
    def decorate(command: Any) -> Any:
        text = "By default a table, or what the file's name ends in."
        command = click.option("--format", "form", type=_one_of(FORMATS), help=text)(command)
        return click.option(
            *flags, "table", type=NewFile(folder), help="Write the table to a file."
        )(command)

    return decorate


def table_format(table: Path | None, form: str | None) -> str:
    if table is None:
        if form == "parquet":
            raise click.UsageError("Parquet is not text: name a file for it")
        return form or "table"
    ending = table.suffix.lower()[1:]
    if form is None and ending not in (*FORMATS[1:], "txt"):
        raise click.UsageError(f"cannot tell a format from the name {table.name}; pass --format")
    return form or ("table" if ending == "txt" else ending)


def emit(
    table: Path | None, form: str, names: Sequence[str], batches: Iterable[Sequence[Row]]
) -> None:
    if table is None:
        write_text(sys.stdout, form, names, batches)
    else:
        write_file(table, form, names, batches)


def report(table: Path | None, form: str, rows: Sequence[Row], summary: object) -> None:
    """The summary is for people, so it is printed unless a program reads the standard output."""
    if table is not None or form == "table":
        click.echo(summary)
    if table is not None or form != "table":
        emit(table, form, column_names(rows), [rows])


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower() or "png")
