"""The weighted mean of the draws, which becomes the model.

Rotating both sides alike changes no prediction, so the draws wander through rotations, and their
plain mean would shrink. Each is first rotated toward the mean so far.
"""

from typing import Any

import numpy as np

from ..._base.container import Arrays
from ..._base.types import Doubles, Pair, Reals
from ..._problem.config import Config
from ..._problem.rows import Sizes
from ..axes import transformed
from .sampler import Sampler

_ANCHORS = 1024  # the rows of each side with the most ratings, by which a draw is rotated


class Average:
    """Sweep t has the weight t, so that the start fades and no sweeps need be set aside."""

    def __init__(self, sampler: Sampler, config: Config, sizes: Pair[Sizes]) -> None:
        self._config = config
        self._counts = [side.counts for side in sizes]
        self._anchors = [np.argsort(-counts, kind="stable")[:_ANCHORS] for counts in self._counts]
        self._rows = [np.zeros_like(rows) for rows in sampler.rows]
        self._variances = np.zeros((2, *sampler.hierarchies.users.variances.shape))
        # These are arrays too, so that a checkpoint restores them in place with the rest.
        self._noise_variance = np.zeros(1)
        self._weight = np.zeros(1)

    def _rotation(self, draws: Pair[Reals]) -> Doubles:
        """Return the Procrustes rotation of the draws toward the mean. It leaves biases alone."""
        rank = self._config.rank
        rotation = np.eye(draws.users.shape[1])
        if not self._weight[0]:
            return rotation
        overlap = np.zeros((rank, rank))
        for draw, total, anchors, counts in zip(
            draws, self._rows, self._anchors, self._counts, strict=True
        ):
            weights = (counts[anchors] / self._weight).astype(draw.dtype)
            overlap += (draw[anchors, :rank].T * weights) @ total[anchors, :rank]
        left, _, right = np.linalg.svd(overlap)
        rotation[:rank, :rank] = left @ right
        return rotation

    def add(self, sampler: Sampler, weight: float) -> None:
        rotation = self._rotation(sampler.rows)
        for total, draw in zip(self._rows, sampler.rows, strict=True):
            total += transformed(draw, weight * rotation, self._config.n_threads)
        variances = np.array([hierarchy.variances for hierarchy in sampler.hierarchies])
        self._variances += weight * variances @ np.square(rotation)
        self._noise_variance += weight * sampler.noise.variance
        self._weight += weight

    def rows(self, side: int, chosen: Any = slice(None)) -> Reals:
        return self._rows[side][chosen] / float(self._weight[0] or 1)

    def variances(self, side: int) -> Doubles:
        return self._variances[side] / self._weight

    @property
    def noise_variance(self) -> float:
        return float(self._noise_variance[0] / self._weight[0])

    def arrays(self) -> Arrays:
        return {
            "user_rows": self._rows[0],
            "item_rows": self._rows[1],
            "variances": self._variances,
            "noise_variance": self._noise_variance,
            "weight": self._weight,
        }
