"""The limits of Linux's control groups, which containers, Slurm and systemd set.

A limit may be set on the process's own group or on any group above it, and the least one holds.
"""

import functools
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROC = Path("/proc/self")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _memberships(proc: Path) -> dict[str, PurePosixPath]:
    """The process's group for each controller. Version 2 has one group for all, under ""."""
    groups = {}
    for line in _lines(proc / "cgroup"):
        _, controllers, group = line.split(":", 2)
        for controller in controllers.split(","):
            groups[controller] = PurePosixPath(group)
    return groups


def _mounts(proc: Path, controller: str) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Each mount that may hold the controller: its key in ``_memberships``, group and folder."""
    for line in _lines(proc / "mountinfo"):
        mount, _, filesystem = (part.split() for part in line.partition(" - "))
        if filesystem[:1] == ["cgroup2"]:
            yield "", PurePosixPath(mount[3]), Path(mount[4])
        elif filesystem[:1] == ["cgroup"] and controller in filesystem[-1].split(","):
            yield controller, PurePosixPath(mount[3]), Path(mount[4])


@functools.cache
def _folders(proc: Path, controller: str) -> list[Path]:
    """The folders of the process's group and of all that are visible above it."""
    groups = _memberships(proc)
    folders = []
    for key, mounted_group, mount_point in _mounts(proc, controller):
        group = groups.get(key, mounted_group)
        if not group.is_relative_to(mounted_group):
            group = mounted_group
        own = group.relative_to(mounted_group)
        folders += [mount_point / each for each in (own, *own.parents)]
    return folders


def _numbers(*paths: Path) -> list[int]:
    """Those in the files. The "max" and the -1 that stand for no limit are left out."""
    words = (word for path in paths for line in _lines(path) for word in line.split())
    return [int(word) for word in words if word.isdecimal()]


def memory_limit() -> float:
    """In bytes; infinite where there is none."""
    limits = [
        limit
        for folder in _folders(_PROC, "memory")
        for limit in _numbers(folder / "memory.max", folder / "memory.limit_in_bytes")
    ]
    return min(limits, default=math.inf)


def cpu_limit() -> float:
    """The quota, in whole CPUs; infinite where there is none."""
    limit = math.inf
    for folder in _folders(_PROC, "cpu"):
        version_2 = _numbers(folder / "cpu.max")
        numbers = version_2 or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            limit = min(limit, math.ceil(quota / period))
    return limit
