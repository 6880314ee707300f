"""Giving a public class or function its public address."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def public(module: str = "coreals") -> Callable[[T], T]:
    """Return a decorator that names the exporting module, so that pickles use no private path."""

    def decorate(exported: T) -> T:
        exported.__module__ = module
        return exported

    return decorate
