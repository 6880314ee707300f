from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals

def top_items(
    products: Sequence[tuple[Reals, Reals, Doubles, Doubles | None]],
    sparse: tuple[Integers, NDArray[np.int32], Doubles, Doubles] | None,
    offsets: Doubles,
    mean: float,
    left_out: tuple[Integers, Integers, NDArray[np.int32]],
    eligible: NDArray[np.uint8],
    panels: tuple[NDArray[Any], ...] | None,
    candidates: Integers,
    n: int,
    instruction_set: str,
) -> tuple[Integers, Doubles]: ...
