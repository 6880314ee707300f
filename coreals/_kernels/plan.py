"""What the compiled half-sweep is asked to do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Basis:
    """The second moments of the fixed factors over all ratings, for ``method="auto"``.

    The arrays are in the working precision, and all but ``remainder`` are padded.
    """

    vectors: NDArray[Any]  # eigenvectors in columns
    transposed: NDArray[Any]
    eigenvalues: NDArray[Any]  # the diagonal of the moments; positive, in the padding too
    background: NDArray[Any]  # implicit: the diagonal that Y'Y has become; otherwise zeros
    mean: NDArray[Any]  # of the rotated factors
    remainder: NDArray[Any] | None  # the moments, with the ones, less those of the core elements


@dataclass(frozen=True)
class Plan:
    """The settings of one half-sweep."""

    method: str  # a key of METHODS in half_sweep.pyx
    instruction_set: str
    n_threads: int
    chunks: NDArray[np.int64]  # (first row, end row) of each piece of work, dearest first
    longest_sketched: int
    penalty: NDArray[np.float64]  # a row
    bias_penalty: float
    posv_from: int  # orders from which LAPACK takes over
    gesv_from: int
    sizes: NDArray[np.int64] | None = None  # how many elements or ratings each row keeps
    codes: NDArray[np.int8] | None = None  # core: rank codes; otherwise flags of core elements
    n_huge: int = 0  # the first chunks are single rows, which all threads solve together
    seed: int = 0
    first_number: int = 0  # of the first row, in the draws
    nonnegative: bool = False
    implicit: bool = False
    everyone: NDArray[Any] | None = None  # implicit, but for auto: Y'Y, padded
    has_core: NDArray[np.bool_] | None = None  # auto: the fixed rows with any flag
    basis: Basis | None = None
    dual_up_to: int = 0  # auto: row lengths that choose the route
    core_from: int = 0
    steps: int = 0
    relaxation: float = 1.0
