import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals

def scale_features(
    indptr: Integers,
    indices: NDArray[np.int32],
    values: Reals,
    scales: Reals,
    out: Reals,
    n_threads: int,
) -> Doubles: ...
def sweep_map(
    indptr: Integers,
    indices: NDArray[np.int32],
    values: Reals,
    lengths: Doubles,
    groups: NDArray[np.int32],
    scales: Reals,
    targets: Reals,
    fitted: Reals,
    map_: Reals,
    ridges: Doubles,
    deviations: Doubles | None,
    relaxation: float,
    seed: int,
    instruction_set: str,
    n_threads: int,
) -> Doubles: ...
