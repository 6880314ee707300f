"""What a backend implements, and the registry of backends.

:mod:`coreals.backends.contract` holds the tests that every backend passes.
"""

from ._base import Backend, HalfSweep, Outcome, Rows, Side, Step, sketch_size
from ._registry import available_backends, get_backend, register_backend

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
