"""Tells a file's format from its contents, and hands it to the reader of that format."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..._base.advice import setting, warn, without
from ..._base.errors import InputError
from ..entries import Entries
from ..mistakes import warn_if_triples
from ..options import LIST_LAYOUTS, READ_OPTIONS, ROLES, ReadOptions
from ..tables.frames import as_table
from ..tables.layouts import read_table
from . import json_tables, lists, matrix_market, netflix
from .arrays import NPY_START, load_array
from .delimited import DelimitedTable
from .folders import PARQUET_START, table_parts
from .parquet import ParquetPiece, ParquetTable, with_first_schema
from .text import as_utf8
from .unpack import Contents, check_size, default_limit, unpack
from .workbook import read_workbook

_FILE_OPTIONS = ("duplicates", "member", "max_bytes")
_TABLE_OPTIONS = (*ROLES, "dayfirst", "layout", "missing", "skip_columns", "bad_rows")
_OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"


@contextmanager
def _allow_only(options: ReadOptions, form: str, *names: str) -> Iterator[None]:
    """Refuse the options that a form of file has no use for, and never advise them."""
    allowed = {*_FILE_OPTIONS, *names}
    options.allow_only(allowed, f"for {form}")
    with without(set(READ_OPTIONS) - allowed):
        yield


def _read_parquet(pieces: Sequence[ParquetPiece], options: ReadOptions, limit: int) -> Entries:
    groups = [group for piece in pieces for group in piece.group_sizes()]
    check_size(sum(max(n_bytes, 8 * n_rows) for n_rows, n_bytes in groups), limit)
    with _allow_only(options, "Parquet", *_TABLE_OPTIONS):
        return read_table(
            ParquetTable(with_first_schema(pieces), pieces[0].column_names()), options
        )


def _read_netflix(files: Sequence[tuple[str, bytes]], options: ReadOptions) -> Entries:
    with _allow_only(options, "Netflix Prize files", "encoding", "time", "value", "missing"):
        return read_table(netflix.NetflixTable(files), options)


def _read_folder(folder: Path, options: ReadOptions, limit: int) -> Entries:
    parts = table_parts(folder)
    parts = [part for part in parts if re.match(r"mv_\d|combined_data", part.path.name)] or parts
    check_size(sum(part.path.stat().st_size for part in parts), limit)
    pieces, netflix_files, others = [], [], []
    bytes_left = limit
    for path, constants in parts:
        name = path.relative_to(folder).as_posix()
        data = unpack(path, bytes_left, options.member).data
        bytes_left -= len(data)
        if data.startswith(PARQUET_START):
            pieces.append(ParquetPiece(name, data, constants))
        elif netflix.START.match(data[:100].replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf")):
            netflix_files.append((f"{name} ", as_utf8(data, options.encoding)))
        elif path.parent == folder or ".parquet" in path.name:
            raise InputError(
                f"a folder must hold Parquet or Netflix Prize files, and {name} is neither"
            )
        else:
            others.append(name)
    if bool(pieces) == bool(netflix_files):
        raise InputError("a folder must hold either Parquet or Netflix Prize files")
    if others:
        warn(f"{len(others):,} files that are not ratings, such as {others[0]}, were left out")
    return (
        _read_parquet(pieces, options, limit) if pieces else _read_netflix(netflix_files, options)
    )


def _read_array(data: bytes, options: ReadOptions) -> Entries | Any:
    loaded = load_array(data)
    if not isinstance(loaded, np.ndarray):
        with _allow_only(options, "a saved matrix"):
            return loaded
    if options.layout == "long" or loaded.dtype.names:
        with _allow_only(options, "a saved table", *_TABLE_OPTIONS):
            return read_table(as_table(loaded), options)
    with _allow_only(options, "a saved matrix", "layout"):
        if options.layout is None and loaded.dtype.kind in "biuf":
            warn_if_triples(loaded)
        return loaded


def _read_text(data: bytes, options: ReadOptions) -> Entries | Any:
    if matrix_market.START.match(data):
        with _allow_only(options, "Matrix Market", "encoding"):
            return matrix_market.read_matrix_market(data)
    if json_tables.START.match(data):
        with _allow_only(options, "JSON", "encoding", *_TABLE_OPTIONS):
            return read_table(json_tables.read_json(data, options.skips_bad_rows), options)
    if options.layout is None and netflix.START.match(data):
        return _read_netflix([("", data)], options)

    text_options = ("encoding", "layout", "sep", "header", "bad_rows")
    layout = options.layout
    if layout is None and options.given().keys() <= {*_FILE_OPTIONS, "encoding", "bad_rows"}:
        layout = lists.detect_layout(data)
    if layout in LIST_LAYOUTS:
        with _allow_only(options, setting("layout", layout), *text_options):
            return lists.read_lists(data, layout, options)
    with _allow_only(options, "delimited text", *text_options, "decimal", *_TABLE_OPTIONS):
        return read_table(DelimitedTable(data, options), options)


def _read_contents(contents: Contents, options: ReadOptions, limit: int) -> Entries | Any:
    data = contents.data
    if data.startswith(_OLD_WORKBOOK_START):
        raise InputError("it is an old or a locked Excel workbook; save it as .xlsx or CSV")
    if data.startswith(PARQUET_START):
        return _read_parquet([ParquetPiece("", data)], options, limit)
    if contents.archive == "npz" or data.startswith(NPY_START):
        return _read_array(data, options)
    if contents.archive == "xlsx":
        with _allow_only(options, "a workbook", "sheet", "header", "decimal", *_TABLE_OPTIONS):
            return read_table(read_workbook(data, options), options)
    return _read_text(as_utf8(data, options.encoding), options)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Begin the message of any fault in a file with its path."""
    try:
        yield
    except (ValueError, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
        raise InputError(f"{path}: {error}") from error


def read(path: Path, options: ReadOptions) -> Entries | Any:
    limit = options.max_bytes or default_limit()
    with naming(path):
        if path.is_dir():
            return _read_folder(path, options, limit)
        return _read_contents(unpack(path, limit, options.member), options, limit)
