"""fetch_movielens, against a server on loopback."""

import functools
import hashlib
import threading
import zipfile
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from coreals.datasets import fetch_movielens


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    archive = tmp_path / "ml-latest-small.zip"
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("ml-latest-small/movies.csv", "movieId,title\n1,A film\n")
        members.writestr("ml-latest-small/ratings.csv", "userId,movieId,rating\n1,1,5\n2,1,3\n")
    digest = hashlib.md5(archive.read_bytes()).hexdigest()
    archive.with_suffix(".zip.md5").write_text(f"MD5 ({archive.name}) = {digest}\n")
    with HTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        address = f"http://127.0.0.1:{server.server_port}"
        yield (
            archive,
            functools.partial(fetch_movielens, cache=tmp_path / "cache", base_url=address),
        )
        server.shutdown()


def test_it_downloads_once_and_mends_a_damaged_cache(mirror):
    archive, fetch = mirror
    assert fetch().matrix.data.tolist() == [5, 3]
    (archive.parent / "cache" / archive.name).write_bytes(b"damaged")
    assert len(fetch()) == 2
    archive.unlink()
    assert len(fetch()) == 2


@pytest.mark.parametrize(
    ("published", "message"), [(True, "published checksum"), (False, "not a whole zip")]
)
def test_a_bad_download_is_not_kept(mirror, published, message):
    archive, fetch = mirror
    archive.write_bytes(archive.read_bytes().replace(b"1,1,5", b"1,1,4"))
    if not published:
        archive.with_suffix(".zip.md5").unlink()
    with pytest.raises(OSError, match=message):
        fetch()
    assert not (archive.parent / "cache").exists()


def test_a_stable_edition_is_held_to_its_pinned_checksum(mirror):
    """A mirror that publishes a matching checksum beside a false archive is not believed."""
    archive, fetch = mirror
    archive.rename(archive.with_name("ml-1m.zip"))
    archive.with_suffix(".zip.md5").rename(archive.with_name("ml-1m.zip.md5"))
    with pytest.raises(OSError, match="published checksum"):
        fetch("ml-1m")


def test_an_absent_archive_is_named(mirror):
    archive, fetch = mirror
    archive.unlink()
    with pytest.raises(OSError, match=r"cannot download .*ml-latest-small\.zip"):
        fetch()
