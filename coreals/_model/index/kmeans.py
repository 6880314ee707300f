"""Lloyd's k-means, on the model's threads and with the same result on any number of them."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._base.blas import serial_blas
from ..._kernels.threads import thread_map

Singles = NDArray[np.float32]
_ITERATIONS = 10
_DISTANCES_AT_A_TIME = 1 << 18  # for each thread, so that they stay in its cache


def nearest_centres(points: Singles, centres: Singles, n_threads: int) -> NDArray[np.int32]:
    """Return the position of the centre that is nearest to each point, of shape (points,)."""
    half_squares = np.einsum("ij,ij->i", centres, centres) / 2
    height = max(64, _DISTANCES_AT_A_TIME // len(centres))

    def label_block(first: int) -> NDArray[np.intp]:
        closeness = points[first : first + height] @ centres.T
        closeness -= half_squares
        return closeness.argmax(axis=1)

    with serial_blas():
        blocks = thread_map(label_block, range(0, len(points), height), n_threads)
    return np.concatenate(blocks, dtype=np.int32)


def find_centres(points: Singles, n_clusters: int, n_threads: int) -> Singles:
    """Return centres of shape (n_clusters, width). There must be at least as many points."""
    rng, n_points = np.random.default_rng(0), len(points)
    centres = points[rng.choice(n_points, n_clusters, replace=False)]
    for _ in range(_ITERATIONS):
        labels = nearest_centres(points, centres, n_threads)
        sizes = np.bincount(labels, minlength=n_clusters)
        shares = (1 / sizes[labels]).astype(np.float32)
        averaging = sp.csr_array((shares, (labels, np.arange(n_points))), (n_clusters, n_points))
        centres = averaging @ points
        is_empty = sizes == 0
        centres[is_empty] = points[rng.choice(n_points, np.count_nonzero(is_empty), replace=False)]
    return centres
