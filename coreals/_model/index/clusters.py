"""Items in clusters of like vectors. A search scans the clusters whose centres score best."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import import_extra
from ..._base.types import Doubles, Integers, Reals
from ..._kernels.buffers import padded

_SAMPLE_FOR_EACH = 48  # cluster, from which k-means finds the centres
_ROUNDS = 10
_LANES = 8
_CHEAP_SCAN = 8192  # items, which cost less than the rest of a request


def _faiss() -> Any:
    return import_extra("faiss", "index")


def _scaled(vectors: Reals, scales: Doubles) -> NDArray[np.float32]:
    """And then to a largest entry of 1, which changes no order. Faiss keeps them in 16 bits."""
    largest = (np.maximum(vectors.max(axis=0), -vectors.min(axis=0)) * scales).max()
    out = np.empty(vectors.shape, np.float32)
    return np.multiply(vectors, scales / (largest or 1), out=out, casting="same_kind")


def _padded(vectors: NDArray[np.float32]) -> NDArray[np.float32]:
    """Faiss scans with vector instructions only at such widths."""
    return padded(vectors, _LANES, np.float32)


class Clusters(NamedTuple):
    scales: Doubles  # of the coordinates. Items are multiplied by them, and queries divided.
    centres: NDArray[np.float32]
    of_items: NDArray[np.int32]
    n_probes: int  # how many a search scans


def _sample(vectors: NDArray[np.float32], size: int) -> NDArray[np.float32]:
    """Long vectors fill most lists, so they are likelier to be drawn, and get finer clusters."""
    weights = np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64)
    weights += weights.mean() / 10 or 1
    keys = np.random.default_rng(0).exponential(size=len(vectors)) / weights
    return vectors[np.argsort(keys)[:size]]


def find_clusters(vectors: Reals, queries: Reals, best: Integers, recall: float) -> Clusters:
    """With the fewest probes that find this share of ``best``, the true lists of some queries."""
    # In these units, a distance between two items is about how much their scores differ.
    scales = np.sqrt(np.mean(np.square(queries, dtype=np.float64), axis=0))
    scales = np.where(scales > 0, scales, scales.max() or 1)
    scaled, n_clusters = _scaled(vectors, scales), math.isqrt(len(vectors))
    means = _faiss().Kmeans(scaled.shape[1], n_clusters, niter=_ROUNDS, min_points_per_centroid=1)
    means.train(_sample(scaled, _SAMPLE_FOR_EACH * n_clusters))
    of_items = means.assign(scaled)[1].astype(np.int32)
    turns = np.argsort(np.argsort(-_scaled(queries, 1 / scales) @ means.centroids.T))
    needed = 1 + np.take_along_axis(turns, of_items[best], axis=1)[best >= 0]
    n_probes = np.quantile(needed, recall, method="higher") if needed.size else n_clusters
    cheap = math.ceil(n_clusters * _CHEAP_SCAN / len(vectors))
    return Clusters(scales, means.centroids, of_items, max(int(n_probes), cheap))


class Scanner:
    """Faiss's inverted file of the clusters. Any number of threads may search it."""

    def __init__(self, clusters: Clusters, vectors: Reals) -> None:
        faiss = _faiss()
        from faiss.contrib.ivf_tools import add_preassigned

        self._clusters = clusters
        centres = _padded(clusters.centres)
        n_clusters, width = centres.shape
        self._centres = faiss.IndexFlatIP(width)
        self._centres.add(centres)
        encoding, metric = faiss.ScalarQuantizer.QT_fp16, faiss.METRIC_INNER_PRODUCT
        self._file = faiss.IndexIVFScalarQuantizer(
            self._centres, width, n_clusters, encoding, metric, False
        )
        self._file.is_trained = True  # this encoding has nothing to learn
        scaled = _padded(_scaled(vectors, clusters.scales))
        add_preassigned(self._file, scaled, clusters.of_items.astype(np.int64))

    def search(self, query: Reals, eligible: NDArray[np.bool_], n: int) -> Integers | None:
        """About the n best eligible items; or None if it is better to score all of those."""
        faiss, n_clusters = _faiss(), len(self._clusters.centres)
        # The fewer items are eligible, the further the best of them lie.
        share = np.count_nonzero(eligible) / len(eligible)
        n_probes = math.ceil(self._clusters.n_probes / max(share, 1 / n_clusters))
        if n > share * len(eligible) or not query.any():
            return None
        bits = np.packbits(eligible, bitorder="little")
        allowed = faiss.IDSelectorBitmap(bits)
        scaled = _padded(_scaled(query[None], 1 / self._clusters.scales))
        while n_probes < n_clusters:
            how = faiss.SearchParametersIVF(nprobe=n_probes, sel=allowed)
            found: Integers = self._file.search(scaled, n, params=how)[1][0]
            if found[-1] >= 0:
                return found
            n_probes *= 2  # those clusters held too few
        return None
