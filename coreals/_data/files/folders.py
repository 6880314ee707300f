"""Which files of a folder make up a table, and the columns that their subfolders name."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..._base.errors import InputError
from ..id_types import INTEGER

PARQUET_START = b"PAR1"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint(?:\.\d+\.\d+)?\.parquet)")


class TableFile(NamedTuple):
    """A file of a table, and the columns that have one value throughout it."""

    path: Path
    constants: dict[str, Any]


def is_parquet_file(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(len(PARQUET_START)) == PARQUET_START


def visible_files(folder: Path) -> list[Path]:
    """Return the files at any depth. As in Spark, a leading dot or underscore hides a name."""
    found = []
    for path in sorted(folder.iterdir()):
        is_hidden = path.name.startswith((".", "_")) and "=" not in path.name
        if not is_hidden:
            found += visible_files(path) if path.is_dir() else [path]
    return found


def _hive_values(path: Path, folder: Path) -> dict[str, str | None]:
    pairs = (name.split("=", 1) for name in path.relative_to(folder).parent.parts if "=" in name)
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}


def _with_integer_constants(parts: list[TableFile]) -> list[TableFile]:
    """Return the parts, with a constant column as integers if all of it is: 007 is not 7."""
    for name in {name for part in parts for name in part.constants}:
        with_value = [part.constants for part in parts if part.constants.get(name) is not None]
        if all(INTEGER.fullmatch(each[name]) and len(each[name]) < 19 for each in with_value):
            for constants in with_value:
                constants[name] = int(constants[name])
    return parts


def _delta_actions(log: Path) -> list[dict[str, Any]]:
    """Return the actions of the Delta log's last checkpoint, and of every commit after it."""
    import pyarrow.parquet as pq  # slow to import

    named = [(_LOG_FILE.fullmatch(path.name), path) for path in sorted(log.iterdir())]
    commits = {int(name[1]): path for name, path in named if name and name[2] == "json"}
    checkpoints = [(int(name[1]), path) for name, path in named if name and name[2] != "json"]
    start = max((version for version, _ in checkpoints), default=-1)
    later = [version for version in commits if version > start]
    if later != list(range(start + 1, start + 1 + len(later))):
        raise InputError(
            "its Delta log lacks a commit, or has a kind of checkpoint that is not read"
        )
    actions = []
    for version, path in checkpoints:
        if version == start:
            actions += pq.read_table(path).to_pylist()
    for version in later:
        lines = commits[version].read_text(encoding="utf-8").splitlines()
        commit = [json.loads(line) for line in lines if line.strip()]
        actions += sorted(commit, key=lambda action: "add" in action)  # a file may be put back
    return actions


def _refuse_delta_feature(feature: str) -> InputError:
    return InputError(
        f"it is a Delta table with {feature}; load it with the deltalake package and pass the frame"
    )


def _delta_parts(folder: Path) -> list[TableFile]:
    """Return the files of the table's latest version. Removed files may still be on disk."""
    added: dict[str, dict[str, Any]] = {}
    for action in _delta_actions(folder / "_delta_log"):
        settings = dict((action.get("metaData") or {}).get("configuration") or {})
        if settings.get("delta.columnMapping.mode", "none") != "none":
            raise _refuse_delta_feature("mapped columns")
        if action.get("sidecar"):
            raise _refuse_delta_feature("sidecar files")
        if action.get("remove"):
            added.pop(action["remove"]["path"], None)
        if action.get("add"):
            added[action["add"]["path"]] = action["add"]
    if any(file.get("deletionVector") for file in added.values()):
        raise _refuse_delta_feature("deletion vectors")
    if any(re.match(r"/|\w+:", name) or ".." in Path(unquote(name)).parts for name in added):
        raise _refuse_delta_feature("files outside its folder")
    return [
        TableFile(folder / unquote(name), dict(file.get("partitionValues") or {}))
        for name, file in added.items()
    ]


def table_parts(folder: Path) -> list[TableFile]:
    """Return the files of a folder's table, in order. A subfolder ``key=value`` adds a column."""
    if (folder / ".hoodie").is_dir() or any((folder / "metadata").glob("*.metadata.json")):
        raise InputError(
            "it is an Iceberg or a Hudi table, whose files include deleted rows; load it with "
            "its own library and pass the frame"
        )
    if not (folder / "_delta_log").is_dir():
        parts = [TableFile(path, _hive_values(path, folder)) for path in visible_files(folder)]
        return _with_integer_constants(parts)
    try:
        return _with_integer_constants(_delta_parts(folder))
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"its Delta log is damaged: {error!r}") from error
