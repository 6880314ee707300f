"""A checksummed file of a JSON header and arrays. docs/formats.md describes its layout."""

import hashlib
import json
import math
import mmap
import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .advice import offer
from .errors import InputError
from .files import open_to_read, replacing
from .memory import require_memory
from .version import __version__

_PREFIX = struct.Struct("<8sQQQ")  # magic, format, length of the file, length of the header
_DIGEST = hashlib.sha256().digest_size
_ALIGNMENT = 64
Header = dict[str, Any]
Arrays = dict[str, NDArray[Any]]
Path = str | os.PathLike[str]


def _padding(length: int) -> bytes:
    return bytes(-length % _ALIGNMENT)


@dataclass(frozen=True)
class Container:
    """A kind of file. Its n-th migration turns a header of format n into one of format n + 1."""

    noun: str
    magic: bytes
    migrations: tuple[Callable[[Header], Header], ...] = ()

    @property
    def format(self) -> int:
        return len(self.migrations) + 1

    def _refuse_newer(self, version: int, name: object) -> None:
        if version > self.format:
            raise InputError(
                f"{name} has the newer format {version}, and coreals {__version__} reads up to "
                f"{self.format}: upgrade coreals"
            )

    def migrated(self, header: Header, version: int, name: object) -> Header:
        self._refuse_newer(version, name)
        for migration in self.migrations[max(version, 1) - 1 :]:
            header = migration(header)
        return header

    def write(self, path: Path, header: Header, arrays: Arrays) -> None:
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

    def _read_prefix(self, path: Path, prefix: bytes, size: int) -> tuple[int, int]:
        """Return the format version and the length of the header, after checking the prefix."""
        if not prefix or not self.magic.startswith(prefix[: len(self.magic)]):
            raise InputError(f"{path} is not a coreals {self.noun}")
        if len(prefix) < _PREFIX.size:
            raise InputError(f"{path} is truncated: it has only {size} bytes")
        _, version, length, header_length = _PREFIX.unpack(prefix)
        self._refuse_newer(version, path)
        if size != length:
            fault = "truncated" if size < length else "altered"
            raise InputError(f"{path} is {fault}: it has {size:,} bytes, not {length:,}")
        return version, header_length

    def read(self, path: Path, mapped: bool) -> tuple[Header, Arrays]:
        """Return the header, migrated to the latest format, and the arrays by name."""
        with open_to_read(path) as stream:
            size = os.fstat(stream.fileno()).st_size
            version, header_length = self._read_prefix(path, stream.read(_PREFIX.size), size)
            if mapped:
                raw = np.frombuffer(
                    mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ), np.uint8
                )
            else:
                require_memory(size, f"loading {path}", offer("pass {}", mmap=True))
                stream.seek(0)
                raw = np.fromfile(stream, np.uint8)
        if hashlib.sha256(raw[:-_DIGEST].data).digest() != raw[-_DIGEST:].tobytes():
            raise InputError(f"{path} is altered or corrupt: its checksum does not match")

        at = _PREFIX.size + header_length
        arrays = {}
        try:
            header = json.loads(raw[_PREFIX.size : at].tobytes())
            for name, dtype, shape in header["arrays"]:
                at += len(_padding(at))
                arrays[name] = np.frombuffer(raw, dtype, math.prod(shape), at).reshape(shape)
                at += arrays[name].nbytes
            return self.migrated(header, version, path), arrays
        except (KeyError, TypeError, ValueError) as error:
            raise self.invalid(path, repr(error)) from error

    def invalid(self, path: Path, reason: str) -> InputError:
        return InputError(f"{path} is not a valid coreals {self.noun}: {reason}")
