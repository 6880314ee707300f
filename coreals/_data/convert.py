"""The one converter behind every entry point."""

import copy
import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks as check
from .files import read_ratings
from .matrices import to_csr
from .ratings import Ratings
from .scan import Scan, is_dask_frame
from .weights import checked_weights, weights_at


def is_table(source: Any) -> bool:
    """Whether it is a pandas, Polars or Arrow table, without importing any of them."""
    return type(source).__module__.partition(".")[0] in ("pandas", "polars", "pyarrow") or (
        hasattr(source, "__arrow_c_stream__")
    )


def may_lack_values(source: Any) -> bool:
    """Whether only converting it can tell if it is implicit."""
    if isinstance(source, Ratings):
        return source.feedback == "implicit"
    return isinstance(source, str | os.PathLike) or is_table(source)


def _recheck(source: Ratings, name: str) -> Ratings:
    """The caller can reach the arrays, and compiled code trusts them, so they are checked anew."""
    ratings = copy.copy(source)
    ratings._matrix = to_csr(source.matrix, "error")
    if ratings.shape != (source._users.size, source._items.size) or any(
        each is not None and len(each) != len(ratings)
        for each in (source.weights, source.timestamps)
    ):
        raise ValueError(f"the matrix of {name} was resized after the Ratings were made")
    return ratings


def as_ratings(
    source: Any,
    name: str,
    duplicates: str | None = None,
    *,
    weights: Any = None,
    implicit: bool = False,
) -> Ratings:
    """Convert the argument ``name``, which must hold at least one rating.

    With ``implicit``, repeated pairs are summed by default and a zero is absent.
    """
    rule = duplicates or ("sum" if implicit else None)
    if isinstance(source, Scan) or is_dask_frame(source):
        raise ValueError(
            f"{name} must be in memory or in a file; only the ratings of a fit with backend='dask' "
            "may be a scan or a Dask DataFrame, whose compute() gives one in memory"
        )
    if isinstance(source, Ratings):
        if duplicates is not None:
            check.refuse("duplicates", duplicates, "None with Ratings, which have no repeated pair")
        ratings = _recheck(source, name)
    elif isinstance(source, str | os.PathLike):
        ratings, weights = read_ratings(source, weight=weights, duplicates=rule), None
    elif is_table(source):
        ratings, weights = Ratings.from_frame(source, weight=weights, duplicates=rule), None
    else:
        ratings = Ratings(source, duplicates=rule)

    if weights is not None:
        ratings._weights = weights_at(weights, source, ratings.matrix, rule)
    if ratings._weights is not None:
        ratings._weights = checked_weights(ratings._weights)
    if implicit and not ratings.matrix.data.all():
        ratings = ratings._subset(ratings.matrix.data != 0)
    if not len(ratings):
        raise ValueError(
            f"{name} must hold at least one rating; got none, in shape {ratings.shape}"
        )
    return ratings


def is_private_copy(ratings: Ratings, source: Any) -> bool:
    """Whether the arrays were made by converting ``source``, so that nobody else holds them."""
    held = source.matrix if isinstance(source, Ratings) else source
    if not (sp.issparse(held) and held.format == "csr"):
        return True
    return not (
        np.may_share_memory(ratings.matrix.data, held.data)
        or np.may_share_memory(ratings.matrix.indices, held.indices)
    )
