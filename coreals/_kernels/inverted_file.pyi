import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers

def scan_clusters(
    codes: NDArray[np.int16],
    lengths: NDArray[np.float32],
    starts: Integers,
    items: NDArray[np.int32],
    clusters: Integers,
    query: NDArray[np.int16],
    eligible: NDArray[np.uint8],
) -> tuple[Integers, NDArray[np.float32]]: ...
