"""Matrix factorization by alternating least squares, with core-elements sketches."""

from typing import TYPE_CHECKING, Any

from . import _old_pickles, backends, datasets, metrics
from ._api.complete import complete
from ._api.core_elements import core_elements
from ._api.cross_validation import CrossValidation, cross_validate
from ._api.fit import fit
from ._api.index import build_index
from ._api.info import show_config
from ._api.lists_on_cluster import recommend_to_parquet
from ._api.plots import plot_learning_curve
from ._api.search.result import Tuning
from ._api.tune import tune
from ._api.vectors import Vectors, export_vectors
from ._base.checks import import_extra as _import_extra
from ._base.errors import InputError, InputTypeError, UnknownIdError
from ._base.version import __version__
from ._data.files import read_ratings
from ._data.ratings import Ratings
from ._data.scan import Scan, scan_ratings
from ._evaluation.evaluate import Evaluation, evaluate
from ._evaluation.split import split
from ._model.explain import Explanation
from ._model.index.record import Index
from ._model.model import Model, load
from ._model.parameters import Parameters
from ._model.sweep import Sweep
from ._model.term_table import Terms
from ._problem.config import Config
from ._research.diagnostics.crosscheck import Crosscheck, crosscheck
from ._research.diagnostics.diagnose import diagnose
from ._research.diagnostics.report import Diagnosis, SideDiagnosis
from ._research.experiments.runner import reproduce
from .backends import available_backends, register_backend

if TYPE_CHECKING:
    from ._api.estimator import CoreALS as CoreALS

# CoreALS is left out, so that a star import does not need scikit-learn.
__all__ = [
    "Config",
    "CrossValidation",
    "Crosscheck",
    "Diagnosis",
    "Evaluation",
    "Explanation",
    "Index",
    "InputError",
    "InputTypeError",
    "Model",
    "Parameters",
    "Ratings",
    "Scan",
    "SideDiagnosis",
    "Sweep",
    "Terms",
    "Tuning",
    "UnknownIdError",
    "Vectors",
    "__version__",
    "available_backends",
    "backends",
    "build_index",
    "complete",
    "core_elements",
    "cross_validate",
    "crosscheck",
    "datasets",
    "diagnose",
    "evaluate",
    "export_vectors",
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

_old_pickles.install()


def __getattr__(name: str) -> Any:
    if name != "CoreALS":
        raise AttributeError(f"module 'coreals' has no attribute {name!r}")
    _import_extra("sklearn", "sklearn")
    from ._api.estimator import CoreALS

    return CoreALS
