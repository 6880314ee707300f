"""The commands about the paper: diagnose, restore and reproduce."""

from pathlib import Path
from typing import Any

import click

import coreals

from .. import _images
from .._base.checks import import_extra
from .._experiments.common import SCALES
from .._experiments.runner import EXPERIMENTS
from . import options as shared
from .options import EXISTING, EXISTING_FILE, NewFile, given


@click.command()
@click.argument("ratings", type=EXISTING)
@click.option("--model", type=EXISTING_FILE, help="A model of RATINGS; by default one is fitted.")
@click.option("--rate", "studied", type=float, help="The rate to study; by default 0.15.")
@click.option("--eps", type=float, help="The excess residual that is tolerated; by default 0.1.")
@click.option("--share", type=float, help="The share of rows to keep within it; by default 0.9.")
@click.option("--max-rows", type=int, help="The rows to study on each side; by default 400.")
@click.option("--plot", type=NewFile(), help="Draw the figure in this file.")
@shared.table_output("-o", "--output")
@shared.fitting(
    "rate", "sample_size", "selection", "method", "feedback", "alpha", "confidence", "nonnegative"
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
        shared.refuse_to_overwrite(written, ratings, model)
    form, fitting = shared.table_format(table, form), shared.fit_options(options)
    common = ("random_state", "progress")
    if model is not None:
        shared.refuse_unused([name for name in fitting if name not in common], "with --model")
    import_extra("jax", "jax")
    if plot:
        import_extra("matplotlib", "plot")
    data = shared.read(ratings, options)
    fitted = coreals.fit(data, **fitting) if model is None else coreals.load(model)
    chosen = given({name: options[name] for name in ("eps", "share", "max_rows", *common)})
    result = coreals.diagnose(data, fitted, rate=studied, **chosen)
    rows = result.rows()
    if form == "parquet" and fitted.user_ids.dtype != fitted.item_ids.dtype:
        rows = [row | {"id": str(row["id"])} for row in rows]
    shared.report(table, form, rows, result)
    if plot:
        shared.save_figure(result.plot(), plot)


@click.command()
@click.argument("image", type=EXISTING_FILE)
@click.argument("mask", type=EXISTING_FILE)
@click.option("-o", "--output", type=NewFile(), required=True, help="The image to write.")
@click.option(
    "--invert", is_flag=True, help="The mask is black, not white, where pixels are missing."
)
@shared.fitting("feedback", "alpha", "confidence")
def restore(image: Path, mask: Path, output: Path, invert: bool, **options: Any) -> None:
    """Fill in the pixels of IMAGE that are white in MASK."""
    shared.refuse_to_overwrite(output, image, mask)
    fitting = shared.fit_options(options)
    filled = _images.restore(image, mask, output, invert, fitting.pop("rank", None), **fitting)
    click.echo(f"Filled {filled:,} pixels; saved to {output}")


@click.command(epilog=f"The experiments are {', '.join(EXPERIMENTS)}.")
@click.argument("experiments", nargs=-1)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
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
        shared.refuse_unused(given(options), "without --ratings")
    data = ratings and shared.read(ratings, options)
    for path in coreals.reproduce(
        output, experiments, scale=scale, replications=replications, ratings=data, progress=progress
    ):
        click.echo(path)
