"""The command info."""

import click

from .._api.info import show_config


@click.command()
def info() -> None:
    """Show the backends, instruction set, BLAS and threads in use."""
    show_config()
