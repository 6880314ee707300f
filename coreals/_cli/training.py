"""The commands that fit: fit, evaluate and tune."""

import shlex
import time
from pathlib import Path
from typing import Any

import click

from .._api.cross_validation import cross_validate
from .._api.fit import fit as fit_model
from .._api.plots import plot_learning_curve
from .._api.report.writing import write_report
from .._api.search.grid import learns_its_penalty
from .._api.tune import tune as tune_options
from .._base.advice import option_spelt_as, without
from .._base.checks import import_extra
from .._base.tables import printable
from .._base.types import ITEMS, USERS
from .._data.events import has_times
from .._data.features.columns import Column
from .._data.ratings import Ratings
from .._data.scan import Scan, is_parquet
from .._data.titles import Titles
from .._evaluation.evaluate import Evaluation
from .._evaluation.evaluate import evaluate as evaluate_model
from .._evaluation.periods import has_only_an_order, successive_splits
from .._evaluation.split import SPLITS
from .._evaluation.split import split as split_ratings
from .._model.model import Model, load
from .._model.state import State
from .._problem.config import OPTIONS, checked
from .._problem.losses import ERROR_METRICS, LIST_METRICS
from .._problem.options import auto_or_number
from . import options as shared
from .command import (
    EXISTING,
    EXISTING_FILE,
    Decorator,
    NewFile,
    command,
    given,
    refuse_to_overwrite,
    refuse_unused,
)
from .output import TableOutput, save_figure, table_flags

_k = click.option("-k", "k", type=int, help="The length of the lists; by default 10.")
_relevant = click.option("--relevant-from", type=float, help="The least rating worth recommending.")
_validation = click.option("--validation", type=EXISTING, help="A file of held-out ratings.")


def _describe_column(column: Column) -> str:
    if column.terms:
        plural = {"category": "values", "tags": "tags", "text": "words"}[column.type]
        return f"{column.width:,} {plural}, such as {column.terms[column.scales.argmin()]!r}"
    if column.width > 1:
        return f"{column.width:,} in each row"
    return ("logarithms of " if column.is_logged else "") + column.notation.description


def _describe_features(state: State, side: int) -> str:
    """Return lines that say how one side's features were read, and to how many ids they went."""
    features, kind = state.features[side], state.ids[side].kind
    if features is None:
        return ""
    encoding, is_rated = features.encoding, state.data.counts.for_side(side) > 0
    key = "position" if encoding.id_column is None else repr(encoding.id_column)
    lines = [
        f"{kind} features: " + ", ".join(f"{n} ({type})" for n, type in encoding.types.items()),
        *(f"  {column.name}: {_describe_column(column)}" for column in encoding.columns),
        f"  matched by {key} to {(features.has_any & is_rated).sum():,} of the {is_rated.sum():,} "
        f"rated {kind}s; {(features.has_any & ~is_rated).sum():,} more have only features",
    ]
    return "".join(printable(line) + "\n" for line in lines)


def _describe(model: Model, seconds: float, output: Path) -> str:
    counts = model._state.data.user_counts
    size = f"{len(counts):,} users, {len(model.item_ids):,} items, {counts.sum():,} ratings"
    best = model.history[model.best_sweep - 1]
    scores = {
        "training RMSE": best.rmse if "rmse" in model._state.loss.metrics else None,
        "held-out RMSE": best.validation_rmse,
        "held-out NDCG@10": best.validation_ndcg,
    }
    figures = "".join(f", {name} {value:.4g}" for name, value in given(scores).items())
    features = "".join(_describe_features(model._state, side) for side in (USERS, ITEMS))
    return (
        f"{size}, fitted as {model.config.feedback} feedback in {seconds:.2f} s\n{features}"
        f"{len(model.history)} sweeps ({model.stop_reason}){figures}; saved to {output}"
        + ("" if model.terms is None else f"\n\n{model.terms}")
    )


