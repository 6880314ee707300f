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
_TIERS = 80
_OUTLYING = 1e5  # times the size of nearly all items; the others would be lost in its rounding


class Panels(NamedTuple):
    """They take about half the memory of the items' factors in float32.

    An item's size in an inner product is the length of its vector, or its only number.
    """

    codes: NDArray[np.uint32]  # the vectors in ``order``, in 16 bits
    order: NDArray[np.int32]
    #: The least and the largest size in each segment, and in it and all later ones together, in
    #: ``units``. The shape is (segments, 2, products, 2).
    ranges: Doubles
    units: Doubles  # the largest size in each product
    places: NDArray[np.int32]  # of each item in ``order``, or -1
    #: A coarser place, in a byte that stays in the cache; 255 for an item that is not in ``order``.
    tiers: NDArray[np.uint8]
    tier_starts: Integers  # the first segment of each tier
    outliers: Integers  # the items that are too large for ``order``, and are always scored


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


def _ranges(sizes: Doubles) -> Doubles:
    firsts = np.arange(0, len(sizes), SEGMENT_ITEMS)
    ranges = np.empty((len(firsts), 2, sizes.shape[1], 2))
    for end, extreme in enumerate((np.minimum, np.maximum)):
        ranges[:, 0, :, end] = extreme.reduceat(sizes, firsts)
        ranges[:, 1, :, end] = extreme.accumulate(ranges[::-1, 0, :, end])[::-1]
    return ranges


def _are_ordinary(sizes: Doubles, typical: Doubles) -> NDArray[np.bool_]:
    """Return which items have no size that is infinite or huge, as a ban by a bias makes it."""
    reach = np.einsum("ij,j->i", np.abs(sizes), np.abs(typical))
    is_finite = np.isfinite(reach)
    sample = reach[is_finite][:: 1 + len(reach) // 4096]
    usual = np.quantile(sample, 0.9) if len(sample) else 0
    return np.asarray(is_finite & (reach <= (_OUTLYING * usual or np.inf)))


def make_panels(products: Sequence[InnerProduct], columns: Integers, n_threads: int) -> Panels:
    """Return those of some items, in the best order for users like those of the products.

    Any other order would give the same lists.
    """
    n_items, typical = len(products[0][0]), np.nan_to_num(_typical_sizes(products), posinf=0)
    sizes = item_sizes(products, columns, n_threads)
    is_ordinary = _are_ordinary(sizes, typical)
    outliers = columns[~is_ordinary]
    if len(outliers):
        columns, sizes = columns[is_ordinary], sizes[is_ordinary]
    turns = np.argsort(-np.einsum("ij,j->i", sizes, typical))
    order = columns[turns].astype(np.int32)
    units = np.array([np.abs(each).max(initial=0) for each in sizes.T])
    ranges = _ranges(sizes[turns] / np.where(units > 0, units, 1))
    tier_starts = np.unique(np.geomspace(1, max(len(ranges), 1), _TIERS).astype(np.int64)) - 1
    places, tiers = np.full(n_items, -1, np.int32), np.full(n_items, 255, np.uint8)
    places[order] = np.arange(len(order))
    tiers[order] = np.searchsorted(SEGMENT_ITEMS * tier_starts, np.arange(len(order)), "right") - 1
    codes = encode(products, units, order, n_threads)
    return Panels(codes, order, ranges, units, places, tiers, tier_starts, outliers)
