from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers, Reals

_Sparse: TypeAlias = tuple[Integers, NDArray[np.int32], Reals]

def following_items(
    items: NDArray[np.int32],
    indptr: Integers,
    events: NDArray[np.int32],
    latest: _Sparse,
    seen: _Sparse,
    rule: Mapping[str, float],
    s: int,
    n_threads: int,
) -> tuple[NDArray[np.int32], NDArray[np.float32]]: ...
