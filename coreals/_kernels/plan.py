"""What the compiled half-sweep is asked to do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .buffers import STRIP, is_aligned, round_up


def _require(name: str, array: Any, shape: tuple[int, ...], dtype: Any) -> None:
    """Refuse an array that the kernel could not read through a bare pointer."""
    laid_out = isinstance(array, np.ndarray) and array.flags.c_contiguous and array.flags.aligned
    if not (laid_out and array.shape == shape and array.dtype == dtype):
        raise ValueError(f"{name} must be a contiguous {np.dtype(dtype)} array of shape {shape}")


def _require_padded(name: str, array: Any, shape: tuple[int, ...], dtype: Any) -> None:
    """Refuse an array that the kernel could not read a vector at a time."""
    _require(name, array, shape, dtype)
    if not is_aligned(array):
        raise ValueError(f"{name} must start on a cache line")


@dataclass(frozen=True)
class Basis:
    """The second moments of the fixed factors over all ratings, for ``method="auto"``.

    The arrays are in the working precision, and all but ``remainder`` are padded.
    """

    vectors: NDArray[Any] | None  # eigenvectors in columns; None if no rotation is needed
    transposed: NDArray[Any] | None
    eigenvalues: NDArray[Any]  # the diagonal of the moments; positive, in the padding too
    background: NDArray[Any]  # implicit: the diagonal that Y'Y has become; otherwise zeros
    mean: NDArray[Any]  # of the rotated factors
    remainder: NDArray[Any] | None  # the moments, with the ones, less those of the core elements


@dataclass(frozen=True)
class Draw:
    """What makes the steps of ``method="auto"`` draw each row, as perturbed.pyx describes."""

    solved_precisions: NDArray[Any]
    fixed_precisions: NDArray[Any] | None
    fewer_steps_from: int  # a row of this length takes one step fewer
    row_errors: NDArray[np.float64]  # where the squared error of each row with ratings is written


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
    means: NDArray[Any] | None = None  # of each row's prior: padded, and in the basis
    mean_biases: NDArray[Any] | None = None
    n_huge: int = 0  # the first chunks are single rows, which all threads solve together
    seed: int = 0
    first_number: int = 0  # of the first row, in the draws
    nonnegative: bool = False
    implicit: bool = False
    gram: NDArray[Any] | None = None  # implicit, but for auto: Y'Y, padded
    has_core: NDArray[np.bool_] | None = None  # auto: the fixed rows with any flag
    basis: Basis | None = None
    dual_up_to: int = 0  # auto: row lengths that choose the route
    core_from: int = 0
    one_step_from: int = 0
    steps: int = 0
    small_gain: float = 0.0
    relaxation: float = 1.0
    draw: Draw | None = None

    def check(self, counts: NDArray[np.int64], fixed: NDArray[Any], rank: int, ones: bool) -> None:
        """Refuse a plan that does not fit rows of these lengths and these padded factors."""
        n_fixed, width = fixed.shape
        self._check_chunks(len(counts))
        _require("penalty", self.penalty, counts.shape, np.float64)
        if self.means is not None:
            _require_padded("means", self.means, (len(counts), width), fixed.dtype)
            if ones:
                _require("mean_biases", self.mean_biases, counts.shape, fixed.dtype)
        if self.method != "full" and self.longest_sketched < counts.max():
            raise ValueError("longest_sketched must be at least the length of every row")
        if self.sizes is not None or self.method in ("core", "block-core", "unif", "blev"):
            _require("sizes", self.sizes, counts.shape, np.int64)
            if np.any(np.less(self.sizes, 1) & (counts > 0)):  # type: ignore[arg-type]
                raise ValueError("sizes must be at least 1 for a row that has ratings")
        if self.codes is not None or self.method in ("core", "block-core", "flagged"):
            _require_padded("codes", self.codes, (n_fixed, round_up(rank, STRIP)), np.int8)
        if (self.basis is not None) != (self.method == "auto"):
            raise ValueError("the method auto needs a basis, and no other takes one")
        if self.draw is not None:
            self._check_draw(self.draw, len(counts), fixed)
        if self.basis is None:
            if self.implicit:
                _require_padded("gram", self.gram, (rank, width), fixed.dtype)
            return
        if self.basis.vectors is not None:
            for name in ("vectors", "transposed"):
                _require_padded(name, getattr(self.basis, name), (rank, width), fixed.dtype)
        for name in ("eigenvalues", "background", "mean"):
            _require_padded(name, getattr(self.basis, name), (1, width), fixed.dtype)
        if self.implicit and self.dual_up_to > 0:
            raise ValueError("dual_up_to must be 0 with implicit feedback")
        if counts.max() >= self.core_from:
            order = rank + 1 if ones else rank
            _require("remainder", self.basis.remainder, (order, order), fixed.dtype)
            _require("has_core", self.has_core, (n_fixed,), np.bool_)
            _require_padded("codes", self.codes, (n_fixed, round_up(rank, STRIP)), np.int8)

    def _check_draw(self, draw: Draw, n_rows: int, fixed: NDArray[Any]) -> None:
        if self.basis is None or self.means is None or self.implicit or self.first_number:
            raise ValueError("a draw needs the method auto, means, ratings, and all of the rows")
        if self.basis.remainder is not None:
            raise ValueError("a draw cannot take the core route")
        _require("solved_precisions", draw.solved_precisions, (n_rows,), fixed.dtype)
        if draw.fixed_precisions is not None:
            _require("fixed_precisions", draw.fixed_precisions, (len(fixed),), fixed.dtype)
        _require("row_errors", draw.row_errors, (n_rows,), np.float64)

    def _check_chunks(self, n_rows: int) -> None:
        _require("chunks", self.chunks, (len(self.chunks), 2), np.int64)
        firsts, ends = self.chunks[np.argsort(self.chunks[:, 0])].T
        if (firsts >= ends).any() or (np.r_[firsts, n_rows] < np.r_[0, ends]).any():
            raise ValueError("chunks must be runs of rows that do not overlap")
        if not 0 <= self.n_huge <= len(self.chunks):
            raise ValueError("n_huge must be from 0 to the number of chunks")
