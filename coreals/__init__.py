"""Matrix factorization by alternating least squares, with core-elements sketches."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _old_pickles
from ._base.version import __version__

if TYPE_CHECKING:
    from . import backends, datasets, metrics
    from ._api.complete import complete
    from ._api.core_elements import core_elements
    from ._api.cross_validation import CrossValidation, cross_validate
    from ._api.estimator import CoreALS as CoreALS
    from ._api.fit import fit
    from ._api.info import show_config
    from ._api.lists_on_cluster import recommend_to_parquet
    from ._api.plots import plot_learning_curve
    from ._api.report.writing import write_report
    from ._api.search.result import Tuning
    from ._api.shortcuts import build_index, export_vectors
    from ._api.tune import tune
    from ._base.errors import InputError, InputTypeError, UnknownIdError
    from ._data.files import read_ratings
    from ._data.ratings import Ratings
    from ._data.scan import Scan, scan_ratings
    from ._evaluation.evaluate import Evaluation, evaluate
    from ._evaluation.split import split
    from ._model.explain import Explanation
    from ._model.export import Vectors
    from ._model.index.record import Index
    from ._model.model import Model, load
    from ._model.parameters import Parameters
    from ._model.sweep import History, Sweep
    from ._model.term_table import Terms
    from ._problem.config import Config
    from ._research.diagnostics.crosscheck import Crosscheck, crosscheck
    from ._research.diagnostics.diagnose import diagnose
    from ._research.diagnostics.report import Diagnosis, SideDiagnosis
    from ._research.experiments.runner import reproduce
    from .backends import available_backends, register_backend

# Each name is imported on its first use, since SciPy alone takes a third of a second.
_NAMES = {
    "._api.complete": ("complete",),
    "._api.core_elements": ("core_elements",),
    "._api.cross_validation": (
        "CrossValidation",
        "cross_validate",
    ),
    "._api.fit": ("fit",),
    "._api.info": ("show_config",),
    "._api.lists_on_cluster": ("recommend_to_parquet",),
    "._api.plots": ("plot_learning_curve",),
    "._api.report.writing": ("write_report",),
    "._api.shortcuts": ("build_index", "export_vectors"),
    "._api.search.result": ("Tuning",),
    "._api.tune": ("tune",),
    "._base.errors": (
        "InputError",
        "InputTypeError",
        "UnknownIdError",
    ),
    "._data.files": ("read_ratings",),
    "._data.ratings": ("Ratings",),
    "._data.scan": (
        "Scan",
        "scan_ratings",
    ),
    "._evaluation.evaluate": (
        "Evaluation",
        "evaluate",
    ),
    "._evaluation.split": ("split",),
    "._model.explain": ("Explanation",),
    "._model.export": ("Vectors",),
    "._model.index.record": ("Index",),
    "._model.model": (
        "Model",
        "load",
    ),
    "._model.parameters": ("Parameters",),
    "._model.sweep": ("History", "Sweep"),
    "._model.term_table": ("Terms",),
    "._problem.config": ("Config",),
    "._research.diagnostics.crosscheck": (
        "Crosscheck",
        "crosscheck",
    ),
    "._research.diagnostics.diagnose": ("diagnose",),
    "._research.diagnostics.report": (
        "Diagnosis",
        "SideDiagnosis",
    ),
    "._research.experiments.runner": ("reproduce",),
    ".backends": (
        "available_backends",
        "register_backend",
    ),
}
_MODULES = ("backends", "datasets", "metrics")

# CoreALS is left out, so that a star import does not need scikit-learn.
__all__ = [
    "Config",
    "CrossValidation",
    "Crosscheck",
    "Diagnosis",
    "Evaluation",
    "Explanation",
    "History",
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
    "write_report",
]

_old_pickles.install()


def _find(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name == "CoreALS":
        importlib.import_module("._base.checks", __name__).import_extra("sklearn", "sklearn")
        return importlib.import_module("._api.estimator", __name__).CoreALS
    for module, names in _NAMES.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module 'coreals' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a checker would otherwise accept any name

    def __getattr__(name: str) -> Any:
        value = globals()[name] = _find(name)
        return value
