"""The core elements of a whole matrix, as the flags or codes that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Reals
from ..._kernels import selection
from ..._kernels.buffers import STRIP, padded
from ..._problem.config import Config
from ..._problem.sketch import n_kept

_CODE_SAMPLE = 2048
_GOLDEN = (5**0.5 - 1) / 2


class Thresholds(NamedTuple):
    """A column's core elements are above ``least``, or equal to it in a row up to ``last``."""

    least: Reals
    last: NDArray[np.int32]


def flag_core_elements(factors: Reals, config: Config) -> NDArray[np.int8]:
    """Return a byte for each element, 1 if it is core, in padded rows. The input may be padded."""
    n = len(factors)
    rank, threads = config.rank, config.n_threads
    if config.selection == "column":
        thresholds = selection.thresholds(factors, rank, int(n_kept(config, n)), threads)
        return selection.flag_core(factors, *thresholds, None, threads)[0]
    lines = np.ascontiguousarray(factors[:, :rank])
    if config.selection == "row":
        flags = selection.flag_lines(lines, int(n_kept(config, rank)), threads)
    else:
        flags = selection.flag_lines(lines.reshape(1, -1), int(n_kept(config, n, rank)), threads)
    return padded(flags.reshape(n, rank), STRIP, np.int8)


def rank_codes(factors: Reals, indices: NDArray[np.int32], config: Config) -> NDArray[np.int8]:
    """Return a byte for each element that never falls as its magnitude grows, in padded rows.

    Any rising edges give the exact selection; quantiles over the ratings leave least to sort.
    """
    size = min(_CODE_SAMPLE, len(indices))
    places = (np.arange(size) * _GOLDEN % 1 * len(indices)).astype(np.int64)
    sample = np.abs(factors[indices[places], : config.rank]).T.copy()
    sample = np.sort(sample.reshape(1 if config.selection == "block" else config.rank, -1))
    edges = np.full((config.rank, 255), np.inf, factors.dtype)
    edges[:, :-1] = sample[:, np.arange(1, 255) * sample.shape[1] // 255]
    return selection.rank_codes(factors, edges, config.n_threads)
