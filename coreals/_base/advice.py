"""How errors and warnings name options: only those of the call in hand, and in its spelling.

Every public function is an :func:`entry_point`, and every command enters a :class:`Call`, so the
code that finds a fault can tell what its caller is able to pass. No message spells out an option by
itself; tests/base/test_advice.py holds the package to that.
"""

import functools
import inspect
import os
import shlex
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar

from .public import public

P = ParamSpec("P")
T = TypeVar("T")
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_COLUMN_OPTIONS = ("value", "time")  # whose False is the word none on the command line


@dataclass(frozen=True)
class Call:
    """A public function or a command that is running.

    Attributes
    ----------
    name
        As a user would write it.
    options
        For each option that it takes, our name for it and its own.
    is_command
        Whether its options are flags.
    is_reader
        Whether it returns ratings, which its caller could have been given in place of their source.
    """

    name: str
    options: Mapping[str, str]
    is_command: bool = False
    is_reader: bool = False
    warned: set[str] = field(default_factory=set)


Calls = tuple[Call, ...]  # the user's own call comes first, and then those that it has made
_calls: ContextVar[Calls] = ContextVar("calls", default=())
_is_silent = ContextVar("is_silent", default=False)


def current_calls() -> Calls:
    """Return the running calls, to hand to :func:`within` on another thread or process."""
    return _calls.get()


@contextmanager
def within(calls: Calls) -> Iterator[None]:
    token = _calls.set(calls)
    try:
        yield
    finally:
        _calls.reset(token)


@contextmanager
def without(options: Collection[str]) -> Iterator[None]:
    """Advise none of these options, since they would be refused or would mean something else."""

    def narrowed(call: Call) -> Call:
        kept = {ours: theirs for ours, theirs in call.options.items() if ours not in options}
        return replace(call, options=kept)

    with within(tuple(map(narrowed, _calls.get()))):
        yield


@contextmanager
def option_spelt_as(option: str, spelling: str) -> Iterator[None]:
    """Spell an option as the call in hand does for one step of its work."""
    outermost, *others = _calls.get()
    with within((replace(outermost, options={**outermost.options, option: spelling}), *others)):
        yield


def parameters_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind != each.VAR_KEYWORD]


def entry_point(
    *,
    passes_on: Collection[str] = (),
    spelling: Mapping[str, str] | None = None,
    is_reader: bool = False,
    module: str = "coreals",
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Mark a public function, whose parameters are then what an error may advise.

    ``passes_on`` are the further options that it takes as keywords or attributes. ``spelling`` maps
    our name for an option to the function's, where they differ. ``module`` exports it.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        options = {name: name for name in (*parameters_of(function), *passes_on)}
        options.update(spelling or {})
        name = f"{module}.{function.__qualname__.removesuffix('.__init__')}"

        @functools.wraps(function)
        def called(*arguments: P.args, **keywords: P.kwargs) -> T:
            token = _calls.set((*_calls.get(), Call(name, options, is_reader=is_reader)))
            try:
                return function(*arguments, **keywords)
            finally:
                _calls.reset(token)

        called.__dict__["_call"] = Call(name, options, is_reader=is_reader)
        return public(module)(called)

    return decorate


@contextmanager
def entering(function: Any) -> Iterator[None]:
    """Do an entry point's work without calling it, and advise as it would."""
    with within((*_calls.get(), replace(function._call, warned=set()))):
        yield


def on_command_line() -> bool:
    calls = _calls.get()
    return bool(calls) and calls[0].is_command


def spell(option: str) -> str:
    """Return the name that the user's call has for an option."""
    calls = _calls.get()
    return calls[0].options.get(option, option) if calls else option


def _as_keyword(name: str, value: Any) -> str:
    return f"{name}=" if value is ... else f"{name}={value!r}"


def _as_flag(flag: str, value: Any) -> str:
    if value is ... or value is True:
        return flag
    if value is False:
        return f"{flag} none" if flag[2:] in _COLUMN_OPTIONS else f"--no-{flag[2:]}"
    if isinstance(value, str) and "'" not in value:
        return f"{flag} '{value}'"
    return f"{flag} {shlex.quote(str(value))}"


def setting(option: str, value: Any) -> str:
    """Return an option with its value, as ``method='full'`` or ``--method 'full'``."""
    name = spell(option)
    return _as_flag(name, value) if name.startswith("-") else _as_keyword(name, value)


def offer(remedy: str, **settings: Any) -> str:
    """Return ``remedy`` with the settings in place of its ``{}``, or "" if they cannot be passed.

    A value of ``...`` is the user's to choose. Where only a reader that the call has used takes the
    settings, the remedy is to call that reader.
    """
    calls = _calls.get()
    if calls and all(option in calls[0].options for option in settings):
        separator = " " if calls[0].is_command else ", "
        return remedy.format(separator.join(setting(*each) for each in settings.items()))
    if on_command_line():
        return ""
    for call in calls[1:]:
        if call.is_reader and all(option in call.options for option in settings):
            keywords = ", ".join(_as_keyword(*each) for each in settings.items())
            return remedy.format(f"{call.name}(..., {keywords})")
    return ""


def adjust(remedy: str, option: str) -> str:
    """Return ``remedy`` with an option's name in place of ``{}``, or "" if the call lacks it."""
    calls = _calls.get()
    return remedy.format(spell(option)) if calls and option in calls[0].options else ""


def earlier_call(function: str, **settings: Any) -> str:
    """Return another call as the user would write it, such as the fit that made the model."""
    if on_command_line():
        flags = (_as_flag("--" + name.replace("_", "-"), value) for name, value in settings.items())
        return " ".join(["coreals", function, "...", *flags])
    keywords = (_as_keyword(*each) for each in settings.items())
    return f"coreals.{function}({', '.join(['...', *keywords])})"


def with_remedies(problem: str, *remedies: str) -> str:
    """Return the message for a problem, ending in those of the remedies that are not empty."""
    offered = ", or ".join(filter(None, remedies))
    return f"{problem}; {offered}" if offered else problem


@contextmanager
def silently() -> Iterator[None]:
    """Give no warnings, in work on a part of the data that is then done on all of it."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


def warn(message: str) -> None:
    """Warn at the user's own line, and only once in a call that fits or reads several times."""
    if _is_silent.get():
        return
    calls = _calls.get()
    if calls:
        if message in calls[0].warned:
            return
        calls[0].warned.add(message)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)
