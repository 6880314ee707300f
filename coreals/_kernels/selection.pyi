import numpy as np
from numpy.typing import NDArray

from .._base.types import Reals

def rank_codes(factors: Reals, edges: Reals, n_threads: int) -> NDArray[np.int8]: ...
def thresholds(
    factors: Reals, rank: int, s: int, n_threads: int
) -> tuple[Reals, NDArray[np.int32]]: ...
def flag_core(
    factors: Reals,
    least: Reals,
    last: NDArray[np.int32],
    positions: NDArray[np.int32] | None,
    n_threads: int,
) -> tuple[NDArray[np.int8], NDArray[np.bool_]]: ...
def flag_lines(lines: Reals, s: int, n_threads: int) -> NDArray[np.int8]: ...