@command()
@click.argument("ratings", type=EXISTING)
@click.option("-o", "--output", type=NewFile(), required=True, help="The model file to write.")
@_validation
@click.option("--plot", type=NewFile(), help="Draw the learning curve in this file.")
@click.option("--checkpoint", type=NewFile(), help="Keep the progress here, and resume from it.")
@shared.scheduler
@shared.fitting()
@shared.features
@shared.reading
def fit(
    ratings: Path,
    output: Path,
    validation: Path | None,
    plot: Path | None,
    checkpoint: Path | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Fit a model to a file or folder of RATINGS, and save it."""
    written = [path.resolve() for path in (output, plot, checkpoint) if path]
    if len(set(written)) < len(written):
        raise click.UsageError("the model, the plot and the checkpoint must be different files")
    for path in written:
        refuse_to_overwrite(path, ratings, validation, *shared.files_of_features(options))
    if plot:
        import_extra("matplotlib", "plot")

    fitting = shared.fit_options(options) | {"checkpoint": checkpoint, "validation": validation}
    data: Ratings | Scan
    if options["backend"] == "dask" and is_parquet(ratings):
        data = shared.scan(ratings, options)
        fitting["duplicates"] = options["duplicates"]
    else:
        data, fitting["feedback"] = shared.read_for_fit(ratings, options, fitting)
    if validation is not None:
        fitting["validation"] = shared.read(validation, options, fitting.get("feedback"))
    began = time.perf_counter()
    with shared.cluster(scheduler, options["backend"]):
        model = fit_model(data, **fitting)
    seconds = time.perf_counter() - began
    model.save(output)
    click.echo(_describe(model, seconds, output))
    if plot:
        save_figure(plot_learning_curve(model), plot)


def _score(
    model: Model, test: Ratings, options: dict[str, Any], scoring: dict[str, Any]
) -> Evaluation:
    if options["report"] is None:
        return evaluate_model(model, test, **scoring)
    return write_report(model, test, options["report"], titles=options["titles"], **scoring)


def _score_saved(
    model: Path, test: Path, options: dict[str, Any], scoring: dict[str, Any]
) -> Evaluation:
    with without(OPTIONS):
        fitted = load(model)
        return _score(fitted, shared.read(test, options, fitted.config.feedback), options, scoring)


def _split_by_time(data: Ratings) -> str:
    return "leave-last-out" if has_only_an_order(data) else "temporal"


def _split(
    data: Ratings, method: str | None, test_size: float | None, fitting: dict[str, Any]
) -> tuple[Ratings, Ratings]:
    horizon = checked("horizon", fitting.get("horizon"))
    if horizon is not None and method is None and test_size is None:
        return next(successive_splits(data, 1, horizon))
    method = method or ("temporal" if horizon else "random")
    seed = fitting.get("random_state", 0)
    with option_spelt_as("method", "--split"):
        return split_ratings(data, method, test_size=test_size, random_state=seed)


def _say_if_dates_are_ignored(data: Ratings, split: str | None, fitting: dict[str, Any]) -> None:
    if split in (None, "random") and has_times(data) and (split or "horizon" not in fitting):
        click.echo(
            "note: the ratings have times, but were split at random, so the model has seen the "
            f"future; to judge it on what came later, pass --split {_split_by_time(data)}",
            err=True,
        )


@command()
@click.argument("ratings", type=EXISTING)
@click.option("--model", type=EXISTING_FILE, help="Score this model, with RATINGS as the test.")
@click.option(
    "--split",
    type=click.Choice(SPLITS),
    help="What to hold out; by default random, or with --horizon the latest period.",
)
@click.option("--test-size", type=float, help="The share to hold out; by default 0.2.")
@click.option("--folds", type=int, help="Cross-validate instead of splitting once.")
@_k
@_relevant
@click.option(
    "--diversity", type=float, help="Judge lists made with it, and measure their diversity."
)
@click.option(
    "--exclude-seen/--no-exclude-seen",
    default=None,
    help="Leave what a user has had out of their list; by default, yes.",
)
@click.option("--report", type=NewFile(), help="Write a web page about the model to this file.")
@click.option("--titles", type=EXISTING_FILE, help="A file of item ids and titles, for the report.")
@table_flags("-o", "--output")
@shared.fitting(*shared.ONLY_FOR_FIT)
@shared.features
@shared.reading
def evaluate(
    ratings: Path,
    model: Path | None,
    split: str | None,
    test_size: float | None,
    folds: int | None,
    table: Path | None,
    form: str | None,
    **options: Any,
) -> None:
    """Score a model on held-out ratings, beside simple baselines.

    Without --model, it splits RATINGS, fits one part and scores the other.
    """
    report, titles = options["report"], options["titles"]
    for written in (table, report):
        refuse_to_overwrite(written, ratings, model, titles, *shared.files_of_features(options))
    if report is None:
        refuse_unused(given({"titles": titles}), "without --report")
    elif table is not None and table.resolve() == report.resolve():
        raise click.UsageError("the table and the report must be different files")
    if titles is not None:  # now, so that a fault in them wastes no fit
        options["titles"] = Titles.read(titles, options["encoding"])
    output = TableOutput.of(table, form)
    fitting = shared.fit_options(options)
    scoring = given(
        {name: options[name] for name in ("k", "relevant_from", "diversity", "exclude_seen")}
    )
    splitting = given({"split": split, "test_size": test_size})
    result: Any
    if model is not None:
        refuse_unused(fitting | splitting | given({"folds": folds}), "with --model")
        result = _score_saved(model, ratings, options, scoring)
    elif folds is not None:
        unused = {"test_size": test_size, "diversity": options["diversity"], "report": report}
        refuse_unused(given(unused), "with --folds")
        data, fitting["feedback"] = shared.read_for_fit(ratings, options, fitting)
        result = cross_validate(data, folds=folds, split=split, **scoring, **fitting)
        _say_if_dates_are_ignored(data, split, fitting)
    else:
        data, fitting["feedback"] = shared.read_for_fit(ratings, options, fitting)
        train, test = _split(data, split, test_size, fitting)
        result = _score(fit_model(train, **fitting), test, options, scoring)
        _say_if_dates_are_ignored(data, split, fitting)
    output.report(result.rows(), result)
    if report is not None:
        click.echo(f"\nThe report is in {report}", err=True)


def _as_flag(name: str, value: Any) -> str:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if isinstance(value, dict):
        value = ",".join(f"{column}={type}" for column, type in value.items())
    return f"--{flag} {shlex.quote(str(value))}"


def _list_flag(name: str, parse: Any, text: str) -> Decorator:
    return click.option(
        f"--{name}", f"{name}s", type=shared.list_of(parse), metavar="LIST", help=text
    )


@command()
@click.argument("ratings", type=EXISTING)
@click.option("-o", "--output", type=NewFile(), help="Save the best model, fitted to all ratings.")
@_list_flag("rank", int, "The ranks to try, as in 16,32,64.")
@_list_flag("reg", auto_or_number, "The regularization; by default 'auto' and values around it.")
@_list_flag("alpha", auto_or_number, "The same, for the confidence of implicit feedback.")
@click.option(
    "--metric", type=click.Choice(ERROR_METRICS + LIST_METRICS), help="By default rmse, or ndcg."
)
@click.option(
    "--budget", type=float, metavar="SECONDS", help="Search widely, for at most this long."
)
@_validation
@click.option("--split", type=click.Choice(SPLITS), help="What to validate on; by default random.")
@_k
@_relevant
@table_flags("--trials")
@shared.fitting("rank", "reg", "alpha", *shared.ONLY_FOR_FIT)
@shared.features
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
    """Search for the best settings for RATINGS."""
    for written in (output, table):
        refuse_to_overwrite(written, ratings, validation, *shared.files_of_features(options))
    trials_output = TableOutput.of(table, form)
    fitting = shared.fit_options(options)
    scoring = given(
        {name: options[name] for name in ("budget", "metric", "split", "k", "relevant_from")}
    )
    any_penalty = {} if learns_its_penalty(fitting) else {"reg": 1}
    data, feedback = shared.read_for_fit(ratings, options, fitting | any_penalty)
    if feedback == "implicit":  # ratings are left open, so that they may be tried as counts
        fitting["feedback"] = feedback
    held_out = None if validation is None else shared.read(validation, options, feedback)
    result = tune_options(
        data, ranks, reg=regs, alpha=alphas, validation=held_out, **scoring, **fitting
    )
    if output:
        result.model.save(output)

    trials = result.trials
    if trials_output.form == "parquet":  # a column cannot hold both numbers and "auto"
        trials = [
            trial | {name: str(trial[name]) for name in trial.keys() & {"reg", "alpha"}}
            for trial in trials
        ]
    found = given(result.best | {name: options[name] for name in ("weight", "duplicates")})
    if not isinstance(found.get("init", ""), str):  # a model, which the flag names by its file
        found["init"] = options["init"]
    flags = " ".join(_as_flag(name, value) for name, value in found.items())
    trials_output.report(trials, f"{result}\n\nBest: {flags}")
