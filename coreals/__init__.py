"""Matrix factorization by alternating least squares, with core-elements sketches."""

from typing import TYPE_CHECKING, Any

from . import backends, datasets, metrics
from ._base.checks import import_extra as _import_extra
from ._base.version import __version__
from ._cluster import recommend_to_parquet
from ._complete import complete
from ._config import Config
from ._core_elements import core_elements
from ._data.files import read_ratings
from ._data.ratings import Ratings
from ._data.scan import Scan, scan_ratings
from ._diagnostics.crosscheck import Crosscheck, crosscheck
from ._diagnostics.diagnose import diagnose
from ._diagnostics.report import Diagnosis, SideDiagnosis
from ._evaluation.evaluate import Evaluation, evaluate
from ._evaluation.selection import CrossValidation, Tuning, cross_validate, tune
from ._evaluation.split import split
from ._experiments.runner import reproduce
from ._fit.api import fit
from ._info import show_config
from ._model.fold import Explanation
from ._model.history import Sweep
from ._model.model import Model, load
from ._plots import plot_learning_curve
from .backends import available_backends, register_backend

if TYPE_CHECKING:
    from ._estimator import CoreALS as CoreALS

# CoreALS is left out, so that a star import does not need scikit-learn.
__all__ = [
    "Config",
    "CrossValidation",
    "Crosscheck",
    "Diagnosis",
    "Evaluation",
    "Explanation",
    "Model",
    "Ratings",
    "Scan",
    "SideDiagnosis",
    "Sweep",
    "Tuning",
    "__version__",
    "available_backends",
    "backends",
    "complete",
    "core_elements",
    "cross_validate",
    "crosscheck",
    "datasets",
    "diagnose",
    "evaluate",
    "fit",
    "load",
    "metrics",
    "plot_learning_curve",
    "read_ratings",
    "recommend_to_parquet",
    "register_backend",
    "reproduce",
    "scan_ratings",
    "show_config",
    "split",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name != "CoreALS":
        raise AttributeError(f"module 'coreals' has no attribute {name!r}")
    _import_extra("sklearn", "sklearn")
    from ._estimator import CoreALS

    return CoreALS
