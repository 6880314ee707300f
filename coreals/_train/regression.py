"""Ridge regression of factors on sparse features, by conjugate gradients on all columns at once."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.types import Doubles, Reals
from .._kernels.products import Product


class Regression:
    """Minimizes ``sum of weights[i] |z[i] - W'f[i]|^2 + ridge |W|^2`` over W."""

    def __init__(self, features: Any, weights: Doubles, dtype: Any, n_threads: int) -> None:
        self.weights = weights.astype(dtype)
        counted = sp.csr_array(sp.diags_array(1.0 * (weights > 0)) @ features, dtype=dtype)
        weighted = sp.csr_array(counted.T @ sp.diags_array(self.weights))
        #: F W, with zeros for the rows that have no weight.
        self.predict = Product(counted, n_threads)
        self._pull = Product(weighted, n_threads)
        self._diagonal = counted.power(2).T @ self.weights

    def improve(self, targets: Reals, map_: Reals, ridge: float, steps: int) -> Reals:
        """Take steps from ``map_``, which is W, in place. Returns the new F W."""
        predictions = self.predict(map_)
        residual = self._pull(targets - predictions)
        residual -= ridge * map_
        inverse = (1 / (self._diagonal + ridge)).astype(map_.dtype)[:, None]
        direction, previous = None, 0.0
        for step in range(steps):
            preconditioned = inverse * residual
            slope = float(np.vdot(residual, preconditioned))
            if not slope > np.finfo(map_.dtype).eps * previous:
                break
            if direction is not None:
                preconditioned += slope / previous * direction
            direction, previous = preconditioned, slope
            change = self.predict(direction)
            curvature = float(self.weights @ np.einsum("ij,ij->i", change, change))
            curvature += ridge * float(np.vdot(direction, direction))
            if not curvature > 0:
                break
            length = slope / curvature
            change *= length
            predictions += change
            move = length * direction
            map_ += move
            if step < steps - 1:
                residual -= self._pull(change)
                residual -= ridge * move
        return predictions
