import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals

def widen(factors: Reals, out: Reals, n_threads: int) -> None: ...
def rotate(
    factors: Reals, matrix: Reals, out: Reals, instruction_set: str, n_threads: int
) -> None: ...
def moments(
    factors: Reals,
    rank: int,
    weights: Reals,
    flags: NDArray[np.int8] | None,
    instruction_set: str,
    n_threads: int,
) -> Doubles: ...
def sparse_product(
    indptr: Integers,
    indices: NDArray[np.int32],
    values: Reals,
    dense: Reals,
    out: Reals,
    instruction_set: str,
    n_threads: int,
) -> None: ...
def column_sums(factors: Reals, rank: int, weights: Reals, n_threads: int) -> Doubles: ...
def pair_products(
    left: Reals, right: Reals, rows: Integers, columns: Integers, n_threads: int
) -> Doubles: ...
def squared_norms(factors: Reals, n_threads: int) -> Doubles: ...
