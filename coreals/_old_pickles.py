"""The private addresses under which the first releases pickled classes and functions.

Pickles now name public addresses only, so this table never grows.
"""

import pkgutil
import sys
from types import ModuleType
from typing import Any

#: For each old module, the names in it and where they are today.
_MOVED = {
    "coreals._cluster": {"recommend_to_parquet": "coreals"},
    "coreals._complete": {"complete": "coreals"},
    "coreals._config": {"Config": "coreals"},
    "coreals._core_elements": {"core_elements": "coreals"},
    "coreals._diagnostics": {},
    "coreals._diagnostics.crosscheck": {"Crosscheck": "coreals", "crosscheck": "coreals"},
    "coreals._diagnostics.diagnose": {"diagnose": "coreals"},
    "coreals._diagnostics.report": {"Diagnosis": "coreals", "SideDiagnosis": "coreals"},
    "coreals._estimator": {"CoreALS": "coreals"},
    "coreals._evaluation.selection": {
        "CrossValidation": "coreals",
        "Tuning": "coreals",
        "cross_validate": "coreals",
        "tune": "coreals",
    },
    "coreals._fit": {},
    "coreals._fit.api": {"fit": "coreals"},
    "coreals._model.fold": {"Explanation": "coreals"},
    "coreals._model.history": {"Sweep": "coreals"},
    "coreals.backends._base": {
        "Backend": "coreals.backends",
        "Outcome": "coreals.backends",
        "Rows": "coreals.backends",
        "Side": "coreals.backends",
        "Step": "coreals.backends",
    },
}
# These addresses are still in use, and must stay so. tests/formats has pickles that name them.
#   coreals._data: ids.IdIndex, ratings.Ratings, scan.Scan
#   coreals._evaluation: evaluate.Evaluation
#   coreals._model: model.Model; and in state, Counts, Parameters, Seen and State
#   coreals.datasets: _synthetic.Simulation


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        home = _MOVED[self.__name__].get(name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"{home}:{name}")


def install() -> None:
    for name in _MOVED:
        sys.modules.setdefault(name, _MovedModule(name))
