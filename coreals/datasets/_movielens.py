"""MovieLens, downloaded once."""

import hashlib
import io
import os
import re
import zipfile
import zlib
from pathlib import Path

from .._base import checks as check
from .._base.advice import entry_point
from .._base.files import make_folder, replacing
from .._data.files import read_ratings
from .._data.ratings import Ratings

#: The MD5 that GroupLens publishes for each stable edition. The latest one changes over time.
EDITIONS = {
    "ml-latest-small": None,
    "ml-100k": "0e33842e24a9c977be4e0107933c0723",
    "ml-1m": "c4d9eecfca2ab87c1945afe126590906",
    "ml-10m": "ce571fd55effeba0271552578f2648bd",
    "ml-20m": "cd245b17a1ae2cc31bb14903e1204af3",
    "ml-25m": "6b51fb2759a8657d3bfcbfc42b592ada",
    "ml-32m": "d472be332d4daa821edc399621853b57",
}
_HOME = "https://files.grouplens.org/datasets/movielens"
_LARGEST = 1 << 30


def _get(url: str, timeout: float) -> bytes:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=timeout) as response:
            data: bytes = response.read(_LARGEST + 1)
    except (OSError, HTTPException) as error:
        absent = getattr(error, "code", None) == 404
        if hasattr(error, "close"):
            error.close()
        raise (FileNotFoundError if absent else OSError)(
            f"cannot download {url}: {error}"
        ) from error
    if len(data) > _LARGEST:
        raise OSError(f"{url} is larger than the limit of {_LARGEST:,} bytes")
    return data


def _is_intact_zip(data: bytes) -> bool:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        return (
            sum(info.file_size for info in archive.infolist()) < 4 * _LARGEST
            and archive.testzip() is None
        )
    except (EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error):
        return False


def _md5(data: bytes) -> str:
    return hashlib.md5(data, usedforsecurity=False).hexdigest()


def _checksum_beside(url: str, timeout: float) -> str | None:
    try:
        found = re.search(rb"\b[0-9a-f]{32}\b", _get(f"{url}.md5", timeout).lower())
    except FileNotFoundError:
        return None
    return found[0].decode() if found else None


def _download(url: str, pinned: str | None, timeout: float) -> bytes:
    data = _get(url, timeout)
    if (pinned or _checksum_beside(url, timeout)) not in (None, _md5(data)):
        raise OSError(f"{url} does not match its published checksum; try again")
    if not _is_intact_zip(data):
        raise OSError(f"{url} is not a whole zip archive; try again")
    return data


def _is_cached(path: Path, pinned: str | None) -> bool:
    if not path.exists():
        return False
    data = path.read_bytes()
    return _is_intact_zip(data) if pinned is None else _md5(data) == pinned


@entry_point(module="coreals.datasets")
def fetch_movielens(
    name: str = "ml-latest-small",
    *,
    cache: str | os.PathLike[str] | None = None,
    base_url: str = _HOME,
    timeout: float = 60,
) -> Ratings:
    """Return MovieLens ratings, downloading them the first time.

    The data is GroupLens's (Harper and Konstan, 2015), under the terms in the archive's README. A
    stable edition must match the checksum that GroupLens has published for it, which is built in.
    The latest edition is checked against the one beside it, if there is one. A damaged copy in the
    cache is downloaded again.

    Parameters
    ----------
    name : {"ml-latest-small", "ml-100k", "ml-1m", "ml-10m", "ml-20m", "ml-25m", "ml-32m"}
    cache : path, optional
        By default ``coreals`` in ``XDG_CACHE_HOME``, or in ``~/.cache``.
    base_url : str
        GroupLens, or a mirror.
    timeout : float
        Seconds to wait for the server.

    Returns
    -------
    Ratings

    Raises
    ------
    OSError
        If the download fails, or does not match its checksum.

    Examples
    --------
    >>> import coreals
    >>> ratings = coreals.datasets.fetch_movielens("ml-100k")  # doctest: +SKIP
    """
    check.choice("name", name, EDITIONS)
    if not str(base_url).startswith(("https://", "http://")):
        check.refuse("base_url", base_url, "an https or http address")
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "coreals")
    path = Path(default if cache is None else cache, f"{name}.zip").expanduser()
    if not _is_cached(path, EDITIONS[name]):
        url = f"{base_url.rstrip('/')}/{name}.zip"
        data = _download(url, EDITIONS[name], check.non_negative("timeout", timeout))
        make_folder(path.parent)
        with replacing(path) as stream:
            stream.write(data)
    return read_ratings(path)
