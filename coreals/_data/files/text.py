"""Text in any encoding, as UTF-8 with plain line ends."""

import codecs
import re

from ..._base import checks as check
from ..._base.advice import offer, warn, with_remedies
from ..._base.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED = 0xDC00  # surrogateescape decodes a byte that it cannot read as this plus the byte
# The five bytes that cp1252 leaves undefined are read as in Latin-1.
_ESCAPES_AS_WESTERN = {
    _ESCAPED + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


def line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _detect_wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) <= len(head) // 4:
        return None
    return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except (LookupError, TypeError):
        check.refuse("encoding", encoding, "a text encoding that Python knows")
    except UnicodeError as error:
        problem = f"it is not text in {encoding} ({error})"
        raise InputError(
            with_remedies(problem, offer("name another with {}", encoding=...))
        ) from error


def _repair_utf8(data: bytes, first_fault: int, name: str) -> bytes:
    """Return the data recoded from cp1252: only its stray bytes, if the rest has UTF-8 letters."""
    text = data.decode(errors="surrogateescape")
    n_beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    n_stray = len(data) - len(text.encode(errors="ignore"))
    # Western text has a few pairs of bytes that happen to be UTF-8.
    if 4 * (n_beyond_ascii - n_stray) >= n_stray:
        warn(
            f"{name} is UTF-8 but for {n_stray:,} stray bytes, the first on line "
            f"{line_at(data, first_fault)}, which were read as Western (cp1252)"
        )
    else:
        problem = f"{name} is not UTF-8, and was read as Western (cp1252)"
        remedy = offer("name another encoding with {}", encoding=...)
        warn(with_remedies(problem, remedy or "if that is wrong, save it as UTF-8"))
        text = data.decode("ascii", "surrogateescape")
    mended = re.sub("[\udc80-\udcff]", lambda found: _ESCAPES_AS_WESTERN[ord(found[0])], text)
    return mended.encode()


def as_utf8(data: bytes, encoding: str | None, name: str = "the file") -> bytes:
    encoding = _detect_wide_encoding(data) if encoding is None else encoding
    if encoding is not None:
        data = _recode(data, encoding)
    if (nul := data.find(b"\0")) >= 0:
        raise InputError(
            "it is neither text nor a binary format that holds ratings: "
            f"line {line_at(data, nul)} has a NUL byte"
        )
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _repair_utf8(data, error.start, name)
        data = data.removeprefix(codecs.BOM_UTF8)
        data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")  # where files were joined
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data
