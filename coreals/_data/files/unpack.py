"""A file's bytes, taken out of any compression or archive. Its name is not consulted."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ..._base import checks as check
from ..._base.advice import offer, with_remedies
from ..._base.errors import InputError
from ..._base.memory import memory_limit

#: What the standard library raises for an archive or a stream that is damaged.
DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,  # a block size, then a block or the end
    rb"\xfd7zXZ": lzma.open,
}
_MOST_LAYERS = 4
# The ratings in the archives of MovieLens and HetRec.
_USUAL_MEMBERS = ("ratings.csv", "ratings.dat", "u.data", "user_artists.dat")


class Contents(NamedTuple):
    data: bytes
    archive: str | None = None  # "xlsx" or "npz", for the formats that are zip archives themselves


def default_limit() -> int:
    """Return the most bytes to unpack. Parsing takes several times the size of the text."""
    return memory_limit() // 4


def check_size(size: int, limit: int) -> None:
    if size > limit:
        problem = f"it unpacks to more than {limit:,} bytes"
        raise InputError(with_remedies(problem, offer("raise that limit with {}", max_bytes=...)))


def _drain(stream: IO[bytes], limit: int) -> bytes:
    whole = io.BytesIO()
    while piece := stream.read(min(1 << 24, limit + 1)):
        check_size(whole.tell() + len(piece), limit)
        whole.write(piece)
    return whole.getvalue()


def _choose_member(archive: zipfile.ZipFile, member: str | None) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    bases = {name: PurePosixPath(name).name for name in names}
    names = [name for name in names if not bases[name].startswith(".")]
    if member is not None:
        found = [name for name in names if member in (name, bases[name])]
    else:
        found = [name for name in names if not bases[name].lower().startswith("readme")]
        if len(found) != 1:
            found = [name for name in names if bases[name] in _USUAL_MEMBERS]
    if len(found) != 1:
        problem = f"the archive holds {', '.join(map(repr, names[:10])) or 'no file'}"
        remedy = offer("choose one with {}", member=...) or "unpack the one to read"
        raise InputError(with_remedies(problem, remedy if names else ""))
    return found[0]


def _format_of_archive(names: list[str]) -> str | None:
    if "xl/workbook.xml" in names:
        return "xlsx"
    return "npz" if names and all(name.endswith(".npy") for name in names) else None


def _unwrap(data: bytes, limit: int, member: str | None) -> Contents:
    kind = None
    for _ in range(_MOST_LAYERS):
        opener = next((each for magic, each in _STREAMS.items() if re.match(magic, data)), None)
        if opener is not None:
            data = _drain(opener(io.BytesIO(data)), limit)
            continue
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            break
        archive = zipfile.ZipFile(io.BytesIO(data))
        if kind := _format_of_archive(archive.namelist()):
            check_size(sum(info.file_size for info in archive.infolist()), limit)
            break
        name = _choose_member(archive, member)
        check_size(archive.getinfo(name).file_size, limit)
        data = archive.read(name)
        member = None
    if member is not None:
        check.refuse_unused("member", member, "for a file that is no zip archive")
    return Contents(data, kind)


def unpack(path: Path, limit: int, member: str | None = None) -> Contents:
    if path.is_file():
        check_size(path.stat().st_size, limit)
    with open(path, "rb") as stream:
        data = stream.read() if path.is_file() else _drain(stream, limit)
    try:
        return _unwrap(data, limit, member)
    except DAMAGE as error:
        raise InputError(f"it cannot be unpacked: {error}") from error
