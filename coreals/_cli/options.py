"""The flags for reading and for fitting, and what the library is given for them."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click

from .._api.arguments import FitArguments
from .._base.checks import import_extra
from .._data.convert import from_file
from .._data.options import CHOICES, READ_OPTIONS, ROLES, ReadOptions
from .._data.ratings import Ratings
from .._data.scan import Scan, scan_ratings
from .._model.model import load
from .._problem.config import FEATURE_ARGUMENTS, OPTIONS, SPELLINGS
from .._problem.decay import number_or_duration
from .._problem.options import auto_or_number
from .command import EXISTING_FILE, Decorator, expanded, given, refuse_unused

#: The flags that only ``coreals fit`` has, since the other commands do not return that fit.
ONLY_FOR_FIT = ("patience", "keep_seen", "checkpoint_every")
_FOR_SCANS = (*ROLES, "missing", "bad_rows")


def column(text: str) -> str | int | bool:
    """Return a position from 0, a name, or "none"."""
    if text == "none":
        return False
    return int(text) if text.isdecimal() else text


def list_of(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        return [convert(part.strip()) for part in text.split(",")]

    return values


_READING: dict[str, tuple[Any, str]] = {
    "user": (column, "The column of users: a name, or a position from 0."),
    "item": (column, "The column of items."),
    "value": (column, "The column of ratings or counts, or 'none'."),
    "time": (column, "The column of times, or 'none'."),
    "weight": (column, "The column of weights."),
    "duplicates": (CHOICES["duplicates"], "What a repeated (user, item) pair means."),
    "sep": (str, "The separator; 'tab' and 'space' name those."),
    "header": (bool, "Whether the first row names the columns."),
    "encoding": (str, "The file's encoding."),
    "decimal": (CHOICES["decimal"], "The decimal mark."),
    "dayfirst": (bool, "Whether 01/02/2024 is in February."),
    "layout": (CHOICES["layout"], "A rating a row, users by items, or a line for each user."),
    "missing": (str, "A value that marks no rating."),
    "skip_columns": (int, "How many of a wide table's first columns are not items."),
    "bad_rows": (CHOICES["bad_rows"], "Whether a row that cannot be read is left out."),
    "sheet": (str, "The sheet of a workbook."),
    "member": (str, "The file in a zip archive."),
    "max_bytes": (int, "The most to unpack."),
}


def _flag(name: str, parse: Any, text: str) -> Decorator:
    flag = name.replace("_", "-")
    if parse is bool:
        return click.option(f"--{flag}/--no-{flag}", default=None, help=text)
    if isinstance(parse, Collection):
        return click.option(f"--{flag}", type=click.Choice(list(parse)), help=text)
    metavar = {column: "COLUMN", auto_or_number: "NUMBER", number_or_duration: "DURATION"}.get(
        parse
    )
    others = [f"--{other}" for other, option in SPELLINGS.items() if option == name]
    return click.option(f"--{flag}", *others, type=parse, metavar=metavar, help=text)


def _flags(specs: Mapping[str, tuple[Any, str]]) -> Decorator:
    def decorate(function: Any) -> Any:
        for name, (parse, text) in reversed(list(specs.items())):
            function = _flag(name, parse, text)(function)
        return function

    return decorate


reading = _flags(_READING)


def named_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} is not of the form COLUMN=VALUE")
    return name, value


def fitting(*without: str) -> Decorator:
    return _flags(
        {name: (each.parse, each.help) for name, each in OPTIONS.items() if name not in without}
    )


def features(function: Any) -> Any:
    function = click.option(
        "--feature-types",
        type=list_of(named_value),
        metavar="LIST",
        help="The types of some columns of features, as in title=ignore,year=category.",
    )(function)
    for kind in ("item", "user"):
        text = f"A file of features, with a row for each {kind}."
        function = click.option(f"--{kind}-features", type=EXISTING_FILE, help=text)(function)
    return function


def files_of_features(options: dict[str, Any]) -> list[Path | None]:
    return [options["user_features"], options["item_features"]]


def fit_options(options: dict[str, Any]) -> dict[str, Any]:
    chosen = {
        name: value
        for name, value in given(options).items()
        if name in (*OPTIONS, *FEATURE_ARGUMENTS)
    }
    if "feature_types" in chosen:
        chosen["feature_types"] = dict(chosen["feature_types"])
    if chosen.get("init", "auto") not in ("auto", "uniform"):
        chosen["init"] = load(expanded(chosen["init"]))
    return chosen


def read(path: Path, options: dict[str, Any], feedback: str | None) -> Ratings:
    """Return the ratings of a file. ``feedback`` is None where the data is to decide it."""
    chosen = {name: options[name] for name in READ_OPTIONS}
    return from_file(path, ReadOptions(**chosen), feedback)


def read_for_fit(
    path: Path, options: dict[str, Any], fitting: dict[str, Any]
) -> tuple[Ratings, str]:
    """Return the ratings and their feedback. A bad option is refused before the file is read."""
    arguments = FitArguments(fitting | {"weights": options["weight"]})
    ratings = read(path, options, arguments.known_feedback)
    return ratings, arguments.feedback_of(ratings)


def scan(path: Path, options: dict[str, Any]) -> Scan:
    """Return a scan of the file or folder, for the workers to read."""
    others = set(given(options)).intersection(READ_OPTIONS) - {*_FOR_SCANS, "duplicates"}
    refuse_unused(sorted(others), "with Parquet files that Dask workers read")
    return scan_ratings(path, **{name: options[name] for name in _FOR_SCANS})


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
