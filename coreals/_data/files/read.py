"""Tells a file's format from its contents, and hands it to its reader."""

import re
from pathlib import Path
from typing import Any

from ..._base import checks as check
from ..frames import from_table
from ..ratings import Ratings
from ..table import ROLES, Table, simplify
from . import formats
from .delimited import read_delimited
from .unpack import as_utf8, check_size, default_limit, unpack

_COLUMNS = ("user", "item", "value", "time", "weight")
_TABLE = (*_COLUMNS, "dayfirst")
_TEXT: tuple[str, ...] = ("sep", "header", "decimal", "encoding")
_WIDE = ("layout", "user", "missing", "skip_columns")


def _allow(options: dict[str, Any], what: str, *names: str) -> None:
    for name, value in options.items():
        if value is not None and name not in (*names, "duplicates", "member", "max_bytes"):
            check.refuse(name, value, f"None for {what}")


def _folder(path: Path, options: dict[str, Any], limit: int) -> Table:
    if any(each.is_dir() and "=" in each.name for each in path.iterdir()):
        raise ValueError("its Parquet files are in subfolders, which only backend='dask' reads")
    files = sorted(each for each in path.iterdir() if each.is_file() and each.name[0] not in "._")
    files = [each for each in files if re.match(r"mv_\d|combined_data", each.name)] or files
    check_size(sum(each.stat().st_size for each in files), limit)
    contents = []
    for each in files:
        contents.append(unpack(each, limit, options["member"])[1])
        limit -= len(contents[-1])
        if not (
            contents[-1].startswith(b"PAR1") or formats.NETFLIX.match(as_utf8(contents[-1], None))
        ):
            raise ValueError(
                f"a folder must hold Parquet or Netflix Prize files, and {each.name} is neither"
            )
    if not files:
        raise ValueError("the folder is empty")
    if contents[0].startswith(b"PAR1"):
        _allow(options, "Parquet", *_TABLE)
        return formats.parquet(contents, limit)
    _allow(options, "Netflix Prize files", "time", "value")
    return formats.netflix(
        [(f"{f.name} ", as_utf8(data, None)) for f, data in zip(files, contents, strict=True)]
    )


def _file(path: Path, options: dict[str, Any], limit: int) -> Table | Ratings:
    kind, data = unpack(path, limit, options["member"])
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or a locked Excel workbook; save it as .xlsx or CSV")
    if data.startswith(b"PAR1"):
        _allow(options, "Parquet", *_TABLE)
        return formats.parquet([data], limit)
    if kind == "npz" or data.startswith(b"\x93NUMPY"):
        _allow(options, "a saved matrix")
        return formats.matrix(kind, data, options["duplicates"])

    sep, wide, text = options["sep"], options["layout"] == "wide", _TEXT
    if kind == "xlsx":
        data, sep, text = (
            formats.workbook_as_text(data, options["sheet"]),
            "\t",
            ("sheet", "header", "decimal"),
        )
    else:
        data = as_utf8(data, options["encoding"])
        if data[:14].lower() == b"%%matrixmarket":
            _allow(options, "Matrix Market", "encoding")
            return formats.matrix("mtx", data, options["duplicates"])
        if re.match(rb'\s*(\{\s*"|\[\s*[{\[])', data):
            _allow(options, "JSON Lines", "encoding", *_TABLE)
            return formats.json_lines(data)
        if formats.NETFLIX.match(data):
            _allow(options, "a Netflix Prize file", "encoding", "time", "value")
            return formats.netflix([("", data)])
    _allow(
        options,
        f"layout={'wide' if wide else 'long'!r} in this format",
        "layout",
        *text,
        *(_WIDE if wide else _TABLE),
    )
    names = [options[role] for role in _COLUMNS if isinstance(options[role], str)]
    table = read_delimited(data, sep, options["header"], options["decimal"], names, wide)
    if not wide:
        return table
    return formats.wide(
        table,
        options["user"],
        options["missing"],
        options["skip_columns"] or 0,
        options["duplicates"],
    )


def read(path: Path, options: dict[str, Any]) -> Ratings:
    limit = options["max_bytes"] or default_limit()
    try:
        found = _folder(path, options, limit) if path.is_dir() else _file(path, options, limit)
        if isinstance(found, Ratings):
            return found
        asked = {role: options[role] for role in _COLUMNS}
        return from_table(found, asked, options["duplicates"], options["dayfirst"])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def labels(path: Path, encoding: str | None) -> dict[str, str]:
    try:
        kind, data = unpack(path, default_limit(), None)
        data = formats.workbook_as_text(data, None) if kind == "xlsx" else as_utf8(data, encoding)
        table = read_delimited(data, None, None, None, ("id", "title", "name"))
        names = [simplify(name) for name in table.names or ()]
        title = next((j for j, name in enumerate(names) if name.endswith(("title", "name"))), 1)
        keys = (
            j
            for j, name in enumerate(names)
            if j != title and (name == "id" or ROLES.get(name) == "item")
        )
        ids, titles = table.read([next(keys, int(title == 0)), title])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return {
        key.strip(): text.strip()
        for key, text in zip(ids.to_pylist(), titles.to_pylist(), strict=True)
    }
