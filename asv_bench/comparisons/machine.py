"""How much of this processor the kernels use."""

import subprocess
import tempfile
from pathlib import Path

import coreals
from coreals._backends.cython import CythonBackend
from coreals._kernels.machine import INSTRUCTION_SET, INSTRUCTION_SETS

from .method import Table, ours, seconds_per_sweep

HERE = Path(__file__).parent


def instruction_sets(threads: int, repeats: int) -> Table:
    """seconds a sweep with each build of the kernels"""
    for name in INSTRUCTION_SETS:
        coreals.register_backend(name, CythonBackend(name), overwrite=True)
    rows: Table = []
    for name, method in (("long-tail", "auto"), ("dense", "full"), ("dense", "core")):
        options = {"method": method, "rate": 0.1 if method == "core" else None}
        builds = [ours(name, threads, backend=each, **options) for each in INSTRUCTION_SETS]
        seconds = dict(zip(INSTRUCTION_SETS, seconds_per_sweep(builds, repeats), strict=True))
        rows.append({"workload": name, "method": method, **seconds})
    return rows


def kernels(threads: int, repeats: int) -> Table:
    """each hot tile on one core, at rank 64 in float32 on rows of 2,000, against its limit"""
    flags = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-DREAL_BYTES=4", "-DTABLE=tiles"]
    flags += ["-mavx2", "-mfma", "-mbmi", "-mbmi2"] * (INSTRUCTION_SET == "avx2")
    flags += [f"-I{HERE.parents[1] / 'coreals' / '_kernels'}"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["cc", *flags, HERE / "probe.c", "-lm", "-o", f"{folder}/probe"], check=True)
        lines = subprocess.check_output([f"{folder}/probe"], text=True).splitlines()
    rows: Table = []
    peaks: dict[str, float] = {}
    for name, rate, limit in (line.split(";") for line in lines):
        share = float(rate) / peaks.setdefault(limit, float(rate))
        unit = "GFLOP/s" if limit == "flops" else "GB/s"
        rows.append({"kernel": name, "rate": f"{float(rate):.1f} {unit}", "share": f"{share:.0%}"})
    return rows
