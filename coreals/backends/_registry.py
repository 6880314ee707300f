"""Backends by name: ours, those registered by a call, and those of installed packages."""

import importlib.util
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points

from .._base import checks as check
from ._base import Backend

ENTRY_POINT_GROUP = "coreals.backends"


def _cython() -> Backend:
    from ._cython import CythonBackend

    return CythonBackend()


def _jax() -> Backend:
    check.import_extra("jax", "jax")
    from ._jax.backend import JaxBackend

    return JaxBackend()


def _dask() -> Backend:
    check.import_extra("distributed", "dask")
    from ._dask.backend import DaskBackend

    return DaskBackend()


_factories: dict[str, Backend | Callable[[], Backend]] = {
    "cython": _cython,
    "jax": _jax,
    "dask": _dask,
}


def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def register_backend(
    name: str, backend: Backend | Callable[[], Backend], *, overwrite: bool = False
) -> None:
    """Make a backend available as ``fit(..., backend=name)``.

    Parameters
    ----------
    name : str
    backend : Backend, or a callable that returns one
        A callable, such as the class, is called when a fit needs the backend.
    overwrite : bool
        Whether to replace a backend of that name.

    Examples
    --------
    >>> register_backend("mine", get_backend("cython"), overwrite=True)
    >>> "mine" in available_backends()
    True
    """
    if not isinstance(name, str) or not name:
        check.refuse("name", name, "a string that is not empty")
    if not (isinstance(backend, Backend) or callable(backend)):
        check.refuse("backend", backend, "a Backend, or a callable that returns one")
    if not overwrite and (name in _factories or name in _installed()):
        raise ValueError(f"there is a backend named {name!r}; pass overwrite=True to replace it")
    _factories[name] = backend


def available_backends() -> list[str]:
    """Return the names of the backends that are installed or registered.

    Examples
    --------
    >>> available_backends()[0]
    'cython'
    """
    names = list({**_factories, **_installed()})
    for name, ours, module in (("jax", _jax, "jax"), ("dask", _dask, "distributed")):
        if _factories[name] is ours and importlib.util.find_spec(module) is None:
            names.remove(name)
    return names


def get_backend(name: str) -> Backend:
    """Return the backend of that name, importing it if need be."""
    if isinstance(name, str) and name in _factories:
        source = _factories[name]
    else:
        installed = _installed()
        source = installed[check.choice("backend", name, [*_factories, *installed])].load()
    backend = source if isinstance(source, Backend) else source()
    if not isinstance(backend, Backend):
        raise TypeError(f"backend {name!r} is a {type(backend).__name__}, not a coreals Backend")
    return backend
