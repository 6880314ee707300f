"""Items in clusters of like vectors. A search scans the clusters whose centres score best."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Doubles, Integers, Reals
from ..._kernels.buffers import aligned, round_up
from ..._kernels.inverted_file import scan_clusters
from ..._kernels.ranking import best_of_segments
from .kmeans import find_centres, nearest_centres

_SAMPLE_FOR_EACH = 48  # cluster, from which k-means finds the centres
_CHEAP_SCAN = 8192  # items, which cost less than the rest of a request
_CODE_LENGTH = 32_000  # it leaves room for rounding within 16 bits
_LANES = 8
_ROWS_AT_A_TIME = 4096


def _scaled(vectors: Reals, scales: Doubles) -> NDArray[np.float32]:
    """Return ``vectors * scales`` with a largest entry of 1, so that no square overflows."""
    largest = (np.maximum(vectors.max(axis=0), -vectors.min(axis=0)) * scales).max()
    out = np.empty(vectors.shape, np.float32)
    return np.multiply(vectors, scales / (largest or 1), out=out, casting="same_kind")


def _encoded(vectors: Reals, scales: Doubles) -> tuple[NDArray[np.int16], Doubles]:
    """Return the codes and the lengths of ``vectors * scales``, as the kernel takes them."""
    scaled = vectors * scales
    lengths = np.sqrt(np.einsum("ij,ij->i", scaled, scaled))
    scaled *= (_CODE_LENGTH / np.where(lengths > 0, lengths, 1))[:, None]
    codes = np.zeros((len(vectors), round_up(len(scales), _LANES)), np.int16)
    codes[:, : len(scales)] = np.rint(scaled, out=scaled)
    return codes, lengths


class Clusters(NamedTuple):
    scales: Doubles  # of the coordinates. Items are multiplied by them, and queries divided.
    centres: NDArray[np.float32]
    labels: NDArray[np.int32]
    n_probes: int  # how many a search scans


def _sample(vectors: NDArray[np.float32], size: int) -> NDArray[np.float32]:
    """Long vectors fill most lists, so they are likelier to be drawn, and get finer clusters."""
    weights = np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64)
    weights += weights.mean() / 10 or 1
    keys = np.random.default_rng(0).exponential(size=len(vectors)) / weights
    return vectors[np.argsort(keys)[:size]]


def find_clusters(
    vectors: Reals, queries: Reals, best: Integers, recall: float, n_threads: int
) -> Clusters:
    """Return them with the fewest probes that find this share of ``best``, some true lists."""
    # In these units, a distance between two items is about how much their scores differ.
    scales = np.sqrt(np.mean(np.square(queries, dtype=np.float64), axis=0))
    scales = np.where(scales > 0, scales, scales.max() or 1)
    scaled, n_clusters = _scaled(vectors, scales), math.isqrt(len(vectors))
    centres = find_centres(_sample(scaled, _SAMPLE_FOR_EACH * n_clusters), n_clusters, n_threads)
    labels = nearest_centres(scaled, centres, n_threads)
    turns = np.argsort(np.argsort(-np.einsum("ij,kj->ik", _scaled(queries, 1 / scales), centres)))
    needed = 1 + np.take_along_axis(turns, labels[best], axis=1)[best >= 0]
    n_probes = np.quantile(needed, recall, method="higher") if needed.size else n_clusters
    cheap = math.ceil(n_clusters * _CHEAP_SCAN / len(vectors))
    return Clusters(scales, centres, labels, max(int(n_probes), cheap))


class Scanner:
    """An inverted file of the clusters. It starts no threads, and any number may search it."""

    def __init__(self, clusters: Clusters, vectors: Reals) -> None:
        self._clusters = clusters
        n_clusters, width = clusters.centres.shape
        self._starts = np.r_[0, np.cumsum(np.bincount(clusters.labels, minlength=n_clusters))]
        self._items = np.argsort(clusters.labels, kind="stable").astype(np.int32)
        self._scales = clusters.scales / clusters.scales.max()
        self._codes = aligned((len(vectors), round_up(width, _LANES)), np.int16, np.empty)
        lengths = np.empty(len(vectors))
        for first in range(0, len(vectors), _ROWS_AT_A_TIME):
            rows = slice(first, first + _ROWS_AT_A_TIME)
            self._codes[rows], lengths[rows] = _encoded(vectors[self._items[rows]], self._scales)
        self._lengths = (lengths / (lengths.max() or 1)).astype(np.float32)

    def search(self, query: Reals, eligible: NDArray[np.bool_], n: int) -> Integers | None:
        """Return about the n best eligible items; or None if it is better to score all of those."""
        centres = self._clusters.centres
        # The fewer items are eligible, the further the best of them lie.
        share = np.count_nonzero(eligible) / len(eligible)
        n_probes = math.ceil(self._clusters.n_probes / max(share, 1 / len(centres)))
        if n > share * len(eligible) or not query.any():
            return None
        (code,), _ = _encoded(query[None], 1 / self._scales)
        promise = np.einsum("ij,j->i", centres, code[: len(query)].astype(np.float32))
        in_turn = np.argsort(-promise)
        stored = self._codes, self._lengths, self._starts, self._items
        while n_probes < len(centres):
            items, scores = scan_clusters(
                *stored, in_turn[:n_probes], code, eligible.view(np.uint8)
            )
            (best,) = best_of_segments(scores, np.array([0, len(scores)]), n, 1)
            if best[-1] >= 0:
                return items[best]
            n_probes *= 2  # those clusters held too few
        return None
