from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Integers, Reals

def mean_and_variance(values: Reals, n_threads: int) -> tuple[float, float]: ...
def standardize(values: Reals, mean: float, scale: float, out: Reals, n_threads: int) -> None: ...
def group_by_row(
    rows: NDArray[Any], columns: NDArray[Any], values: Reals, n_rows: int
) -> tuple[Integers, NDArray[np.int32], Reals]: ...
def transpose(
    indptr: Integers, indices: NDArray[np.int32], values: Reals, n_columns: int, n_threads: int
) -> tuple[Integers, NDArray[np.int32], Reals]: ...
