"""Replacing a file: the order of the steps, what is kept, and a target that is held open."""

import errno
import os
import stat
import struct
from types import SimpleNamespace

import pytest

from coreals._base import files

as_root = pytest.mark.skipif(getattr(os, "geteuid", lambda: 1)() != 0, reason="gives files away")


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")
    return path


def save(path):
    with files.replacing(path) as stream:
        stream.write(b"new")


def fail_with(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_the_data_is_on_the_disk_before_the_rename_and_the_folder_after(target, monkeypatch):
    steps, replace = [], os.replace

    def note(how):
        def flush(descriptor, *_):
            status = os.fstat(descriptor)
            steps.append((how, "folder" if stat.S_ISDIR(status.st_mode) else status.st_size))

        return flush

    monkeypatch.setattr(os, "fsync", note("fsync"))
    monkeypatch.setattr(files, "fcntl", SimpleNamespace(F_FULLFSYNC=51, fcntl=note("full")))
    monkeypatch.setattr(os, "replace", lambda *paths: steps.append("rename") or replace(*paths))
    save(target)
    assert steps == [("fsync", 3), ("full", 3), "rename", ("fsync", "folder"), ("full", "folder")]


def test_each_new_folder_is_flushed_in_its_parent(tmp_path, monkeypatch):
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    files.make_folder(tmp_path / "a" / "b")
    assert set(flushed) == {tmp_path.stat().st_ino, (tmp_path / "a").stat().st_ino}


def test_a_file_system_that_cannot_flush_a_folder_still_saves(target, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            fail_with(errno.EINVAL)()

    monkeypatch.setattr(os, "fsync", fsync)
    save(target)
    assert target.read_bytes() == b"new"


@as_root
def test_the_owner_the_group_and_the_mode_are_kept(target):
    os.chown(target, 1, 2)
    target.chmod(0o2750)
    save(target)
    status = target.stat()
    assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1, 2, 0o2750)


@as_root
def test_a_group_that_cannot_be_kept_is_pointed_out(target, monkeypatch):
    os.chown(target, -1, 2)
    monkeypatch.setattr(os, "chown", fail_with(errno.EPERM))
    with pytest.warns(UserWarning, match="cannot keep its group 2"):
        save(target)
    assert target.read_bytes() == b"new"


def test_the_access_list_is_kept(target):
    nobody = 2**32 - 1
    entries = [(1, 6, nobody), (2, 4, 33), (4, 0, nobody), (16, 4, nobody), (32, 0, nobody)]
    lets_user_33_read = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in entries)
    try:
        os.setxattr(target, "system.posix_acl_access", lets_user_33_read)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    save(target)
    assert os.getxattr(target, "system.posix_acl_access") == lets_user_33_read


@pytest.mark.parametrize("n_refusals", [3, 1000])
def test_a_file_that_is_held_is_tried_again_but_not_for_ever(target, monkeypatch, n_refusals):
    waited, replace = [], os.replace

    def held(*paths):
        return fail_with(errno.EACCES)() if len(waited) < n_refusals else replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(files, "time", SimpleNamespace(sleep=waited.append))
    if n_refusals == 3:
        save(target)
        assert target.read_bytes() == b"new"
    else:
        with pytest.raises(PermissionError, match="has it open or mapped"):
            save(target)
        assert (target.read_bytes(), round(sum(waited))) == (b"old", 10)
    assert os.listdir(target.parent) == ["model"]
