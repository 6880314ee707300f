"""The table of a fit's options: each one's default, check and help.

``Config`` checks by it, and the commands make their flags from it. ``fit`` and ``CoreALS`` spell
out their parameters, and tests/api/test_options.py holds them to it.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base import checks as check
from .._kernels.threads import MOST_THREADS
from .fading import check_half_life, number_or_duration
from .losses import LOSSES
from .methods import METHODS

MOST_PARTITIONS = 100_000
_USUAL_NEIGHBOURS = 0.2
Check = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Option:
    """An option whose default is None may always be None."""

    default: Any
    check: Check  # given the name and a value, it returns the value in its standard form
    parse: Callable[[str], Any] | Collection[str]  # a flag's text; or the choices
    help: str


def auto_or_number(text: str) -> str | float:
    return text if text == "auto" else float(text)


def _check_auto_or_number(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    return check.non_negative(name, value, "'auto' or ")


def _check_share(name: str, value: Any) -> float:
    if check.non_negative(name, value) > 1:
        check.refuse(name, value, "a number from 0 to 1")
    return float(value)


def _check_neighbours(name: str, value: Any) -> float:
    if isinstance(value, bool | np.bool_):
        return _USUAL_NEIGHBOURS if value else 0.0
    if check.non_negative(name, value, "True, False or ") > 1:
        check.refuse(name, value, "their share in a score, from 0 to 1, and not their number")
    return float(value)


def _check_dtype(name: str, value: Any) -> str:
    try:
        spelt = value if value is None else np.dtype(value).name
    except (TypeError, ValueError):
        spelt = value
    return check.choice(name, spelt, ("float32", "float64"))


def _integer(default: int | None, help: str, most: int | None = None) -> Option:
    return Option(default, partial(check.integer, low=1, high=most), int, help)


def _choice(default: str | None, choices: Collection[str], help: str) -> Option:
    return Option(default, partial(check.choice, choices=choices), tuple(choices), help)


def _flag(default: bool | None, help: str) -> Option:
    return Option(default, check.flag, bool, help)


def _unchecked(name: str, value: Any) -> Any:
    """For what only the registry or the data can judge."""
    return value


OPTIONS = {
    "rank": _integer(32, "The number of factors."),
    "method": _choice(
        "auto", METHODS, "The default, auto, is the fastest; bayes predicts ratings best."
    ),
    "rate": Option(None, check.fraction, float, "The share that a sketch or a sample keeps."),
    "sample_size": _integer(None, "A fixed number to keep, in place of the rate.", most=2**31),
    "selection": _choice(
        "column", ("column", "row", "block"), "Where the core elements are the largest."
    ),
    "reg": Option(
        "auto", _check_auto_or_number, auto_or_number, "The penalty; by default set from the data."
    ),
    "reg_scaling": _choice(None, ("count", "none", "frequency"), "What the penalty grows with."),
    "biases": _flag(None, "Fit a mean and biases; by default, for ratings."),
    "feedback": _choice(
        None, LOSSES, "Whether the values are ratings, or counts of clicks or plays."
    ),
    "alpha": Option(
        "auto", _check_auto_or_number, auto_or_number, "The confidence is 1 + alpha * f(count)."
    ),
    "confidence": _choice("log", ("log", "linear"), "The function f of the confidence."),
    "discount": Option(
        None, _check_share, float, "How much less popular items and busy users count, from 0 to 1."
    ),
    "neighbours": Option(
        0.0, _check_neighbours, float, "The share of a score that comes from an item's neighbours."
    ),
    "half_life": Option(
        None, check_half_life, number_or_duration, "The age that halves a weight, as in 30d."
    ),
    "nonnegative": _flag(False, "Keep the factors at zero or above."),
    "max_iter": _integer(None, "The most sweeps to run; by default 20, or with bayes 200."),
    "tol": Option(
        1e-3,
        check.non_negative,
        float,
        "Stop when a sweep lowers the objective by less than this share.",
    ),
    "patience": _integer(
        None, "Stop this many sweeps after the best on validation; 3, or with bayes 20."
    ),
    "init": Option("auto", _unchecked, str, "'auto', 'uniform', or a model file to start from."),
    "backend": Option("cython", _unchecked, str, "'cython', 'jax', 'dask', or an installed one."),
    "dtype": Option("float32", _check_dtype, ("float32", "float64"), "The working precision."),
    "n_threads": _integer(None, "By default, all that are allowed.", most=MOST_THREADS),
    "n_partitions": _integer(
        None, "With dask, the number of blocks of users and of items.", most=MOST_PARTITIONS
    ),
    "random_state": Option(0, lambda _, value: check.seed(value), int, "The seed."),
    "progress": _flag(None, "Show a bar; by default, on a terminal."),
    "keep_seen": _flag(None, "Keep the ratings in the model; by default, unless Dask reads them."),
    "checkpoint_every": _integer(None, "The sweeps between checkpoints; by default 1."),
}
FEATURE_ARGUMENTS = ("user_features", "item_features", "feature_types")
#: The arguments of ``fit`` that are data, files or functions, and so are not in the table.
OTHER_ARGUMENTS = (
    "weights",
    "validation",
    "duplicates",
    "callback",
    "checkpoint",
    *FEATURE_ARGUMENTS,
)
FIT_KEYWORDS = (*OPTIONS, *OTHER_ARGUMENTS)


def checked(name: str, value: Any) -> Any:
    option = OPTIONS[name]
    return None if value is None and option.default is None else option.check(name, value)
