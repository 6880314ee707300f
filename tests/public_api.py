"""Everything that is public, found by walking the package."""

import functools
import importlib
import inspect
import pkgutil

import coreals

MODULES = [
    "coreals",
    "coreals.backends",
    "coreals.compat.implicit",
    "coreals.datasets",
    "coreals.metrics",
]


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith("coreals")


def names():
    """Each exported name, and each public member of an exported class."""
    found = ["coreals.CoreALS"]
    for module in map(importlib.import_module, MODULES):
        found += [f"{module.__name__}.{name}" for name in module.__all__]
    for name in list(found):
        thing = pkgutil.resolve_name(name)
        if inspect.isclass(thing):
            classes = filter(_is_ours, thing.__mro__)
            members = {m for cls in classes for m in (*vars(cls), *inspect.get_annotations(cls))}
            found += [f"{name}.{member}" for member in members if not member.startswith("_")]
    return sorted(found)


def callables():
    """The public functions, classes and methods, by name."""
    found = {}
    for name in names():
        owner, _, member = name.rpartition(".")
        thing = getattr(pkgutil.resolve_name(owner), member, None)
        if isinstance(thing, functools.cached_property):
            continue
        if (inspect.isroutine(thing) or inspect.isclass(thing)) and _is_ours(thing):
            found[name] = thing
    return found


def commands():
    return importlib.import_module(f"{coreals.__name__}._cli.main").cli.commands
