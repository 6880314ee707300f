"""What differs on Windows, played on any platform: the standard library, the shell and pipes."""

import os
import subprocess
import sys
from types import SimpleNamespace

from coreals._cli import command

SCRIPT = """
import os, sys
import numpy, psutil, pyarrow.csv, scipy.linalg, scipy.sparse, threadpoolctl, tqdm

for name in ("fork", "register_at_fork", "sched_getaffinity", "sysconf", "getuid", "fchmod"):
    vars(os).pop(name, None)
for name in ("chown", "getxattr", "removexattr", "setxattr"):
    vars(os).pop(name, None)
for name in ("fcntl", "pwd", "resource", "termios"):
    sys.modules[name] = None

from coreals._cli.main import main

cells = numpy.arange(9000)[:, None] % [300, 299, 5]
numpy.savetxt("r.csv", cells, "%d", ",", header="user,item,rating", comments="")
fit = "fit r.csv -o m --checkpoint c --tol 0 --rank 128 --max-iter".split()
sys.exit(main([*fit, "2"]) or main([*fit, "3"]) or main(["recommend", "m", "--user", "1"]))
"""


def test_the_main_job_needs_no_posix_call(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


AS_ON_WINDOWS = """
import io, os, runpy, sys, types, click.core

click.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
sys.stdout = io.TextIOWrapper(sys.stdout.detach(), "cp1252", newline="\\r\\n")
runpy.run_module("coreals", run_name="__main__")
"""


def test_arguments_and_output_stay_as_they_are_on_windows(tmp_path):
    def output_of(line):
        call = [sys.executable, "-c", AS_ON_WINDOWS, *line.split()]
        return subprocess.run(call, cwd=tmp_path, capture_output=True, check=True).stdout

    rows = "user~item~rating\n*~a~5\nb~a~4\nb~映画~1\n"
    (tmp_path / "r.txt").write_text(rows, encoding="utf-8")
    output_of("fit r.txt --sep ~ --rank 1 -o m")
    header, row, end = output_of("recommend m --user * --format csv").decode().split("\r\n")
    assert (header, row.split(",")[:3], end) == ("user,rank,item,score", ["*", "1", "映画"], "")


def test_paths_are_still_expanded_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ratings.csv").touch()
    assert command.expanded("~/r*.csv") == tmp_path / "ratings.csv"
