"""The options of a fit, as one frozen and validated record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._base import checks as check

SKETCHED = ("core", "fast-core")
SAMPLED = ("unif", "blev")
METHODS = ("auto", *SKETCHED, "full", *SAMPLED)
SELECTIONS = ("column", "row", "block")
#: Options that a backend must list in order to be given anything but their defaults.
OPTIONS = ("sample_size", "selection", "feedback", "weights", "nonnegative")
CLUSTER_OPTIONS = ("n_partitions",)
PAPER_RATE = 0.15
MOST_THREADS, MOST_PARTITIONS = 1024, 100_000


@dataclass(frozen=True, kw_only=True)
class Config:
    """The options of a fit. :func:`coreals.fit` describes them.

    Defaults that depend on other options are filled in, and ``random_state`` is an integer.
    ``init`` is "array" or "model" where the start was given, and ``weights`` says whether there
    were any.
    """

    rank: int = 32
    method: str = "auto"
    rate: float | None = None
    sample_size: int | None = None
    selection: str = "column"
    reg: float | str = "auto"
    reg_scaling: str | None = None
    biases: bool | None = None
    feedback: str = "explicit"
    alpha: float | str = "auto"
    confidence: str = "log"
    weights: bool = False
    nonnegative: bool = False
    max_iter: int = 20
    tol: float = 1e-3
    patience: int = 3
    init: str = "auto"
    backend: str = "cython"
    dtype: str = "float32"
    n_threads: int = 1
    n_partitions: int | None = None
    random_state: int = 0

    def __post_init__(self) -> None:
        check.choice("method", self.method, METHODS)
        check.choice("selection", self.selection, SELECTIONS)
        check.choice("feedback", self.feedback, ("explicit", "implicit"))
        check.choice("confidence", self.confidence, ("log", "linear"))
        size, biases, parts = self.sample_size, self.biases, self.n_partitions
        clean: dict[str, Any] = {
            "rank": check.integer("rank", self.rank, 1),
            "rate": _rate(self),
            "sample_size": None if size is None else check.integer("sample_size", size, 1, 2**31),
            "reg": _auto_or_number("reg", self.reg),
            "reg_scaling": _reg_scaling(self),
            "biases": not self.implicit if biases is None else check.flag("biases", biases),
            "alpha": _auto_or_number("alpha", self.alpha),
            "nonnegative": check.flag("nonnegative", self.nonnegative),
            "max_iter": check.integer("max_iter", self.max_iter, 1),
            "tol": check.non_negative("tol", self.tol),
            "patience": check.integer("patience", self.patience, 1),
            "init": check.choice("init", self.init, ("auto", "uniform", "array", "model")),
            "dtype": _dtype(self.dtype),
            "n_threads": check.integer("n_threads", self.n_threads, 1, MOST_THREADS),
            "n_partitions": None
            if parts is None
            else check.integer("n_partitions", parts, 1, MOST_PARTITIONS),
            "random_state": check.seed(self.random_state),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        self._refuse_what_would_be_ignored()

    @property
    def implicit(self) -> bool:
        return self.feedback == "implicit"

    def changed(self, name: str) -> bool:
        """Whether an option differs from its default."""
        return getattr(self, name) != getattr(Config, name)

    def _refuse_what_would_be_ignored(self) -> None:
        method, feedback = f"method={self.method!r}", f"feedback={self.feedback!r}"
        unusable = [
            ("rate", self.method == "full", method),
            ("rate", self.method == "auto" and self.nonnegative, "nonnegative=True"),
            ("sample_size", self.method in ("auto", "full"), method),
            ("rate", self.sample_size is not None, "sample_size"),
            ("selection", self.method not in SKETCHED, method),
            ("nonnegative", self.method in SKETCHED, method),
            ("alpha", not self.implicit, feedback),
            ("confidence", not self.implicit, feedback),
        ]
        for name, applies, reason in unusable:
            if applies and self.changed(name):
                allowed = f"{getattr(Config, name)!r} with {reason}"
                check.refuse(name, getattr(self, name), allowed)
        if self.implicit and self.method in SAMPLED:
            check.refuse("method", self.method, f"'auto', 'full' or a sketch with {feedback}")
        if self.implicit and self.biases:
            check.refuse("biases", self.biases, f"False with {feedback}")
        if self.implicit and self.weights:
            raise ValueError(
                f"weights must be None with {feedback}, where counts set the confidence"
            )


def _rate(config: Config) -> float | None:
    if config.rate is not None:
        return check.fraction("rate", config.rate)
    needed = config.method not in ("auto", "full") and config.sample_size is None
    return PAPER_RATE if needed else None


def _auto_or_number(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    return check.non_negative(name, value, "'auto' or ")


def _reg_scaling(config: Config) -> str | None:
    if config.reg_scaling is None and config.implicit:  # reg="auto" has a shape of its own
        return None if _auto_or_number("reg", config.reg) == "auto" else "none"
    if config.reg_scaling is None:
        return "count"
    scaling = check.choice("reg_scaling", config.reg_scaling, ("count", "none", "frequency"))
    if scaling == "none" and not config.implicit and _auto_or_number("reg", config.reg) == "auto":
        check.refuse("reg", config.reg, "a number with reg_scaling='none'")
    return scaling


def _dtype(dtype: Any) -> str:
    try:
        name = dtype if dtype is None else np.dtype(dtype).name
    except (TypeError, ValueError):
        name = dtype
    return check.choice("dtype", name, ("float32", "float64"))
