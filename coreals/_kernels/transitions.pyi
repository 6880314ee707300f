from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals

_Sparse: TypeAlias = tuple[Integers, NDArray[np.int32], Reals]

def core_of_transitions(
    by_item: _Sparse,
    items: NDArray[np.int32],
    weights: Reals,
    places: Doubles,
    basket_sizes: NDArray[np.int32],
    firsts: Integers,
    ends: Integers,
    by_distance: bool,
    most_pairs: int,
    sources: Integers,
    s: int,
    n_threads: int,
) -> tuple[NDArray[np.int32], NDArray[np.float32]]: ...
def sum_of_products(
    summands: Sequence[tuple[tuple[Integers, NDArray[np.int32], Doubles, Doubles], _Sparse | None]],
    n_rows: int,
    n_items: int,
) -> tuple[Integers, NDArray[np.int32], Doubles]: ...
def pair_products(
    indptr: Integers,
    history_items: NDArray[np.int32],
    weights: Reals,
    matrix: _Sparse,
    bounds: Integers,
    items: Integers,
    n_threads: int,
) -> Doubles: ...
