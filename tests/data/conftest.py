import pytest

import coreals


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file"

    def call(contents, reader=coreals.read_ratings, **options):
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return reader(path, **options)

    return call
