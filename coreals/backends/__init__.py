"""What a backend implements, and the registry of backends.

:mod:`coreals.backends.contract` holds the tests that every backend passes.
"""

from .._backends.base import Backend, HalfSweep, Outcome, Rows, Side, Step
from .._backends.registry import available_backends, get_backend, register_backend
from .._problem.sketch import sketch_size

__all__ = [
    "Backend",
    "HalfSweep",
    "Outcome",
    "Rows",
    "Side",
    "Step",
    "available_backends",
    "get_backend",
    "register_backend",
    "sketch_size",
]
