"""The entry point. A user's mistake gives one line and a non-zero exit."""

import importlib
import io
import os
import re
import sys
import warnings
from collections import UserDict
from collections.abc import Sequence
from typing import Any

import click

from .._base.tables import printable
from .._base.version import __version__

_MISTAKES = (ValueError, OSError, MemoryError, ImportError, FloatingPointError)
#: The module of each command, and the first line of its help.
_SUMMARIES = {
    "diagnose": (
        "research",
        "Compute the paper's bounds on RATINGS, and find how low the rate can go.",
    ),
    "evaluate": ("training", "Score a model on held-out ratings, beside simple baselines."),
    "export": ("catalogue", "Write the ids and vectors of a saved MODEL, for a vector database."),
    "fit": ("training", "Fit a model to a file or folder of RATINGS, and save it."),
    "index": ("catalogue", "Build an index of a saved MODEL, for quick lists from many items."),
    "info": ("info", "Show the backends, instruction set, BLAS and threads in use."),
    "recommend": (
        "serving",
        "List the best items of a saved MODEL for some users, for all, or for a new one.",
    ),
    "reproduce": (
        "research",
        "Run the paper's EXPERIMENTS, by default all. Run it again to resume.",
    ),
    "restore": ("research", "Fill in the pixels of IMAGE that are white in MASK."),
    "tune": ("training", "Search for the best settings for RATINGS."),
}


class _Commands(UserDict[str, Any]):
    """It imports a command only when it is wanted, so that the list of them needs no SciPy."""

    def __getitem__(self, name: str) -> Any:
        module, _ = self.data[name]
        return getattr(importlib.import_module(f".{module}", __package__), name)


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _SUMMARIES.items()])


@click.group(
    cls=_Group,
    commands=_Commands(_SUMMARIES),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="coreals")
def cli() -> None:
    """Matrix factorization by alternating least squares."""


def _say(kind: str, message: object) -> None:
    line = printable(re.sub(r"\s*\n\s*", " ", str(message)))
    click.echo(f"coreals: {kind}: {line}", err=True)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _prepare_output() -> None:
    """Write the same bytes to a pipe or a file on any platform, and never fail on an id.

    Windows would use its code page, and turn the line ends of a CSV table into empty rows.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if not stream.isatty():
                stream.reconfigure(encoding="utf-8", newline="\n")
            stream.reconfigure(errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    _prepare_output()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", UserWarning)
        try:
            # On Windows, Click would expand ~, variables and wildcards in ids and separators too.
            cli.main(arguments, "coreals", standalone_mode=False, windows_expand_args=False)
            sys.stdout.flush()
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
            return 2
        except click.ClickException as error:
            _say("error", error.format_message())
            return 2
        except click.Abort:
            _say("error", "interrupted")
            return 130
        except BrokenPipeError:  # as with `| head`; the interpreter's last flush must not fail too
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except _MISTAKES as error:
            _say("error", error)
            return 1
    return 0
