"""What this installation runs on."""

import platform

import numpy as np
import scipy

from .._backends.registry import available_backends
from .._base.blas import blas_controller
from .._base.public import public
from .._base.version import __version__
from .._kernels import machine
from .._kernels.threads import default_threads


@public()
def show_config() -> None:
    """Print the backends, instruction set, BLAS and threads in use.

    Examples
    --------
    >>> import coreals
    >>> coreals.show_config()  # doctest: +ELLIPSIS
    coreals          ...
    """
    blas = [
        f"{one['internal_api']} {one['version']} ({one['num_threads']} threads)"
        for one in blas_controller().info()
    ]
    threads = f"{default_threads()} (OpenMP)" if machine.OPENMP else "1 (built without OpenMP)"
    usable = ", ".join(machine.INSTRUCTION_SETS)
    lines = {
        "coreals": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "numpy, scipy": f"{np.__version__}, {scipy.__version__}",
        "backends": ", ".join(available_backends()),
        "instruction set": f"{machine.INSTRUCTION_SET} (usable here: {usable})",
        "threads": threads,
        "blas": ", ".join(blas) or "none that can be inspected",
    }
    for name, value in lines.items():
        print(f"{name:<17}{value}")
