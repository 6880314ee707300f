"""The commands about the paper: diagnose, restore and reproduce."""

from pathlib import Path
from typing import Any

import click

from .._api.fit import fit
from .._api.images import restore as restore_image
from .._base.checks import import_extra
from .._data.id_types import as_text
from .._model.model import load
from .._research.diagnostics.diagnose import diagnose as diagnose_model
from .._research.experiments.common import SCALES
from .._research.experiments.runner import EXPERIMENTS
from .._research.experiments.runner import reproduce as run_experiments
from . import options as shared
from .command import (
    EXISTING,
    EXISTING_FILE,
    FOLDER,
    NewFile,
    command,
    given,
    refuse_to_overwrite,
    refuse_unused,
)
from .output import TableOutput, save_figure, table_flags

_ONLY_IMPLICIT = ("feedback", "alpha", "confidence", "neighbour_discount")


@command()
@click.argument("ratings", type=EXISTING)
@click.option("--model", type=EXISTING_FILE, help="A model of RATINGS; by default one is fitted.")
@click.option("--rate", "studied", type=float, help="The rate to study; by default 0.15.")
@click.option("--eps", type=float, help="The excess residual that is tolerated; by default 0.1.")
@click.option("--share", type=float, help="The share of rows to keep within it; by default 0.9.")
@click.option("--max-rows", type=int, help="The rows to study on each side; by default 400.")
@click.option("--plot", type=NewFile(), help="Draw the figure in this file.")
@table_flags("-o", "--output")
@shared.fitting(
    "rate",
    "sample_size",
    "selection",
    "method",
    "nonnegative",
    *_ONLY_IMPLICIT,
    *shared.ONLY_FOR_FIT,
)
@shared.reading
def diagnose(
    ratings: Path,
    model: Path | None,
    studied: float | None,
    plot: Path | None,
    table: Path | None,
    form: str | None,
    **options: Any,
) -> None:
    """Compute the paper's bounds on RATINGS, and find how low the rate can go."""
    for written in (table, plot):
        refuse_to_overwrite(written, ratings, model)
    output = TableOutput.of(table, form)
    fitting = shared.fit_options(options)
    common = ("random_state", "progress")
    if model is not None:
        refuse_unused([name for name in fitting if name not in common], "with --model")
    import_extra("jax", "jax")
    if plot:
        import_extra("matplotlib", "plot")
    data = shared.read(ratings, options, "explicit")
    fitted = fit(data, feedback="explicit", **fitting) if model is None else load(model)
    chosen = given({name: options[name] for name in ("eps", "share", "max_rows", *common)})
    result = diagnose_model(data, fitted, rate=studied, **chosen)
    rows = result.rows()
    types = {type(row["id"]) for row in rows}
    if not types <= {int, str} or (output.form == "parquet" and len(types) > 1):
        rows = [row | {"id": as_text(row["id"])} for row in rows]
    output.report(rows, result)
    if plot:
        save_figure(result.plot(), plot)


@command()
@click.argument("image", type=EXISTING_FILE)
@click.argument("mask", type=EXISTING_FILE)
@click.option("-o", "--output", type=NewFile(), required=True, help="The image to write.")
@click.option(
    "--invert", is_flag=True, help="The mask is black, not white, where pixels are missing."
)
@shared.fitting(*_ONLY_IMPLICIT, *shared.ONLY_FOR_FIT)
def restore(image: Path, mask: Path, output: Path, invert: bool, **options: Any) -> None:
    """Fill in the pixels of IMAGE that are white in MASK."""
    refuse_to_overwrite(output, image, mask)
    fitting = shared.fit_options(options)
    filled = restore_image(image, mask, output, invert, fitting.pop("rank", None), **fitting)
    click.echo(f"Filled {filled:,} pixels; saved to {output}")


@command(epilog=f"The experiments are {', '.join(EXPERIMENTS)}.")
@click.argument("experiments", nargs=-1)
@click.option(
    "-o",
    "--output",
    type=FOLDER,
    default="results",
    show_default=True,
    help="The folder to write to.",
)
@click.option(
    "--scale",
    type=click.Choice(list(SCALES)),
    default="quick",
    show_default=True,
    help="Minutes, or a day.",
)
@click.option("--replications", type=int, help="By default 1, or 100 at the paper's scale.")
@click.option("--ratings", type=EXISTING, help="Real ratings; without them a simulation stands in.")
@click.option(
    "--progress/--no-progress", default=None, help="Show bars; by default, on a terminal."
)
@shared.reading
def reproduce(
    experiments: tuple[str, ...],
    output: Path,
    scale: str,
    replications: int | None,
    ratings: Path | None,
    progress: bool | None,
    **options: Any,
) -> None:
    """Run the paper's EXPERIMENTS, by default all. Run it again to resume."""
    if ratings is None:
        refuse_unused(given(options), "without --ratings")
    data = None if ratings is None else shared.read(ratings, options, "explicit")
    for path in run_experiments(
        output, experiments, scale=scale, replications=replications, ratings=data, progress=progress
    ):
        click.echo(path)
