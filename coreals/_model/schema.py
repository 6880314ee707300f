"""The options and the history as files hold them.

Each table gives a key of the file and the attribute that holds it today. The keys never change, so
renaming an attribute cannot break a stored model. A new key needs a new format and a migration.
"""

from collections.abc import Mapping
from typing import Any

from .._problem.config import Config
from .history import Sweep

CONFIG_KEYS = {
    "rank": "rank",
    "method": "method",
    "rate": "rate",
    "sample_size": "sample_size",
    "selection": "selection",
    "reg": "reg",
    "reg_scaling": "reg_scaling",
    "biases": "biases",
    "feedback": "feedback",
    "alpha": "alpha",
    "confidence": "confidence",
    "discount": "discount",
    "neighbours": "neighbours",
    "half_life": "half_life",
    "weights": "weights",
    "features": "features",
    "nonnegative": "nonnegative",
    "max_iter": "max_iter",
    "tol": "tol",
    "patience": "patience",
    "init": "init",
    "backend": "backend",
    "dtype": "dtype",
    "n_threads": "n_threads",
    "n_partitions": "n_partitions",
    "random_state": "random_state",
}
SWEEP_KEYS = {
    "sweep": "sweep",
    "objective": "objective",
    "rmse": "rmse",
    "midway_rmse": "midway_rmse",
    "validation_rmse": "validation_rmse",
    "validation_ndcg": "validation_ndcg",
    "penalty_per_rating": "penalty_per_rating",
    "penalty_per_row": "penalty_per_row",
    "seconds": "seconds",
    "routes": "routes",
    "fallbacks": "fallbacks",
}


def config_to_file(config: Config) -> dict[str, Any]:
    return {key: getattr(config, attribute) for key, attribute in CONFIG_KEYS.items()}


def config_from_file(saved: Mapping[str, Any]) -> Config:
    return Config(**{attribute: saved[key] for key, attribute in CONFIG_KEYS.items()})


def sweep_to_file(sweep: Sweep) -> dict[str, Any]:
    return {key: getattr(sweep, attribute) for key, attribute in SWEEP_KEYS.items()}


def sweep_from_file(saved: Mapping[str, Any]) -> Sweep:
    return Sweep(**{attribute: saved[key] for key, attribute in SWEEP_KEYS.items()})
