"""What makes a function a command whose errors advise its own flags."""

import glob
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from .._base.advice import Call, within

Decorator = Callable[[Any], Any]


def expanded(text: str | os.PathLike[str]) -> Path:
    """Return the path that a POSIX shell would have passed. Those of Windows expand nothing."""
    path = Path(text)
    if os.name != "nt" or path.exists():
        return path
    pattern = os.path.expandvars(os.path.expanduser(path))
    matches = glob.glob(pattern)
    return Path(matches[0] if len(matches) == 1 else pattern)


class ShellPath(click.Path):
    def __init__(self, **checks: bool) -> None:
        super().__init__(path_type=Path, **checks)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(expanded(value), param, ctx)


EXISTING = ShellPath(exists=True)
EXISTING_FILE = ShellPath(exists=True, dir_okay=False)
FOLDER = ShellPath(file_okay=False)


class NewFile(ShellPath):
    """Checked before the work, so that a mistyped folder does not cost a fit."""

    def __init__(self, folder: bool = False) -> None:
        super().__init__(dir_okay=folder, writable=True)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = expanded(value)
        if not path.parent.is_dir():
            self.fail(f"there is no folder {path.parent}", param, ctx)
        return super().convert(path, param, ctx)


class Command(click.Command):
    """The flag ``--max-iter`` stands for the library's option ``max_iter``, and so on."""

    def invoke(self, ctx: click.Context) -> Any:
        flags = [
            max(param.opts, key=len) for param in self.params if isinstance(param, click.Option)
        ]
        options = {flag.lstrip("-").replace("-", "_"): flag for flag in flags}
        if "weight" in options:
            options["weights"] = options["weight"]
        with within((Call(f"coreals {self.name}", options, is_command=True),)):
            return super().invoke(ctx)


def command(**settings: Any) -> Decorator:
    return click.command(cls=Command, **settings)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Flags default to None, so that the library's defaults are the only ones."""
    return {name: value for name, value in options.items() if value is not None}


def refuse_unused(names: Iterable[str], reason: str) -> None:
    for name in names:
        raise click.UsageError(f"--{name.replace('_', '-')} has no use {reason}")


def refuse_to_overwrite(output: Path | None, *inputs: Path | None) -> None:
    if output and output.exists() and any(each and output.samefile(each) for each in inputs):
        raise click.UsageError(f"the output {output} is one of the inputs")
