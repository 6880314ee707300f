"""An attribute that is computed on first use."""

import functools
from typing import Any, TypeVar

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    """As that of functools, which up to Python 3.11 has one lock for all instances of a class.

    A process that is forked while another thread holds that lock would wait for it for ever. Here
    two threads may both compute the value, and they get the same.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> T:  # type: ignore[override]
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self.func.__name__] = self.func(instance)
        return value
