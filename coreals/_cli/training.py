"""The commands that fit: fit, evaluate and tune."""

import time
from pathlib import Path
from typing import Any

import click

import coreals

from .._base.checks import import_extra
from .._data.scan import is_parquet
from .._evaluation.evaluate import ERRORS, RANKING
from .._evaluation.split import SPLITS
from . import options as shared
from .options import EXISTING, EXISTING_FILE, NewFile, given

_k = click.option("-k", "k", type=int, help="The length of the lists; by default 10.")
_relevant = click.option("--relevant-from", type=float, help="The least rating worth recommending.")
_validation = click.option("--validation", type=EXISTING, help="A file of held-out ratings.")


@click.command()
@click.argument("ratings", type=EXISTING)
@click.option("-o", "--output", type=NewFile(), required=True, help="The model file to write.")
@_validation
@click.option("--patience", type=int, help="Stop this many sweeps after the best on validation.")
@click.option("--plot", type=NewFile(), help="Draw the learning curve in this file.")
@click.option("--checkpoint", type=NewFile(), help="Keep the progress here, and resume from it.")
@click.option("--checkpoint-every", type=int, help="The sweeps between writes; by default 1.")
@click.option("--keep-seen/--no-keep-seen", default=None, help="Keep the ratings in the model.")
@shared.scheduler
@shared.fitting()
@shared.reading
def fit(
    ratings: Path,
    output: Path,
    validation: Path | None,
    plot: Path | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Fit a model to a file or folder of RATINGS, and save it."""
    own = {
        name: options[name] for name in ("patience", "checkpoint", "checkpoint_every", "keep_seen")
    }
    written = [path.resolve() for path in (output, plot, own["checkpoint"]) if path]
    if len(set(written)) < len(written):
        raise click.UsageError("the model, the plot and the checkpoint must be different files")
    for path in written:
        shared.refuse_to_overwrite(path, ratings, validation)
    if plot:
        import_extra("matplotlib", "plot")
    data: coreals.Ratings | coreals.Scan
    if options["backend"] == "dask" and is_parquet(ratings):
        data, own["duplicates"] = shared.scan(ratings, options), options["duplicates"]
    else:
        data = shared.read(ratings, options)
    held_out, began = validation and shared.read(validation, options), time.perf_counter()
    with shared.cluster(scheduler, options["backend"]):
        model = coreals.fit(data, validation=held_out, **own, **shared.fit_options(options))
    seconds, best = time.perf_counter() - began, model.history[model.best_sweep - 1]
    model.save(output)
    counts = model._state.user_counts
    size = f"{len(counts):,} users, {len(model.item_ids):,} items, {counts.sum():,} ratings"
    click.echo(f"{size}, fitted as {model.config.feedback} feedback in {seconds:.2f} s")
    scores = {
        "training RMSE": None if model.config.implicit else best.rmse,
        "held-out RMSE": best.validation_rmse,
        "held-out NDCG@10": best.validation_ndcg,
    }
    figures = "".join(f", {name} {value:.4g}" for name, value in given(scores).items())
    click.echo(f"{len(model.history)} sweeps ({model.stop_reason}){figures}; saved to {output}")
    if plot:
        shared.save_figure(coreals.plot_learning_curve(model), plot)


@click.command()
@click.argument("ratings", type=EXISTING)
@click.option("--model", type=EXISTING_FILE, help="Score this model, with RATINGS as the test.")
@click.option("--split", type=click.Choice(SPLITS), help="What to hold out; by default random.")
@click.option("--test-size", type=float, help="The share to hold out; by default 0.2.")
@click.option("--folds", type=int, help="Cross-validate instead of splitting once.")
@_k
@_relevant
@shared.table_output("-o", "--output")
@shared.fitting()
@shared.reading
def evaluate(
    ratings: Path,
    model: Path | None,
    split: str | None,
    test_size: float | None,
    folds: int | None,
    k: int | None,
    relevant_from: float | None,
    table: Path | None,
    form: str | None,
    **options: Any,
) -> None:
    """Score a model on held-out ratings, beside two baselines.

    Without --model, it splits RATINGS, fits one part and scores the other.
    """
    shared.refuse_to_overwrite(table, ratings, model)
    form, fitting = shared.table_format(table, form), shared.fit_options(options)
    scoring = given({"k": k, "relevant_from": relevant_from})
    splitting = given({"split": split, "test_size": test_size})
    result: Any
    if model is not None:
        shared.refuse_unused(fitting | splitting | given({"folds": folds}), "with --model")
        fitted = coreals.load(model)
        result = coreals.evaluate(
            fitted, shared.read(ratings, options, fitted.config.implicit), **scoring
        )
    elif folds is not None:
        shared.refuse_unused(splitting, "with --folds")
        result = coreals.cross_validate(
            shared.read(ratings, options), folds=folds, **scoring, **fitting
        )
    else:
        seed = fitting.get("random_state", 0)
        train, test = coreals.split(
            shared.read(ratings, options), split or "random", test_size=test_size, random_state=seed
        )
        result = coreals.evaluate(coreals.fit(train, **fitting), test, **scoring)
    shared.report(table, form, result.rows(), result)


_numbers = {"type": shared.list_of(shared.auto_or_number), "metavar": "LIST"}


@click.command()
@click.argument("ratings", type=EXISTING)
@click.option("-o", "--output", type=NewFile(), help="Save the best model, fitted to all ratings.")
@click.option("--rank", "ranks", type=shared.list_of(int), metavar="LIST", help="As in 16,32,64.")
@click.option("--reg", "regs", help="By default 'auto' and values around it.", **_numbers)  # type: ignore[arg-type]
@click.option("--alpha", "alphas", help="The same, for implicit feedback.", **_numbers)  # type: ignore[arg-type]
@click.option("--metric", type=click.Choice(ERRORS + RANKING), help="By default rmse, or ndcg.")
@_validation
@_k
@_relevant
@shared.table_output("--trials")
@shared.fitting("rank", "reg", "alpha")
@shared.reading
def tune(
    ratings: Path,
    output: Path | None,
    ranks: Any,
    regs: Any,
    alphas: Any,
    validation: Path | None,
    table: Path | None,
    form: str | None,
    **options: Any,
) -> None:
    """Search for the best rank and penalty for RATINGS."""
    for written in (output, table):
        shared.refuse_to_overwrite(written, ratings, validation)
    form = shared.table_format(table, form)
    scoring = given({name: options[name] for name in ("metric", "k", "relevant_from")})
    data, held_out = shared.read(ratings, options), validation and shared.read(validation, options)
    result = coreals.tune(
        data,
        ranks,
        reg=regs,
        alpha=alphas,
        validation=held_out,
        **scoring,
        **shared.fit_options(options),
    )
    if output:
        result.model.save(output)
    flags = " ".join(f"--{name} {value}" for name, value in result.best.items())
    trials = result.trials
    if form == "parquet":  # a column cannot hold both numbers and "auto"
        trials = [
            t | {name: str(t[name]) for name in ("reg", "alpha") if name in t} for t in trials
        ]
    shared.report(table, form, trials, f"{result}\n\nBest: {flags}")
