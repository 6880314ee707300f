"""A checksummed file of a JSON header and arrays. docs/serving.md describes the format."""

import hashlib
import json
import math
import mmap
import os
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .files import replacing
from .memory import require_memory
from .version import __version__

_PREFIX = struct.Struct("<8sQQQ")  # magic, format, length of the file, length of the header
_DIGEST = hashlib.sha256().digest_size
_ALIGNMENT = 64
Arrays = dict[str, NDArray[Any]]


def _padding(length: int) -> bytes:
    return bytes(-length % _ALIGNMENT)


@dataclass(frozen=True)
class Container:
    noun: str
    magic: bytes
    format: int

    def write(
        self,
        path: str | os.PathLike[str],
        header: dict[str, Any],
        named: dict[str, NDArray[Any] | None],
    ) -> None:
        arrays = {name: array for name, array in named.items() if array is not None}
        listed = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
        text = json.dumps({"written_by": __version__, **header, "arrays": listed}).encode()
        pieces: list[Any] = [text, _padding(_PREFIX.size + len(text))]
        for array in arrays.values():
            flat = np.ascontiguousarray(array).reshape(-1)
            pieces += [flat.view(np.uint8), _padding(array.nbytes)]
        length = _PREFIX.size + sum(map(len, pieces)) + _DIGEST
        digest = hashlib.sha256()
        with replacing(path) as stream:
            for piece in (_PREFIX.pack(self.magic, self.format, length, len(text)), *pieces):
                digest.update(piece)
                stream.write(piece)
            stream.write(digest.digest())

    def _contents(
        self, path: str | os.PathLike[str], mapped: bool
    ) -> tuple[NDArray[np.uint8], int]:
        """The checked bytes of the file, and the length of its header."""
        with open(path, "rb") as stream:
            prefix, size = stream.read(_PREFIX.size), os.fstat(stream.fileno()).st_size
            if not prefix or not self.magic.startswith(prefix[: len(self.magic)]):
                raise ValueError(f"{path} is not a coreals {self.noun}")
            if len(prefix) < _PREFIX.size:
                raise ValueError(f"{path} is truncated: it has only {size} bytes")
            _, version, length, header_length = _PREFIX.unpack(prefix)
            if version > self.format:
                raise ValueError(
                    f"{path} has the newer format {version}, and coreals {__version__} reads up to "
                    f"{self.format}: upgrade coreals"
                )
            if size != length:
                fault = "truncated" if size < length else "altered"
                raise ValueError(f"{path} is {fault}: it has {size:,} bytes, not {length:,}")
            if mapped:
                mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                raw = np.frombuffer(mapping, np.uint8)
            else:
                require_memory(size, f"loading {path}", "pass mmap=True")
                stream.seek(0)
                raw = np.fromfile(stream, np.uint8)
        if hashlib.sha256(raw[:-_DIGEST].data).digest() != raw[-_DIGEST:].tobytes():
            raise ValueError(f"{path} is altered or corrupt: its checksum does not match")
        return raw, header_length

    def read(self, path: str | os.PathLike[str], mapped: bool) -> tuple[dict[str, Any], Arrays]:
        raw, header_length = self._contents(path, mapped)
        at, arrays = _PREFIX.size + header_length, {}
        try:
            header = json.loads(raw[_PREFIX.size : at].tobytes())
            for name, dtype, shape in header["arrays"]:
                at += len(_padding(at))
                arrays[name] = np.frombuffer(raw, dtype, math.prod(shape), at).reshape(shape)
                at += arrays[name].nbytes
        except (KeyError, TypeError, ValueError) as error:
            raise self.invalid(path, repr(error)) from error
        return header, arrays

    def invalid(self, path: str | os.PathLike[str], reason: str) -> ValueError:
        return ValueError(f"{path} is not a valid coreals {self.noun}: {reason}")
