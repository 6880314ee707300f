"""The production backend."""

from .backend import CythonBackend

__all__ = ["CythonBackend"]
