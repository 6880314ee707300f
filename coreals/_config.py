"""The options of a fit, as one frozen and validated record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks as check

METHODS = ("auto", "core", "fast-core", "full")
PAPER_RATE = 0.15
MOST_THREADS = 1024


@dataclass(frozen=True, kw_only=True)
class Config:
    """The options of a fit. :func:`coreals.fit` describes them.

    Defaults that depend on other options are filled in, and ``random_state`` is an integer.
    ``init`` is "array" or "model" where the start was given.
    """

    rank: int = 32
    method: str = "auto"
    rate: float | None = None
    reg: float | str = "auto"
    reg_scaling: str | None = None
    biases: bool | None = None
    max_iter: int = 20
    tol: float = 1e-3
    patience: int = 3
    init: str = "auto"
    backend: str = "cython"
    dtype: str = "float32"
    n_threads: int = 1
    random_state: int = 0

    def __post_init__(self) -> None:
        method = check.choice("method", self.method, METHODS)
        clean: dict[str, Any] = {
            "rank": check.integer("rank", self.rank, 1),
            "rate": _rate(method, self.rate),
            "reg": _reg(self.reg),
            "reg_scaling": _reg_scaling(self.reg, self.reg_scaling),
            "biases": True if self.biases is None else check.flag("biases", self.biases),
            "max_iter": check.integer("max_iter", self.max_iter, 1),
            "tol": check.non_negative("tol", self.tol),
            "patience": check.integer("patience", self.patience, 1),
            "init": check.choice("init", self.init, ("auto", "uniform", "array", "model")),
            "dtype": _dtype(self.dtype),
            "n_threads": check.integer("n_threads", self.n_threads, 1, MOST_THREADS),
            "random_state": check.seed(self.random_state),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)


def _rate(method: str, rate: Any) -> float | None:
    if rate is None:
        return None if method in ("auto", "full") else PAPER_RATE
    if method == "full":
        check.refuse("rate", rate, "None with method='full', which keeps every element")
    return check.fraction("rate", rate)


def _reg(reg: Any) -> float | str:
    if isinstance(reg, str) and reg == "auto":
        return reg
    return check.non_negative("reg", reg, "'auto' or ")


def _reg_scaling(reg: Any, scaling: Any) -> str:
    if scaling is None:
        return "count"
    if check.choice("reg_scaling", scaling, ("count", "none")) != "count" and _reg(reg) == "auto":
        check.refuse("reg", reg, f"a number with reg_scaling={scaling!r}")
    return str(scaling)


def _dtype(dtype: Any) -> str:
    try:
        name = dtype if dtype is None else np.dtype(dtype).name
    except (TypeError, ValueError):
        name = dtype
    return check.choice("dtype", name, ("float32", "float64"))
