from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals

_Sparse: TypeAlias = tuple[Integers, NDArray[np.int32], Reals]

def core_of_product(
    by_item: _Sparse, by_user: _Sparse, sources: Integers, s: int, n_threads: int
) -> tuple[NDArray[np.int32], NDArray[np.float32]]: ...
def sparse_scores(
    histories: _Sparse, columns: NDArray[np.int32], values: NDArray[np.float32], of_own_items: bool
) -> tuple[tuple[Integers, NDArray[np.int32], Doubles], Doubles]: ...
def pair_scores(
    histories: _Sparse,
    columns: NDArray[np.int32],
    values: NDArray[np.float32],
    bounds: Integers,
    items: Integers,
    n_threads: int,
) -> tuple[Doubles, Doubles]: ...
