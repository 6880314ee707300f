from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers, Reals

_Products: TypeAlias = Sequence[tuple[Reals, Reals, Doubles, Doubles | None]]

SEGMENT_ITEMS: int

def item_sizes(products: _Products, items: Integers, n_threads: int) -> Doubles: ...
def encode(
    products: _Products, units: Doubles, order: NDArray[np.int32], n_threads: int
) -> NDArray[np.uint32]: ...
