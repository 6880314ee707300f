"""The model file. docs/serving.md describes the format."""

import hashlib
import json
import math
import mmap
import os
import struct
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._config import Config
from .._data.ids import IdIndex
from .._files import replacing
from .._resources import require_memory
from .._version import __version__
from .history import Sweep
from .state import Parameters, Seen, State

FORMAT = 1
_MAGIC = b"\x89coreals"
_PREFIX = struct.Struct("<8sQQQ")  # magic, format, length of the file, length of the header
_DIGEST = hashlib.sha256().digest_size
_ALIGNMENT = 64


def _padding(length: int) -> bytes:
    return bytes(-length % _ALIGNMENT)


def write(state: State, path: str | os.PathLike[str]) -> None:
    named = {
        "user_factors": state.users.factors,
        "user_bias": state.users.bias,
        "item_factors": state.items.factors,
        "item_bias": state.items.bias,
        "pending": state.pending,
        **{f"seen_{name}": array for name, array in state.seen._asdict().items()},
    }
    listed = {}
    for index in state.ids:
        if not index.positional and index.ids.dtype == np.int64:
            named[f"{index.kind}_ids"] = index.ids
        elif not index.positional:
            listed[index.kind] = index.ids.tolist()
    arrays = {name: array for name, array in named.items() if array is not None}
    header = {
        "written_by": __version__,
        "config": asdict(state.config),
        "global_mean": state.global_mean,
        "alpha": state.alpha,
        "history": [asdict(sweep) for sweep in state.history],
        "best_sweep": state.best_sweep,
        "stop_reason": state.stop_reason,
        "ids": listed,
        "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
    }
    text = json.dumps(header).encode()
    pieces: list[Any] = [text, _padding(_PREFIX.size + len(text))]
    for array in arrays.values():
        pieces += [np.ascontiguousarray(array).reshape(-1).view(np.uint8), _padding(array.nbytes)]
    length = _PREFIX.size + sum(map(len, pieces)) + _DIGEST
    digest = hashlib.sha256()
    with replacing(path) as stream:
        for piece in (_PREFIX.pack(_MAGIC, FORMAT, length, len(text)), *pieces):
            digest.update(piece)
            stream.write(piece)
        stream.write(digest.digest())


def _contents(path: str | os.PathLike[str], mapped: bool) -> tuple[NDArray[np.uint8], int]:
    """The checked bytes of the file, and the length of its header."""
    with open(path, "rb") as stream:
        prefix, size = stream.read(_PREFIX.size), os.fstat(stream.fileno()).st_size
        if not prefix or not _MAGIC.startswith(prefix[: len(_MAGIC)]):
            raise ValueError(f"{path} is not a coreals model")
        if len(prefix) < _PREFIX.size:
            raise ValueError(f"{path} is truncated: it has only {size} bytes")
        _, version, length, header_length = _PREFIX.unpack(prefix)
        if version > FORMAT:
            raise ValueError(
                f"{path} has the newer format {version}, and coreals {__version__} reads up to "
                f"{FORMAT}: upgrade coreals"
            )
        if size != length:
            fault = "truncated" if size < length else "altered"
            raise ValueError(f"{path} is {fault}: it has {size:,} bytes, not {length:,}")
        if mapped:
            raw = np.frombuffer(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
        else:
            require_memory(size, f"loading {path}", "pass mmap=True")
            stream.seek(0)
            raw = np.fromfile(stream, np.uint8)
    if hashlib.sha256(raw[:-_DIGEST].data).digest() != raw[-_DIGEST:].tobytes():
        raise ValueError(f"{path} is altered or corrupt: its checksum does not match")
    return raw, header_length


def _assemble(raw: NDArray[np.uint8], header_length: int) -> State:
    at = _PREFIX.size + header_length
    header, arrays = json.loads(raw[_PREFIX.size : at].tobytes()), {}
    for name, dtype, shape in header["arrays"]:
        at += len(_padding(at))
        arrays[name] = np.frombuffer(raw, np.dtype(dtype), math.prod(shape), at).reshape(shape)
        at += arrays[name].nbytes
    users, items = (
        Parameters(arrays[f"{kind}_factors"], arrays[f"{kind}_bias"]) for kind in ("user", "item")
    )
    user_ids, item_ids = (
        IdIndex(kind, len(side.bias), arrays.get(f"{kind}_ids", header["ids"].get(kind)))
        for kind, side in (("user", users), ("item", items))
    )
    return State(
        config=Config(**header["config"]),
        ids=(user_ids, item_ids),
        users=users,
        items=items,
        global_mean=float(header["global_mean"]),
        alpha=header["alpha"],
        seen=Seen(
            arrays["seen_indptr"],
            arrays["seen_indices"],
            arrays["seen_values"],
            arrays.get("seen_weights"),
        ),
        history=tuple(Sweep(**sweep) for sweep in header["history"]),
        best_sweep=header["best_sweep"],
        stop_reason=header["stop_reason"],
        pending=arrays.get("pending"),
    )


def _is_consistent(state: State) -> bool:
    """Compiled code trusts these, and a checksum only shows that nothing changed by accident."""
    (n_users, n_items), rank, seen = (ids.size for ids in state.ids), state.config.rank, state.seen
    real, n = np.dtype(state.config.dtype), len(seen.indices)
    expected = [
        *zip(state.users, (real, real), ((n_users, rank), (n_users,)), strict=True),
        *zip(state.items, (real, real), ((n_items, rank), (n_items,)), strict=True),
        *zip(seen, (np.int64, np.int32, real, real), ((n_users + 1,), *[(n,)] * 3), strict=True),
        (state.pending, np.int64, (n_items,)),
    ]
    return (
        all(a is None or (a.dtype, a.shape) == (dtype, shape) for a, dtype, shape in expected)
        and (seen.indptr[0], seen.indptr[-1]) == (0, n)
        and bool((np.diff(seen.indptr) >= 0).all())
        and bool(0 <= seen.indices.min() <= seen.indices.max() < n_items)
        and 1 <= state.best_sweep <= len(state.history)
        and (state.alpha is not None) == state.config.implicit
    )


def read(path: str | os.PathLike[str], mapped: bool) -> State:
    raw, header_length = _contents(path, mapped)
    try:
        state = _assemble(raw, header_length)
        if _is_consistent(state):
            return state
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a valid coreals model: {error!r}") from error
    raise ValueError(f"{path} is not a valid coreals model: its arrays do not fit together")
