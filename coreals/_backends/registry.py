"""Backends by name: ours, those registered by a call, and those of installed packages."""

import importlib.util
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points

from .._base import checks as check
from .._base.advice import entry_point, offer, setting, spell, with_remedies
from .._base.errors import InputError, InputTypeError
from .._base.public import public
from .._problem.config import BACKEND_OPTIONS, CLUSTER_OPTIONS, Config
from .base import Backend
from .cython import CythonBackend

ENTRY_POINT_GROUP = "coreals.backends"


def _jax() -> Backend:
    check.import_extra("jax", "jax")
    from .jax.backend import JaxBackend

    return JaxBackend()


def _dask() -> Backend:
    check.import_extra("distributed", "dask")
    from .dask.backend import DaskBackend

    return DaskBackend()


_factories: dict[str, Backend | Callable[[], Backend]] = {
    "cython": CythonBackend,
    "jax": _jax,
    "dask": _dask,
}


def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


@entry_point()
def register_backend(
    name: str, backend: Backend | Callable[[], Backend], *, overwrite: bool = False
) -> None:
    """Make a backend available to ``fit`` under a name.

    Parameters
    ----------
    name : str
    backend : Backend, or a callable that returns one
        A callable, such as the class, is called when a fit needs the backend.
    overwrite : bool
        Whether to replace a backend of that name.

    Raises
    ------
    InputError
        If the name is taken, or ``backend`` is neither of those.

    Examples
    --------
    >>> import coreals
    >>> coreals.register_backend("mine", coreals.backends.get_backend("cython"), overwrite=True)
    >>> "mine" in coreals.available_backends()
    True
    """
    if not isinstance(name, str) or not name:
        check.refuse("name", name, "a string that is not empty")
    if not (isinstance(backend, Backend) or callable(backend)):
        check.refuse("backend", backend, "a Backend, or a callable that returns one")
    if not overwrite and (name in _factories or name in _installed()):
        remedy = offer("pass {} to replace it", overwrite=True)
        raise InputError(with_remedies(f"there is a backend named {name!r}", remedy))
    _factories[name] = backend


@public()
def available_backends() -> list[str]:
    """Return the names of the backends that are installed or registered.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import coreals
    >>> coreals.available_backends()[0]
    'cython'
    """
    names = list({**_factories, **_installed()})
    for name, ours, module in (("jax", _jax, "jax"), ("dask", _dask, "distributed")):
        if _factories[name] is ours and importlib.util.find_spec(module) is None:
            names.remove(name)
    return names


@public("coreals.backends")
def get_backend(name: str) -> Backend:
    """Return the backend of that name, importing it if need be.

    Parameters
    ----------
    name : str

    Returns
    -------
    Backend

    Raises
    ------
    InputError
        If there is none of that name.
    ImportError
        If it needs an extra that is not installed.

    Examples
    --------
    >>> import coreals
    >>> coreals.backends.get_backend("cython").obeys_n_threads
    True
    """
    if isinstance(name, str) and name in _factories:
        source = _factories[name]
    else:
        installed = _installed()
        source = installed[check.choice("backend", name, [*_factories, *installed])].load()
    backend = source if isinstance(source, Backend) else source()
    if not isinstance(backend, Backend):
        raise InputTypeError(
            f"backend {name!r} is a {type(backend).__name__}, not a coreals Backend"
        )
    return backend


def require_support(backend: Backend, config: Config) -> None:
    """Refuse a method or an option that the backend does not implement."""
    named = setting("backend", config.backend)
    if config.method not in backend.methods:
        allowed = ", ".join(map(repr, sorted(backend.methods)))
        check.refuse("method", config.method, f"one of {allowed} with {named}")
    for option in BACKEND_OPTIONS + CLUSTER_OPTIONS:
        if config.changed(option) and option not in backend.options:
            if option == "features":
                raise InputError(f"{named} does not implement features of users or items")
            raise InputError(
                f"{spell(option)} must be left at its default with {named}, which lacks it"
            )
