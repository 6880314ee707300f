"""A fit's progress on disk, from which the same call carries on."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks as check
from .._base.container import Arrays, Container
from .._config import Config
from .._data.ids import IdIndex
from .._model.history import Sweep
from ..backends import Side
from .penalty import Penalty
from .validation import Validation

_FILE = Container("checkpoint", b"\x89corechk", 1)
# These change where the sweeps run or how many there may be, but not what any of them does.
_FREE = ("backend", "n_threads", "n_partitions", "max_iter")


def _named(prefix: str, sides: Sequence[Side]) -> dict[str, Any]:
    return {
        f"{prefix}{kind}_{part}": getattr(side, part)
        for kind, side in zip(("user", "item"), sides, strict=True)
        for part in ("factors", "bias")
    }


def _hash(arrays: Sequence[NDArray[Any] | None]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            text = array.dtype == object
            digest.update(json.dumps(array.tolist()).encode() if text else array.data)
    return digest.hexdigest()


def identity_of(digest: int | None, ids: Sequence[IdIndex]) -> str:
    """Tells these ratings from any others."""
    return f"{digest} {[index.size for index in ids]} {_hash([index.ids for index in ids])}"


def start_identity(init: Any) -> str | None:
    if isinstance(init, str):
        return None
    if hasattr(init, "item_factors"):
        return _hash([init.user_factors, init.item_factors, init.user_bias, init.item_bias])
    return _hash([np.ascontiguousarray(init, np.float64)])


class Checkpoint:
    """It holds the state after a sweep, before that is scored or taken to be the last."""

    def __init__(self, path: Any, every: int | None, config: Config) -> None:
        """Refuses what it can before the ratings are read."""
        if not isinstance(path, str | os.PathLike):
            check.refuse("checkpoint", path, "a path or None")
        self._path = Path(path)
        self._every = check.integer("checkpoint_every", 1 if every is None else every, 1)
        self._options = {k: v for k, v in asdict(config).items() if k not in _FREE}
        self._found: tuple[dict[str, Any], Arrays] | None = None
        #: What identifies the ratings, validation and init; the caller fills it in.
        self.inputs: dict[str, str | None] = {}
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {self._path.parent}")
        if not self._path.exists():
            return
        self._found = _FILE.read(self._path, mapped=True)
        header = self._found[0]
        for name, value in self._options.items():
            if (then := header["options"].get(name, getattr(Config, name))) != value:
                self._refuse(f"other options: {name} was {then!r}, and is now {value!r}")
        if (done := len(header["history"])) > config.max_iter:
            check.refuse("max_iter", config.max_iter, f"at least {done}, the sweeps in {path}")

    def _refuse(self, what: str) -> None:
        raise ValueError(
            f"the checkpoint {self._path} is from a fit with {what}; remove it, or name another"
        )

    def resume(
        self, sides: Sequence[Side], penalty: Penalty, validation: Validation | None
    ) -> tuple[list[Sweep], bool] | None:
        """Restore what ``save`` was given, if there is a file."""
        if self._found is None:
            return None
        (header, arrays), self._found = self._found, None
        for name, value in self.inputs.items():
            if header["inputs"][name] != value:
                self._refuse(f"other {name}")

        def restore(prefix: str) -> None:
            for name, array in _named(prefix, sides).items():
                if array is not None:
                    array[...] = arrays[name]

        if validation is not None and header["best"][0]:
            restore("best_")
            validation.keep(*header["best"], *sides)
        restore("")
        penalty.level, penalty.last_level, penalty.settled, penalty.noise = header["penalty"]
        return [Sweep(**sweep) for sweep in header["history"]], header["comparable"]

    def save(
        self,
        history: Sequence[Sweep],
        comparable: bool,
        sides: Sequence[Side],
        penalty: Penalty,
        validation: Validation | None,
    ) -> None:
        """Write the file if it is due."""
        if len(history) % self._every:
            return
        arrays = _named("", sides)
        if validation is not None and validation.best is not None:
            arrays |= _named("best_", validation.best)
        header = {
            "options": self._options,
            "inputs": self.inputs,
            "history": [asdict(sweep) for sweep in history],
            "comparable": comparable,
            "penalty": [penalty.level, penalty.last_level, bool(penalty.settled), penalty.noise],
            "best": validation and [validation.best_sweep, validation.least],
        }
        _FILE.write(self._path, header, arrays)
