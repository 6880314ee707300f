import numpy as np
from numpy.typing import NDArray

from .._types import Integers, Reals

def mean_and_variance(values: Reals, n_threads: int) -> tuple[float, float]: ...
def standardize(values: Reals, mean: float, scale: float, out: Reals, n_threads: int) -> None: ...
def transpose(
    indptr: Integers, indices: NDArray[np.int32], values: Reals, n_columns: int, n_threads: int
) -> tuple[Integers, NDArray[np.int32], Reals]: ...
