import math

import pytest

from coreals._base import cgroups


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def build(membership, filesystem, files, mounted_group="/"):
        (tmp_path / "cgroup").write_text(membership)
        mount = f"30 20 0:25 {mounted_group} {tmp_path}/groups rw - {filesystem}\n"
        (tmp_path / "mountinfo").write_text(mount)
        for name, text in files.items():
            path = tmp_path / "groups" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    monkeypatch.setattr(cgroups, "_PROC", tmp_path)
    return build


def test_the_least_limit_above_the_process_holds(machine):
    files = {
        "job/memory.max": "1000",
        "job/step/memory.max": "max",
        "other/memory.max": "10",
        "job/cpu.max": "max 100000",
        "job/step/cpu.max": "250000 100000",
    }
    machine("0::/job/step\n", "cgroup2 cgroup2 rw", files)
    assert (cgroups.memory_limit(), cgroups.cpu_limit()) == (1000, 3)


def test_version_1_in_a_container(machine):
    files = {"memory.limit_in_bytes": "500", "cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100"}
    machine("4:cpu,memory:/docker/a\n", "cgroup cgroup rw,cpu,memory", files, "/docker/a")
    assert (cgroups.memory_limit(), cgroups.cpu_limit()) == (500, math.inf)


def test_a_system_without_control_groups(machine):
    assert (cgroups.memory_limit(), cgroups.cpu_limit()) == (math.inf, math.inf)
