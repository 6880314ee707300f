"""The items in the order in which a search looks at them, with bounds on their scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Doubles, Integers
from .._kernels.panels import SEGMENT_ITEMS, encode, item_sizes
from .summands import InnerProduct

#: Making the panels takes about as long as scoring all items for this many users.
SCANS_TO_MAKE_PANELS = 16


class Panels(NamedTuple):
    """They take about half the memory of the items' factors in float32.

    An item's size in an inner product is the length of its vector, or its only number.
    """

    codes: NDArray[np.uint32]  # the vectors in ``order``, in 16 bits
    order: NDArray[np.int32]
    places: NDArray[np.int32]  # of each item in that order, or -1
    sizes: NDArray[np.float32]  # of shape (items, products), in ``units``
    #: The least and the largest size in each segment, and in it and all later ones together.
    #: The shape is (segments, 2, products, 2).
    ranges: Doubles
    units: Doubles  # the largest size in each product


def _typical_sizes(products: Sequence[InnerProduct]) -> Doubles:
    """Return what multiplies an item's sizes in the bound of an average user: (products,)."""
    return np.array(
        [
            np.mean(weights * users[:, 0])
            if users.shape[1] == 1
            else np.mean(np.abs(weights) * np.linalg.norm(users.astype(np.float64), axis=1))
            for _, users, weights, _ in products
        ]
    )


def _ranges(sizes: NDArray[np.float32]) -> Doubles:
    firsts = np.arange(0, len(sizes), SEGMENT_ITEMS)
    ranges = np.empty((len(firsts), 2, sizes.shape[1], 2))
    for end, extreme in enumerate((np.minimum, np.maximum)):
        ranges[:, 0, :, end] = extreme.reduceat(sizes, firsts)
        ranges[:, 1, :, end] = extreme.accumulate(ranges[::-1, 0, :, end])[::-1]
    return ranges


def make_panels(
    products: Sequence[InnerProduct], columns: Integers, n_threads: int
) -> Panels | None:
    """Return those of some items, in the best order for users like those of the products.

    Any other order would give the same lists. The result is None if a vector is not finite.
    """
    sizes = item_sizes(products, n_threads)
    units = np.array([np.abs(each).max() for each in sizes.T])
    if not np.isfinite(units).all():
        return None
    promise = np.einsum("ij,j->i", sizes, _typical_sizes(products))
    order = columns[np.argsort(-promise[columns])].astype(np.int32)
    sizes /= np.where(units > 0, units, 1)
    relative = sizes.astype(np.float32)
    codes = encode(products, units, order, n_threads)
    places = np.full(len(sizes), -1, np.int32)
    places[order] = np.arange(len(order))
    return Panels(codes, order, places, relative, _ranges(relative[order]), units)
