"""The entry point. A user's mistake gives one line and a non-zero exit."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from .._api.info import show_config
from .._base.tables import printable
from .._base.version import __version__
from . import catalogue, research, serving, training

_MISTAKES = (ValueError, OSError, MemoryError, ImportError, FloatingPointError)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="coreals")
def cli() -> None:
    """Matrix factorization by alternating least squares."""


@cli.command()
def info() -> None:
    """Show the backends, instruction set, BLAS and threads in use."""
    show_config()


for _command in (
    training.fit,
    serving.recommend,
    training.evaluate,
    training.tune,
    catalogue.index,
    catalogue.export,
    research.diagnose,
    research.restore,
    research.reproduce,
):
    cli.add_command(_command)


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
