"""Our own solvers against LAPACK, and each instruction set."""

import timeit

import numpy as np

import coreals
from coreals._backends.cython import CythonBackend
from coreals._base.blas import serial_blas
from coreals._kernels.machine import INSTRUCTION_SETS
from coreals.backends import Rows, Side, Step

from .workloads import OPTIONS, SHRINK, grid, load


def solver_seconds(method: str, rank: int, lapack: bool) -> float:
    """The time for one row just longer than the rank, in which the solve weighs most."""
    order = 0 if lapack else 2**62
    n_rows, length = max(4, 10**9 // SHRINK // (rank + 32) ** 3), rank + 8
    rng = np.random.default_rng(0)
    rows = Rows(
        indptr=np.arange(n_rows + 1) * length,
        indices=np.tile(np.arange(length, dtype=np.int32), n_rows),
        values=rng.standard_normal(n_rows * length, np.float32),
        column_totals=np.full(length, n_rows),
    )
    fixed, solved = (
        Side(rng.standard_normal((n, rank), np.float32), None) for n in (length, n_rows)
    )
    # With stronger regularization, iteration would solve a sketched system, and LU would not run.
    step = Step(fixed=fixed, solved=solved, penalty=np.ones(n_rows), bias_penalty=1)
    config = coreals.Config(rank=rank, method=method, biases=False, n_threads=2)
    half_sweep = CythonBackend(posv_from=order, gesv_from=order).prepare(rows, config)
    with serial_blas():
        return min(timeit.repeat(lambda: half_sweep(step), number=1, repeat=5)) / n_rows


class Solvers:
    param_names = ("method", "rank", "lapack")
    params = grid(("full", "fast-core"), (32, 64, 128, 192, 256, 512, 768, 1024), (False, True))

    def track_row(self, method: str, rank: int, lapack: bool) -> float:
        return solver_seconds(method, rank, lapack)

    track_row.unit = "seconds"


class InstructionSets:
    param_names = ("method", "instruction set")
    params = grid(("auto", "full", "core"), ("avx2", "portable"))
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self, method: str, instruction_set: str) -> None:
        if instruction_set not in INSTRUCTION_SETS:
            raise NotImplementedError
        coreals.register_backend("variant", CythonBackend(instruction_set), overwrite=True)
        self.train = load("dense").train

    def time_fit(self, method: str, instruction_set: str) -> None:
        coreals.fit(self.train, method=method, backend="variant", max_iter=2, **OPTIONS["dense"])
