import numpy as np
from numpy.typing import NDArray

from .._types import Reals

def rank_codes(factors: Reals, edges: Reals, n_threads: int) -> NDArray[np.int8]: ...
def flag_core(factors: Reals, rank: int, s: int, step: int, n_threads: int) -> NDArray[np.int8]: ...
