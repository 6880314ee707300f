import os
from importlib.metadata import version
from importlib.util import find_spec

import pytest
from benchmarks import workloads
from hypothesis import HealthCheck, settings

import coreals
from coreals._backends.cython import CythonBackend
from coreals._kernels.machine import INSTRUCTION_SETS

# JAX reads these when it is imported. Implicit promotion hides mistakes in a reference.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
# The tests compile many small programs and run each once.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# These halve the time of compiling again. XLA aborts on a flag that it does not know.
if find_spec("jaxlib") and version("jaxlib").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False)
settings.load_profile("seeded")

VARIANTS = {name: CythonBackend(name) for name in INSTRUCTION_SETS}
VARIANTS["lapack"] = CythonBackend(posv_from=1, gesv_from=1)
for name, variant in VARIANTS.items():
    coreals.register_backend(name, variant)


def pytest_configure(config):
    if os.environ.get("COREALS_CHECKED") == "1" and "checked" not in coreals.__file__:
        raise pytest.UsageError(f"expected the checked build, but imported {coreals.__file__}")


def pytest_collection_modifyitems(items):
    """Hundreds of sweeps take minutes on Dask, where other tests hold each to the local one."""
    for item in items:
        converges = "stationary_point" in item.name or "are_optimal" in item.name
        if converges and "TestDask" in item.nodeid:
            item.add_marker("long")


@pytest.fixture(params=list(VARIANTS), scope="session")
def variant(request):
    """The name of each variant of the Cython backend that this machine runs."""
    return request.param


@pytest.fixture(scope="session")
def real():
    """Calls a reader of real data; skips without the data, or fails in CI."""

    def read(reader, *arguments):
        try:
            return reader(*arguments)
        except FileNotFoundError as error:
            stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            stop(f"no real data in {workloads.DATA}; set COREALS_DATA ({error})")

    return read
