"""Matrix factorization by alternating least squares, with core-elements sketches."""

from . import backends, datasets
from ._config import Config
from ._data.ratings import Ratings
from ._fit.api import fit
from ._info import show_config
from ._model.history import Sweep
from ._model.model import Model
from ._version import __version__
from .backends import available_backends, register_backend

__all__ = [
    "Config",
    "Model",
    "Ratings",
    "Sweep",
    "__version__",
    "available_backends",
    "backends",
    "datasets",
    "fit",
    "register_backend",
    "show_config",
]
