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
    """Return the process's group for each controller. Version 2 has one group for all, under ""."""
    groups = {}
    for line in _lines(proc / "cgroup"):
        _, controllers, group = line.split(":", 2)
        for controller in controllers.split(","):
            groups[controller] = PurePosixPath(group)
    return groups


def _mounts(proc: Path, controller: str) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Yield the ``_memberships`` key, group and folder of each mount that may hold a controller."""
    for line in _lines(proc / "mountinfo"):
        mount, _, filesystem = (part.split() for part in line.partition(" - "))
        if filesystem[:1] == ["cgroup2"]:
            yield "", PurePosixPath(mount[3]), Path(mount[4])
        elif filesystem[:1] == ["cgroup"] and controller in filesystem[-1].split(","):
            yield controller, PurePosixPath(mount[3]), Path(mount[4])


@functools.cache
def _folders(proc: Path, controller: str) -> list[Path]:
    """Return the folders of the process's group and of all that are visible above it."""
    groups = _memberships(proc)
    folders = []
    for key, mounted_group, mount_point in _mounts(proc, controller):
        group = groups.get(key, mounted_group)
        if not group.is_relative_to(mounted_group):
            group = mounted_group
        relative_group = group.relative_to(mounted_group)
        folders += [mount_point / each for each in (relative_group, *relative_group.parents)]
    return folders


def _numbers(*paths: Path) -> list[int]:
    """Return the integers in the files, without the "max" and the -1 that stand for no limit."""
    words = (word for path in paths for line in _lines(path) for word in line.split())
    return [int(word) for word in words if word.isdecimal()]


def memory_limit() -> float:
    """Return the memory limit in bytes, or infinity if there is none."""
    limits = [
        limit
        for folder in _folders(_PROC, "memory")
        for limit in _numbers(folder / "memory.max", folder / "memory.limit_in_bytes")
    ]
    return min(limits, default=math.inf)


def cpu_limit() -> float:
    """Return the CPU quota, rounded up to whole CPUs, or infinity if there is none."""
    limit = math.inf
    for folder in _folders(_PROC, "cpu"):
        version_2 = _numbers(folder / "cpu.max")
        numbers = version_2 or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            limit = min(limit, math.ceil(quota / period))
    return limit
