"""Giving a public class or function its public address."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def public(module: str = "coreals") -> Callable[[T], T]:
    """Say which public module exports it. Pickles then name that one, and not its private home."""

    def decorate(exported: T) -> T:
        exported.__module__ = module
        return exported

    return decorate
