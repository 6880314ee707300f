"""A fit's peak memory above its input."""

import ctypes
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import coreals

from .workloads import OPTIONS, grid, load_or_skip

INPUTS: dict[str, Callable[[Any], Any]] = {
    "csr float32": lambda matrix: matrix,
    "coo float64": lambda matrix: matrix.astype(np.float64).tocoo(),
    "csc float64": lambda matrix: matrix.astype(np.float64).tocsc(),
}


def status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_growth(action: Callable[[], object]) -> int:
    """Bytes by which resident memory peaks above its level before the action. Linux only."""
    ctypes.CDLL(None).malloc_trim(0)  # or the action would reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    action()
    return status("VmHWM") - before


def bytes_per_rating(matrix: Any, **options: Any) -> float:
    """The peak growth, less four times the factors, for each rating."""
    coreals.fit([[1, 2], [3, 4]], 1)  # imports and thread stacks
    factors = sum(matrix.shape) * options["rank"] * np.dtype(options.get("dtype", "f4")).itemsize
    growth = peak_growth(lambda: coreals.fit(matrix, max_iter=2, **options))
    return (growth - 4 * factors) / matrix.nnz


class Peak:
    param_names = ("workload", "method", "input")
    params = grid(("dense", "long-tail", "jester"), ("auto", "core"), tuple(INPUTS))

    def setup(self, workload: str, method: str, form: str) -> None:
        if not Path("/proc/self/clear_refs").exists():
            raise NotImplementedError
        self.matrix = INPUTS[form](load_or_skip(workload).train)

    def track_peak(self, workload: str, method: str, form: str) -> float:
        return bytes_per_rating(self.matrix, method=method, **OPTIONS[workload])

    track_peak.unit = "bytes a rating, beyond four times the factors"
