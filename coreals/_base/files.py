"""Writing a file so that it is never seen half-written, and survives a power cut."""

import errno
import os
import secrets
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeVar

from .advice import warn

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

T = TypeVar("T")
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, *[1.0] * 9)  # seconds; about ten in all
_CANNOT_FLUSH = (errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_ACCESS_LIST = "system.posix_acl_access"


def _retried(action: Callable[[], T]) -> T:
    """Return what the action does, trying it again for a while if it is denied.

    Windows denies access to a file that a reader or a virus scanner has open for a moment.
    """
    for pause in _PAUSES:
        try:
            return action()
        except PermissionError as error:
            if error.errno == errno.EPERM:  # POSIX's word for a refusal that will not pass
                raise
            time.sleep(pause)
    return action()


def open_to_read(path: str | os.PathLike[str]) -> BinaryIO:
    """Return a stream of a file that another process may be replacing just now."""
    if os.name == "nt" and not os.path.isdir(path):
        return _retried(lambda: open(path, "rb"))
    return open(path, "rb")


def _flush_to_disk(descriptor: int) -> None:
    os.fsync(descriptor)
    # On macOS that leaves the data in the drive's cache. Some file systems can do no more.
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)


def _flush_name(path: Path) -> None:
    """Put the folder's entry for ``path`` on the disk, where the file system has a way to.

    Windows cannot open a folder. There, flushing a file also flushes the journal that renamed it.
    """
    holder, flags = (path, os.O_RDWR) if os.name == "nt" else (path.parent, os.O_RDONLY)
    with suppress(PermissionError):
        descriptor = os.open(holder, flags)
        try:
            _flush_to_disk(descriptor)
        except OSError as error:
            if error.errno not in _CANNOT_FLUSH:
                raise
        finally:
            os.close(descriptor)


def make_folder(path: str | os.PathLike[str]) -> None:
    """Make a folder and any that are missing above it, so that they survive a power cut."""
    folder = Path(path).absolute()
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in missing:
        _flush_name(each)


def _copy_owners(target: Path, old: os.stat_result, draft: Path) -> None:
    """Only root can give a file away, and anyone else can choose only a group of their own."""
    new = draft.stat()
    if new.st_uid != old.st_uid:
        try:
            os.chown(draft, old.st_uid, -1)
        except OSError:
            if not old.st_mode & (stat.S_IRGRP | stat.S_IROTH):
                warn(f"{target} cannot keep its owner {old.st_uid}, who loses access to it")
    if new.st_gid != old.st_gid:
        try:
            os.chown(draft, -1, old.st_gid)
        except OSError:
            warn(
                f"{target} cannot keep its group {old.st_gid}, which this user is not in; those "
                "who read it through that group may lose access"
            )


def _copy_access_list(target: Path, draft: Path) -> None:
    with suppress(OSError):  # one that the draft took from its folder
        os.removexattr(draft, _ACCESS_LIST)
    with suppress(OSError):  # the target has none
        os.setxattr(draft, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))


def _copy_permissions(target: Path, old: os.stat_result, draft: Path) -> None:
    if hasattr(os, "chown"):
        _copy_owners(target, old, draft)
    if hasattr(os, "getxattr"):
        _copy_access_list(target, draft)
    os.chmod(draft, stat.S_IMODE(old.st_mode))


def _create(draft: Path, target: Path, mode: int) -> BinaryIO:
    try:
        return open(draft, "xb", opener=partial(os.open, mode=mode))
    except OSError as error:
        raise OSError(error.errno, f"cannot write {target} ({error.strerror})") from error


def _put_in_place(draft: Path, target: Path) -> None:
    try:
        _retried(lambda: os.replace(draft, target))
    except PermissionError as error:
        problem = f"cannot replace {target} ({error.strerror}), which stays as it was"
        if error.errno != errno.EPERM:
            problem += "; if a process has it open or mapped, close it there or use another name"
        raise PermissionError(error.errno, problem) from error
    _flush_name(target)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside ``path``, and take its place and permissions only once all is on the disk."""
    target = Path(os.path.realpath(path))
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device cannot be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    old = target.stat() if target.exists() else None
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        with _create(draft, target, 0o666 if old is None else 0o600) as stream:
            if old is not None:
                _copy_permissions(target, old, draft)
            yield stream
            stream.flush()
            _flush_to_disk(stream.fileno())
        _put_in_place(draft, target)
    finally:
        with suppress(OSError):  # it must not hide the error that led here
            draft.unlink(missing_ok=True)
