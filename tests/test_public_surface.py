"""public_surface.txt lists what has been released. A line may be added to it, but never removed."""

import inspect
from pathlib import Path

import public_api

LISTED = Path(__file__).with_name("public_surface.txt")


def parameters(name, function):
    """With the place of each that can be passed by position."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and not parameter.name.startswith("_"):
            by_position = parameter.kind == parameter.POSITIONAL_OR_KEYWORD
            yield f"{name}({parameter.name})" + (f" at {place}" if by_position else "")


def surface():
    lines = set(public_api.names())
    for name, function in public_api.callables().items():
        lines.update(parameters(name, function))
    for name, command in public_api.commands().items():
        for parameter in command.params:
            flags = (*parameter.opts, *parameter.secondary_opts)
            lines.update(f"coreals {name} {flag}" for flag in flags)
    return lines


def test_nothing_that_was_released_is_lost():
    assert sorted(set(LISTED.read_text().splitlines()) - surface()) == []


def test_all_that_is_public_is_listed():
    assert sorted(surface() - set(LISTED.read_text().splitlines())) == []
