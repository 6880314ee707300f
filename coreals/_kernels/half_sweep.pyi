import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers, Reals
from .plan import Plan

ROUTES: tuple[str, ...]

def solve_rows(
    indptr: Integers,
    indices: NDArray[np.int32],
    values: Reals,
    weights: Reals | None,
    fixed: Reals,
    fixed_bias: Reals | None,
    factors: Reals,
    bias: Reals | None,
    plan: Plan,
) -> tuple[float, Integers, int]: ...
