"""Checks of arguments. Each error names the argument, its value and what is allowed."""

import difflib
import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any, NoReturn, TypeVar

import numpy as np

from .advice import on_command_line, spell
from .errors import InputError, InputTypeError

T = TypeVar("T")


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:80] + "..."


def refuse(name: str, value: object, allowed: str) -> NoReturn:
    raise InputError(f"{spell(name)} must be {allowed}; got {_shown(value)}")


def refuse_unused(name: str, value: object, reason: str, default: object = None) -> NoReturn:
    """Refuse an option that would be ignored. ``reason`` begins with a word such as "with"."""
    if on_command_line():
        raise InputError(f"{spell(name)} has no use {reason}")
    refuse(name, value, f"{default!r} {reason}")


def is_integer(value: object) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    if not (is_integer(value) and low <= value and (high is None or value <= high)):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
        refuse(name, value, f"an integer {bounds}")
    return int(value)


def _is_number(value: Any) -> bool:
    is_real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    return is_real and math.isfinite(value)


def non_negative(name: str, value: Any, alternative: str = "") -> float:
    if not (_is_number(value) and value >= 0):
        refuse(name, value, f"{alternative}a finite number of at least 0")
    return float(value)


def number(name: str, value: Any) -> float:
    if not _is_number(value):
        refuse(name, value, "a finite number")
    return float(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputTypeError(f"{name} must be a {kind.__name__}; got {type(value).__name__}")
    return value


def fraction(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value <= 1):
        refuse(name, value, "a number above 0 and at most 1")
    # float32(0.29) means 0.29, not the 0.28999999 that it widens to.
    return float(str(value)) if isinstance(value, np.floating) else float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    refuse(name, value, f"one of {', '.join(map(repr, choices))}{hint}")


def seed(value: Any) -> int:
    """Return ``random_state`` as one integer, which can be stored and repeats the run."""
    if value is None:
        value = np.random.default_rng()
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(4), "little")
    if not is_integer(value) or value < 0:
        refuse("random_state", value, "an integer of at least 0, a Generator, RandomState or None")
    return int(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Return an optional dependency's module, or raise an error that says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f"Install the extra coreals[{extra}]"
        ) from error
