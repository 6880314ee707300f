"""Runs experiments, keeping each finished case so that an interrupted run resumes."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._base import checks as check
from ..._base.advice import entry_point
from ..._base.errors import InputError
from ..._base.files import make_folder, replacing
from ..._base.progress import Bar, wants_progress
from ..._base.tables import as_columns, column_names, write_file
from ..._base.version import __version__
from ..._data.convert import as_ratings
from . import accuracy, pictures, timing
from .common import SCALES, Row, Settings

EXPERIMENTS = accuracy.EXPERIMENTS | pictures.EXPERIMENTS | timing.EXPERIMENTS


def _fingerprint(name: str, settings: Settings) -> str:
    """Return a hash of all that a case's result depends on. More replications only add cases."""
    repeats = min(settings.replications, 3) if name.startswith("timing") else 0
    digest = hashlib.sha256(
        repr((__version__, replace(settings, replications=repeats, ratings=None))).encode()
    )
    if name == "ratings" and settings.ratings is not None:
        matrix = settings.ratings.matrix
        for array in (matrix.indptr, matrix.indices, matrix.data):
            digest.update(array.data)
    return digest.hexdigest()


def _rows(name: str, settings: Settings, folder: Path, progress: bool) -> list[Row]:
    experiment = EXPERIMENTS[name]
    fingerprint = _fingerprint(name, settings)
    cases = experiment.cases(settings)
    rows = []
    with Bar(progress, len(cases), name, "case") as bar:
        for case in cases:
            key = hashlib.sha256(json.dumps([fingerprint, case]).encode()).hexdigest()[:24]
            cache_file = folder / f"{name}-{key}.json"
            try:
                rows += json.loads(cache_file.read_bytes())
            except (FileNotFoundError, ValueError):
                case_rows = [case | row for row in experiment.run(settings, **case)]
                with replacing(cache_file) as stream:
                    stream.write(json.dumps(case_rows).encode())
                rows += case_rows
            bar.advance()
    return rows


@entry_point()
def reproduce(
    folder: str | os.PathLike[str],
    experiments: Sequence[str] | None = None,
    *,
    scale: str = "quick",
    replications: int | None = None,
    ratings: Any = None,
    progress: bool | None = None,
) -> list[Path]:
    """Run the paper's experiments, and write a CSV and a figure for each.

    Finished cases are kept in ``folder/.cases`` and not run again. It needs the extra
    ``coreals[paper]``.

    Parameters
    ----------
    folder : path
    experiments : list of str, optional
        Their names, as ``coreals reproduce --help`` lists them; by default all.
    scale : {"quick", "paper"}
        The first takes minutes, and the second about a day.
    replications : int, optional
        By default 1 at the quick scale, and 100 at the paper's.
    ratings : anything that ``fit`` takes, optional
        For the "ratings" study. Without it a simulation stands in, and the outputs say so.
    progress : bool, optional
        Whether to show bars; by default, in a terminal or a notebook.

    Returns
    -------
    list of Path
        The files written.

    Raises
    ------
    InputError
        If an experiment is unknown.

    Examples
    --------
    >>> import coreals, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in coreals.reproduce(folder, ["sparsity"])]
    ['sparsity.csv', 'sparsity.png']
    """
    asked = [experiments] if isinstance(experiments, str) else experiments or list(EXPERIMENTS)
    names = [check.choice("experiments", name, EXPERIMENTS) for name in asked]
    settings = SCALES[check.choice("scale", scale, SCALES)]
    shown = wants_progress(progress)
    if replications is not None:
        settings = replace(settings, replications=check.integer("replications", replications, 1))
    if ratings is not None:
        if "ratings" not in names:
            raise InputError(
                "ratings is used only by the experiment 'ratings', which was not chosen"
            )
        settings = replace(settings, ratings=as_ratings(ratings, "ratings"))
    check.import_extra("matplotlib", "paper")  # now, not after hours of fits
    if "image" in names:
        check.import_extra("skimage", "paper")
    cases = Path(folder, ".cases")
    make_folder(cases)

    written = []
    for name in names:
        rows = _rows(name, settings, cases, shown)
        table, picture = Path(folder, f"{name}.csv"), Path(folder, f"{name}.png")
        write_file(table, "csv", column_names(rows), [as_columns(rows)])
        figure = EXPERIMENTS[name].plot(rows, settings)
        title = EXPERIMENTS[name].title
        if name == "ratings" and settings.ratings is None:
            title += " (simulated: none were given)"
        figure.suptitle(title)
        with replacing(picture) as stream:
            figure.savefig(stream, format="png")
        written += [table, picture]
    return written
