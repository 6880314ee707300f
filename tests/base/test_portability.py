"""Windows lacks these parts of the standard library, so a process without them must still work."""

import subprocess
import sys

SCRIPT = """
import os, sys
import numpy, psutil, pyarrow.csv, scipy.linalg, scipy.sparse, threadpoolctl, tqdm

for name in ("fork", "register_at_fork", "sched_getaffinity", "sysconf", "getuid", "fchmod"):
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
