"""The one converter behind every entry point."""

import copy
import os
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import checks as check
from .._base.advice import entering, setting
from .._base.errors import InputError
from .entries import Entries
from .events import without_empty_events
from .files import read_file, read_ratings
from .ids import Coded
from .matrices import to_csr
from .mistakes import Clues, are_all_ones, warn_if_triples, warn_of_ones
from .options import ReadOptions
from .ratings import Ratings
from .scan import Scan, is_dask_frame
from .weights import checked_weights, weights_by_cell, weights_by_entry


def is_frame(source: Any) -> bool:
    """Return whether it is a pandas, Polars or Arrow table, without importing any of them."""
    library = type(source).__module__.partition(".")[0]
    return library in ("pandas", "polars", "pyarrow") or hasattr(source, "__arrow_c_stream__")


def is_table(source: Any) -> bool:
    """Return whether it is a frame, a dict of columns, or an array with named fields."""
    has_fields = isinstance(source, np.ndarray) and source.dtype.names is not None
    return is_frame(source) or isinstance(source, dict) or has_fields


def _rule(duplicates: str | None, feedback: str | None) -> str | None:
    return duplicates or ("sum" if feedback == "implicit" else None)


def _mark_summed_ones(ratings: Ratings, n_ones: int) -> None:
    """Once repeated ones are summed, the values no longer show that they were events."""
    if len(ratings) < n_ones:
        warn_of_ones()
        ratings._feedback = "implicit"


def from_entries(entries: Entries, duplicates: str | None, feedback: str | None) -> Ratings:
    """Return them with repeats merged as suits the feedback, which is None if it is still open."""
    undecided = duplicates is None and feedback is None and entries.weights is None
    if not (undecided and entries.values is not None and are_all_ones(entries.values)):
        return Ratings._from_entries(entries, _rule(duplicates, feedback))
    ratings = Ratings._from_entries(entries, "sum")
    _mark_summed_ones(ratings, len(entries.values))
    return ratings


def from_file(path: Any, options: ReadOptions, feedback: str | None) -> Ratings:
    with entering(read_ratings):
        found = read_file(path, options)
        if isinstance(found, Entries):
            return from_entries(found, options.duplicates, feedback)
        return _from_matrix(found, options.duplicates, None, feedback)


def _from_table(source: Any, options: ReadOptions, feedback: str | None) -> Ratings:
    from .tables.frames import read_frame  # it imports Arrow

    with entering(Ratings.from_frame):
        return from_entries(read_frame(source, options), options.duplicates, feedback)


def _stored_entries(source: Any) -> Entries:
    cells = source.tocoo()
    n_users, n_items = source.shape
    return Entries(Coded(cells.row, None, n_users), Coded(cells.col, None, n_items), cells.data)


def _from_matrix(
    source: Any, duplicates: str | None, weights: Any, feedback: str | None
) -> Ratings:
    stores_entries = sp.issparse(source) and source.format in ("csr", "csc", "coo")
    undecided = duplicates is None and feedback is None and weights is None
    are_events = undecided and stores_entries and are_all_ones(source.data)
    rule = "sum" if are_events else _rule(duplicates, feedback)
    ratings = Ratings(source, duplicates=rule)
    if are_events:
        _mark_summed_ones(ratings, source.nnz)
    if weights is None:
        return ratings

    by_entry = weights_by_entry(weights, source)
    if by_entry is None:
        ratings._weights = weights_by_cell(weights, ratings.matrix, rule)
    elif source.format == "csr" and source.has_canonical_format:
        ratings._weights = by_entry
    else:
        entries = replace(_stored_entries(source), weights=checked_weights(by_entry))
        ratings = Ratings._from_entries(entries, rule or "last")
    return ratings


def _from_ratings(source: Ratings, name: str, weights: Any) -> Ratings:
    """Return a checked copy: the caller can reach the arrays, and compiled code trusts them."""
    ratings = copy.copy(source)
    ratings._matrix = to_csr(source.matrix, "error")
    lengths = {len(column) for column in ratings._columns if column is not None}
    if ratings.shape != (source._users.size, source._items.size) or len(lengths) > 1:
        raise InputError(f"the matrix of {name} was resized after the Ratings were made")
    if weights is not None:
        by_entry = weights_by_entry(weights, ratings.matrix)
        ratings._weights = (
            weights_by_cell(weights, ratings.matrix, None) if by_entry is None else by_entry
        )
    return ratings


def _converted(
    source: Any, name: str, duplicates: str | None, weights: Any, feedback: str | None
) -> Ratings:
    if isinstance(source, Scan) or is_dask_frame(source):
        raise InputError(
            f"{name} must be in memory or in a file; only the ratings of a fit with "
            f"{setting('backend', 'dask')} may be a scan or a Dask DataFrame, whose compute() "
            "gives one in memory"
        )
    if isinstance(source, Ratings):
        if duplicates is not None:
            check.refuse_unused(
                "duplicates", duplicates, "with Ratings, which have no repeated pair"
            )
        ratings = _from_ratings(source, name, weights)
    elif isinstance(source, str | os.PathLike):
        ratings = from_file(source, ReadOptions(weight=weights, duplicates=duplicates), feedback)
    elif is_table(source) and not sp.issparse(source):  # a DOK matrix is a dict
        ratings = _from_table(source, ReadOptions(weight=weights, duplicates=duplicates), feedback)
    else:
        with entering(Ratings.__init__):
            ratings = _from_matrix(source, duplicates, weights, feedback)
        if not sp.issparse(source) and ratings.shape[1] <= 4:
            warn_if_triples(source)

    if ratings._weights is not None:
        ratings._weights = checked_weights(ratings._weights)
    return ratings


def as_ratings(
    source: Any,
    name: str,
    duplicates: str | None = None,
    *,
    weights: Any = None,
    feedback: str | None = None,
) -> Ratings:
    """Return the argument ``name`` converted. It must hold at least one rating.

    A row of weight zero is absent. With implicit ``feedback``, so is a count of zero, and repeated
    pairs are summed by default.
    """
    ratings = _converted(source, name, duplicates, weights, feedback)
    ratings = without_empty_events(ratings, are_counts=feedback == "implicit")
    if not len(ratings):
        raise InputError(
            f"{name} must hold at least one rating; got none, in shape {ratings.shape}"
        )
    return ratings


def clues_of(ratings: Ratings) -> Clues:
    n_users, n_items = ratings.shape
    return Clues.of(ratings.matrix.data, n_users * n_items, ratings._value_name)


def is_private_copy(ratings: Ratings, source: Any) -> bool:
    """Return whether converting ``source`` made the arrays, so that nobody else holds them."""
    given = source.matrix if isinstance(source, Ratings) else source
    if not (sp.issparse(given) and given.format == "csr"):
        return True
    return not (
        np.may_share_memory(ratings.matrix.data, given.data)
        or np.may_share_memory(ratings.matrix.indices, given.indices)
    )
