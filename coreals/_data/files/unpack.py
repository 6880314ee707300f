"""A file's bytes, unpacked; and its text, as UTF-8 with plain line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..._base.checks import refuse, warn
from ..._base.resources import memory_limit

LONGEST_LINE = 1 << 20
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The ratings in the archives of MovieLens and HetRec.
_USUAL_MEMBERS = ("ratings.csv", "ratings.dat", "u.data", "user_artists.dat")


def default_limit() -> int:
    """Parsing takes several times the size of the text."""
    return memory_limit() // 4


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"it unpacks to more than {limit:,} bytes; max_bytes= raises that limit")


def _drain(stream: IO[bytes], limit: int) -> bytes:
    whole = io.BytesIO()
    while piece := stream.read(min(1 << 24, limit + 1)):
        check_size(whole.tell() + len(piece), limit)
        whole.write(piece)
    return whole.getvalue()


def _member(archive: zipfile.ZipFile, member: str | None) -> str:
    paths = [PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")]
    paths = [path for path in paths if not path.name.startswith(".")]
    if member is not None:
        found = [path for path in paths if member in (str(path), path.name)]
    else:
        found = [path for path in paths if not path.name.lower().startswith("readme")]
        found = (
            found if len(found) == 1 else [path for path in paths if path.name in _USUAL_MEMBERS]
        )
    if len(found) != 1:
        listed = ", ".join(repr(str(path)) for path in paths[:10]) or "no file"
        raise ValueError(f"the archive holds {listed}; choose one with member=")
    return str(found[0])


def unpack(path: Path, limit: int, member: str | None) -> tuple[str, bytes]:
    """The kind, "xlsx", "npz" or else "", and the contents. The name is not consulted."""
    if path.is_file():
        check_size(path.stat().st_size, limit)
    with open(path, "rb") as stream:
        data = stream.read() if path.is_file() else _drain(stream, limit)
    try:
        for magic, opener in _STREAMS.items():
            if data.startswith(magic):
                data = _drain(opener(io.BytesIO(data)), limit)
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            if member is not None:
                refuse("member", member, "None for a file that is no zip archive")
            return "", data
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        kind = (
            "xlsx"
            if "xl/workbook.xml" in names
            else "npz" * all(n.endswith(".npy") for n in names or [""])
        )
        if kind:
            check_size(sum(info.file_size for info in archive.infolist()), limit)
            return kind, data
        name = _member(archive, member)
        check_size(archive.getinfo(name).file_size, limit)
        return "", archive.read(name)
    except (
        EOFError,
        OSError,
        RuntimeError,
        lzma.LZMAError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"it cannot be unpacked: {error}") from error


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) // 4:  # UTF-16 without its mark
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        if encoding is not None:
            data = data.decode(encoding).encode()
    except LookupError:
        refuse("encoding", encoding, "a text encoding that Python knows")
    except UnicodeError as error:
        raise ValueError(f"it is not text in {encoding} ({error}); name its encoding=") from error
    if b"\0" in data:
        raise ValueError("it is neither text nor a binary format that holds ratings")
    if not _is_utf8(data):
        warn("the file is not UTF-8, and was read as Western (cp1252); encoding= names another")
        text = data.decode("cp1252", "surrogateescape")
        data = text.translate({0xDC00 + byte: byte for byte in range(128, 160)}).encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    at = 0
    while at + LONGEST_LINE < len(data):
        end = data.rfind(b"\n", at, at + LONGEST_LINE + 1)
        if end < 0:
            line = data.count(b"\n", 0, at) + 1
            raise ValueError(f"line {line} is longer than the limit of {LONGEST_LINE:,} bytes")
        at = end + 1
    return data
