import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers, Reals

def best_of_segments(scores: Reals, indptr: Integers, k: int, n_threads: int) -> Integers: ...
def best_unseen(
    scores: Reals,
    starts: Integers,
    ends: Integers,
    seen: NDArray[np.int32],
    column_of: Integers,
    k: int,
) -> Integers: ...
