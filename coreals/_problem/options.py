"""What an option of a fit is, and the checks that several options share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._base import checks as check
from .losses import LOSSES
from .methods import METHODS

_USUAL_NEIGHBOURS = 0.2
Check = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Option:
    """All that the package knows of one option.

    Attributes
    ----------
    default
        That of ``fit``. If it is None, the option may always be None.
    check
        Given the name and a value, it returns the value in its standard form, or raises.
    parse
        What reads the text of its flag; or its choices.
    methods, feedback
        What it applies to. With any other, a value but the default is refused.
    examples
        Values that differ in kind from the default. The tests combine them with all the others.
    """

    default: Any
    check: Check
    parse: Callable[[str], Any] | Collection[str]
    help: str
    methods: Collection[str] = tuple(METHODS)
    feedback: Collection[str] = tuple(LOSSES)
    examples: tuple[Any, ...] = ()


def stored(option: Option, **otherwise: Any) -> Any:
    """Return a field of ``Config``. ``default=`` is for an option that ``fit`` leaves open."""
    return field(default=otherwise.get("default", option.default), metadata={"option": option})


def integer(default: int | None, help: str, most: int | None = None, **more: Any) -> Option:
    return Option(default, partial(check.integer, low=1, high=most), int, help, **more)


def choice(default: str | None, choices: Collection[str], help: str, **more: Any) -> Option:
    others = tuple(each for each in choices if each != default)
    check_choice = partial(check.choice, choices=choices)
    return Option(default, check_choice, tuple(choices), help, examples=others, **more)


def flag(default: bool | None, help: str, **more: Any) -> Option:
    others = tuple(each for each in (False, True) if each != default)
    return Option(default, check.flag, bool, help, examples=others, **more)


def auto_or_number(text: str) -> str | float:
    return text if text == "auto" else float(text)


def check_auto_or_number(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    return check.non_negative(name, value, "'auto' or ")


def check_zero_to_one(name: str, value: Any) -> float:
    if check.non_negative(name, value) > 1:
        check.refuse(name, value, "a number from 0 to 1")
    return float(value)


def check_neighbours(name: str, value: Any) -> float:
    if isinstance(value, bool | np.bool_):
        return _USUAL_NEIGHBOURS if value else 0.0
    if check.non_negative(name, value, "True, False or ") > 1:
        check.refuse(name, value, "their share in a score, from 0 to 1, and not their number")
    return float(value)


def check_dtype(name: str, value: Any) -> str:
    try:
        spelt = value if value is None else np.dtype(value).name
    except (TypeError, ValueError):
        spelt = value
    return check.choice(name, spelt, ("float32", "float64"))


def check_seed(name: str, value: Any) -> int:
    return check.seed(value)


def unchecked(name: str, value: Any) -> Any:
    """Return a value that only the registry or the data can judge."""
    return value
